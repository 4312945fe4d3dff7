import { hash } from "node:crypto";

/** Marks a checksum whose bodies are told apart by SHA-256. */
const AMBIGUOUS = 0;

/**
 * Finds equal bodies. A checksum and a length tell most bodies apart, so SHA-256 is spent only on
 * those that agree in both.
 */
export class BodyIndex {
  readonly #byChecksum = new Map<number, number>();
  readonly #byDigest = new Map<string, number>();
  readonly #bytesOf: (id: number) => Uint8Array;

  /** `bytesOf` gives back a body that was added earlier. */
  constructor(bytesOf: (id: number) => Uint8Array) {
    this.#bytesOf = bytesOf;
  }

  /** The id of an equal body. If there is none, `id` becomes that of this one. */
  intern(bytes: Uint8Array, checksum: number, id: number): number {
    // 31 bits, which V8 never boxes.
    const key = (checksum ^ Math.imul(bytes.length, 0x9e3779b1)) >> 1;
    const rival = this.#byChecksum.get(key);
    this.#byChecksum.set(key, rival === undefined ? id : AMBIGUOUS);
    if (rival === undefined) return id;
    if (rival !== AMBIGUOUS) this.internDigest(hash("sha256", this.#bytesOf(rival)), rival);
    return this.internDigest(hash("sha256", bytes), id);
  }

  /** Likewise, for a body that is known by a name derived from its content. */
  internDigest(digest: string, id: number): number {
    const known = this.#byDigest.get(digest);
    if (known === undefined) this.#byDigest.set(digest, id);
    return known ?? id;
  }
}
