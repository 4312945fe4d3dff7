// The records of immutable files, and of their deltas (RFC 9842).
//
// `x:immutable:PATH` marks a file for the next run with `--previous`. Its value is an `Immutable` in
// JSON.
//
// A delta's key is `x:delta:`, the file's block and body ids, and the dictionary's SHA-256 exactly as a
// client sends it in `Available-Dictionary`. Its value is the id of the delta's body, followed by the
// path of the dictionary in this archive:
//
//   x:delta:m0000004d0000001:pZGm1Av0IEBKARczz7exkNYsZb8LzaMrV7J32a2fFG4=:   ->   d0000009/assets/app-Bx7kQ2mZ.js
//
// The body is a whole `dcz` stream of RFC 9842: a 40-byte header, then one single-segment Zstandard
// frame.

import { toByteString } from "../bytes.ts";
import { DamageError } from "../errors.ts";
import { IdKind, idText } from "./schema.ts";

/** The `Cache-Control` of an immutable file: a year. */
export const IMMUTABLE_CACHING = "public, max-age=31536000, immutable";
/** With a file's path after it, the key of its {@link Immutable}. */
export const IMMUTABLE_PREFIX = "x:immutable:";
/** The start of every delta's key. Its value is a body's id, then the dictionary's path. */
export const DELTA_PREFIX = "x:delta:";
/** The longest value of either kind of record. */
export const MAX_IMMUTABLE_RECORD = 32 * 1024;

/** What the next deploy needs to know of a file whose URL changes with its content. */
export interface Immutable {
  /** The SHA-256 of its plain content, in hex. */
  digest: string;
  /** For how many deploys it has been kept without being in the sources; 0 if it is in them. */
  age: number;
  /** The URL pattern of its other versions, if it can be their dictionary. */
  family: string | null;
}

/** The content of a record. Throws if it is damaged. */
export function decodeImmutable(record: Uint8Array): Immutable {
  try {
    const { digest, age, family } = JSON.parse(toByteString(record));
    const valid = /^[\da-f]{64}$/.test(digest) && Number.isInteger(age) && age >= 0 &&
      (family === null || /^\/[-\w.~/*]*$/.test(family));
    if (valid) return { digest, age, family };
  } catch {
    // Reported below, like a record of the wrong shape.
  }
  throw new DamageError("the record of an immutable file is not valid");
}

/** The `Available-Dictionary` that a client sends for the content with this SHA-256 in hex. */
export function dictionaryName(digest: string): string {
  return `:${Uint8Array.fromHex(digest).toBase64()}:`;
}

/** The key of the delta of a file against the dictionary with this name. */
export function deltaKey(blockId: number, bodyId: number, dictionary: string): string {
  return DELTA_PREFIX + idText(IdKind.BLOCK, blockId) + idText(IdKind.BODY, bodyId) + dictionary;
}
