import type { Certificate, TlsMaterial } from "../endpoint.ts";
import { plainName, ServerNames } from "../server_names.ts";
import { resolvingByName } from "./deno_internals.ts";

/** How many names a listener may be asked for that none of its certificates has. */
const SPARE_NAMES = 1000;

/** The certificates of a listener. */
export type Certificates = Pick<TlsMaterial, "certificates" | "bySite">;

/** The certificates of one `Deno.listenTls`. Deno remembers, for good, what each name was given. */
export class ListenerCertificates {
  /** What each name that was asked for had in `bySite`. */
  readonly #given = new Map<string, Certificate | undefined>();

  constructor(readonly material: Certificates) {}

  /** The listener's options. `onTooManyNames` says when to replace it, to bound that memory. */
  options(onTooManyNames: () => void): Deno.TlsCertifiedKeyPem {
    const { certificates, bySite } = this.material;
    const pairs = certificates.map(({ cert, key }) => ({ cert, key }));
    if (pairs.length === 1 && !bySite) return pairs[0];
    const names = new ServerNames(certificates);
    let asked = 0;
    return resolvingByName((name) => {
      if (++asked >= names.size + (bySite?.size ?? 0) + SPARE_NAMES) {
        asked = 0;
        onTooManyNames();
      }
      const own = bySite?.get(plainName(name));
      if (bySite) this.#given.set(plainName(name), own);
      return own ?? pairs[names.find(name)];
    });
  }

  /** Whether the listener would give some name another certificate than `next` has for it. */
  differFrom(next: Certificates): boolean {
    return JSON.stringify(next.certificates) !== JSON.stringify(this.material.certificates) ||
      this.#given.entries().some(([name, given]) => next.bySite?.get(name) !== given);
  }
}
