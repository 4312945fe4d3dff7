// D. J. Bernstein's constant database. Every number is unsigned, 32-bit and little-endian.

/** How many hash tables a file has. */
export const TABLE_COUNT = 256;
/** A table pointer, a slot and a record's lengths are each two numbers. */
export const PAIR_SIZE = 8;
/** The table pointers that begin the file. */
export const HEADER_SIZE = TABLE_COUNT * PAIR_SIZE;
/** The largest file that 32-bit positions can describe. */
export const MAX_FILE_SIZE = 2 ** 32 - 1;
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

/** The file's bytes contradict its format. */
export class DamageError extends Error {
  override name = "DamageError";
}
