import { Buffer } from "node:buffer";
import { hash } from "node:crypto";
import { BoundedCache } from "../bounded_cache.ts";
import { TWO_32 } from "../cdb/format.ts";

/** A body that has its id. */
export interface KnownBody {
  id: number;
  bytes: Uint8Array;
}

/** Each part grows by itself, so that growing never needs much memory at once. */
const PART_BITS = 12;
const PARTS = 1 << PART_BITS;
const PART_MASK = PARTS - 1;
/** An entry is a key and a position's low word. The key's part bits hold the position's high bits. */
const ENTRY_WORDS = 2;
const MOST_LOAD = 0.8;
const GROWTH = 1.3;
const RECENT_BYTES = 16 << 20;
const RECENT_OVERHEAD = 256;

/**
 * Finds equal bodies, in under 14 bytes of memory for each. A checksum and a length tell most
 * apart, and the rest are read back and compared. Checksums are easily made to agree, so the second
 * body with a checksum, and every later one, is filed under its SHA-256.
 */
export class BodyIndex {
  /** The key to `add` the body under that `find` has just missed. */
  freeKey = 0;
  readonly #parts: Uint32Array<ArrayBuffer>[] = new Array(PARTS).fill(new Uint32Array(ENTRY_WORDS));
  readonly #counts = new Uint32Array(PARTS);
  /** A few bodies, such as a map's open sea, come again and again. */
  readonly #recent = new BoundedCache<number, KnownBody>(RECENT_BYTES);
  readonly #bodyAt: (record: number) => KnownBody;
  #hasRival = false;

  /** `bodyAt` reads back the record of a body that was added. */
  constructor(bodyAt: (record: number) => KnownBody) {
    this.#bodyAt = bodyAt;
  }

  /** The id of an equal body, or 0. */
  find(bytes: Uint8Array, checksum: number): number {
    const id = this.#findUnder(checksum ^ Math.imul(bytes.length, 0x9e3779b1), bytes);
    if (id !== 0 || !this.#hasRival) return id;
    return this.#findUnder(hash("sha256", bytes, "buffer").readInt32LE(), bytes);
  }

  /** Notes where a body was written. */
  add(key: number, record: number): void {
    const part = key & PART_MASK;
    const old = this.#parts[part];
    if (++this.#counts[part] * ENTRY_WORDS > MOST_LOAD * old.length) {
      const size = Math.ceil(GROWTH * this.#counts[part] / MOST_LOAD);
      const larger = this.#parts[part] = new Uint32Array(size * ENTRY_WORDS);
      for (let at = 0; at < old.length; at += ENTRY_WORDS) {
        if (recordIn(old, at) !== 0) put(larger, old[at], recordIn(old, at));
      }
      // Freed now, its place can go to the next part that grows. The empty one is shared.
      if (this.#counts[part] > 1) old.buffer.transfer(0);
    }
    put(this.#parts[part], key, record);
  }

  #findUnder(key: number, bytes: Uint8Array): number {
    const entries = this.#parts[key & PART_MASK];
    this.freeKey = key;
    this.#hasRival = false;
    for (let at = homeOf(key, entries); recordIn(entries, at) !== 0; at = after(at, entries)) {
      if ((entries[at] ^ key) >>> PART_BITS !== 0) continue;
      const record = recordIn(entries, at);
      const rival = this.#recent.get(record) ?? this.#readBack(record);
      if (Buffer.compare(rival.bytes, bytes) === 0) return rival.id;
      this.#hasRival = true;
    }
    return 0;
  }

  #readBack(record: number): KnownBody {
    const body = this.#bodyAt(record);
    return this.#recent.set(record, body, body.bytes.length + RECENT_OVERHEAD);
  }
}

function homeOf(key: number, entries: Uint32Array): number {
  return (key >>> PART_BITS) % (entries.length / ENTRY_WORDS) * ENTRY_WORDS;
}

function after(at: number, entries: Uint32Array): number {
  return at + ENTRY_WORDS === entries.length ? 0 : at + ENTRY_WORDS;
}

function recordIn(entries: Uint32Array, at: number): number {
  return entries[at + 1] + TWO_32 * (entries[at] & PART_MASK);
}

function put(entries: Uint32Array, key: number, record: number): void {
  let at = homeOf(key, entries);
  while (recordIn(entries, at) !== 0) at = after(at, entries);
  entries[at] = key & ~PART_MASK | record / TWO_32;
  entries[at + 1] = record;
}
