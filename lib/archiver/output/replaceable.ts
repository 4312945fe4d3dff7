// A slip in `--archive` must not cost the user a file. So only an archive is replaced, whole or
// damaged, or a file that holds nothing.

import { SCHEMA_KEY } from "../../archive/schema.ts";
import { readUint32, toByteString } from "../../bytes.ts";
import { HEADER_SIZE, PAIR_SIZE } from "../../cdb/format.ts";
import { hasWideMark } from "../../cdb/header.ts";

const PIECE_SIZE = 64 * 1024;
/** The first record of every archive, ours or the original's, and the second of ours. */
const FIRST_RECORDS = new RegExp(`^.{${PAIR_SIZE}}${SCHEMA_KEY}kawipiko-|^.{36}x:version`, "s");
/** Up to here a file may have been cut before its first record was whole. */
const FIRST_RECORD_END = HEADER_SIZE + 32;

/** Whether the file at `path` is an archive, the remains of one, or empty. */
export function isReplaceable(path: string): boolean {
  try {
    return holdsArchiveOrNothing(path);
  } catch (error) {
    if (!(error instanceof Deno.errors.PermissionDenied)) throw error;
    // Whoever deploys may own the folder, and yet not be allowed to read the live archive.
    if (path.endsWith(".cdb")) return true;
    throw new Error("the file there cannot be read, so it may not be an archive; remove it first");
  }
}

function holdsArchiveOrNothing(path: string): boolean {
  using file = Deno.openSync(path);
  const buffer = new Uint8Array(PIECE_SIZE);
  const read = () => buffer.subarray(0, file.readSync(buffer) ?? 0);
  let piece = read();
  if (beginsAsArchive(piece)) return true;
  // A crash can leave a file of zeroes.
  while (piece.length > 0 && piece.every((byte) => byte === 0)) piece = read();
  return piece.length === 0;
}

/** Whether a file that begins with the bytes `start` is an archive. */
export function beginsAsArchive(start: Uint8Array): boolean {
  if (hasWideMark(start)) return true;
  if (FIRST_RECORDS.test(toByteString(start.subarray(HEADER_SIZE, HEADER_SIZE + 64)))) return true;
  if (!hasTablePointers(start)) return false;
  // Another program's CDB file has these pointers too, but then a sound first record of its own.
  if (start.length < FIRST_RECORD_END) return true;
  const [keyLength, valueLength] = [0, 4].map((at) => readUint32(start, HEADER_SIZE + at));
  return keyLength === 0 || HEADER_SIZE + keyLength + valueLength > readUint32(start, 0) ||
    toByteString(start, HEADER_SIZE).includes("kawipiko-2");
}

/** In a CDB header, each table begins where the one before it ends. */
function hasTablePointers(start: Uint8Array): boolean {
  const end = Math.min(start.length, HEADER_SIZE) - PAIR_SIZE;
  for (let at = 0; at + PAIR_SIZE <= end; at += PAIR_SIZE) {
    const tableEnd = readUint32(start, at) + PAIR_SIZE * readUint32(start, at + 4);
    if (tableEnd !== readUint32(start, at + PAIR_SIZE)) return false;
  }
  return end >= PAIR_SIZE && readUint32(start, 0) >= HEADER_SIZE;
}
