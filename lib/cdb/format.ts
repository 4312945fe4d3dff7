// D. J. Bernstein's constant database, and our wide form of it. `docs/archive-format.md` has both.

/** How many hash tables a file has. */
export const TABLE_COUNT = 256;
/** A table pointer, a slot and a record's lengths are each two numbers. */
export const PAIR_SIZE = 8;
/** The table pointers that begin the file. */
export const HEADER_SIZE = TABLE_COUNT * PAIR_SIZE;
/** What the second word of a long number is worth. */
export const TWO_32 = 2 ** 32;
/** The largest file in the plain form. */
export const MAX_PLAIN_SIZE = TWO_32 - 1;
/** In the wide form, a slot's hash and a record's key length each give up 12 bits to a high word. */
export const HIGH_MASK = 0xfff;
export const KEY_LENGTH_BITS = 20;
export const MAX_KEY_LENGTH = 2 ** KEY_LENGTH_BITS - 1;
/** The largest file in the wide form: 16 TiB. */
export const MAX_FILE_SIZE = (HIGH_MASK + 1) * TWO_32 - 1;
/** The hash of an empty key. */
export const HASH_SEED = 5381;

/** Extends a hash by one byte. Hashes stay signed, so that V8 never boxes them. */
export function hashByte(hash: number, byte: number): number {
  return Math.imul(hash, 33) ^ byte;
}

/** Extends a hash by `bytes[start..end)`. */
export function hashBytes(hash: number, bytes: Uint8Array, start: number, end: number): number {
  for (let i = start; i < end; i++) hash = hashByte(hash, bytes[i]);
  return hash;
}

/** The first slot to try in a plain table. */
export function firstPlainSlot(hash: number, slots: number): number {
  return (hash >>> 8) % slots;
}

/** The first slot to try in a wide table. Similar keys' hashes would pile up unless spread. */
export function firstWideSlot(hash: number, slots: number): number {
  return Math.floor((Math.imul(hash ^ hash >>> 15, 0x9e3779b1) >>> 8) * slots / 2 ** 24);
}

/** The kind of array that holds any position in a file of this size. */
export function positionArrayFor(size: number): Uint32ArrayConstructor | Float64ArrayConstructor {
  return size > MAX_PLAIN_SIZE ? Float64Array : Uint32Array;
}

/** Throws unless a CDB file could have this size. */
export function checkSize(size: number): void {
  if (size === 0) throw new Error("the file is empty");
  if (size < HEADER_SIZE) throw new Error(`not a CDB file, or one cut short at ${size} bytes`);
  if (size > MAX_FILE_SIZE) throw new Error("not a CDB file, which ends before 16 TiB");
}
