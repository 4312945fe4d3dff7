// Tells a zip, a tar and a set of tiles by their first bytes, whatever their names.

import { toByteString } from "../../bytes.ts";
import { beginsAsArchive } from "../output/replaceable.ts";

/** The value of `--sources` that stands for standard input. */
export const STANDARD_INPUT = "-";
/** How many bytes `kindOf` wants. */
export const START_SIZE = 4096;
/** A tar is made of blocks of this size. */
export const TAR_BLOCK = 512;

/** `gzip` and `zstd` are expected to hold a tar. */
export type Kind = "zip" | "tar" | "gzip" | "zstd" | "mbtiles";

const SIGNATURES: [RegExp, Kind][] = [
  // deno-lint-ignore no-control-regex
  [/^PK(\x03\x04|\x05\x06|\x07\x08)/, "zip"],
  // deno-lint-ignore no-control-regex
  [/^\x1f\x8b\x08/, "gzip"],
  // `pzstd` begins with a frame that is to be skipped.
  // deno-lint-ignore no-control-regex
  [/^(\x28\xb5\x2f\xfd|[\x50-\x5f]\x2a\x4d\x18)/, "zstd"],
  [/^SQLite format 3\0/, "mbtiles"],
];

/** The kind of the file that begins with these bytes. */
export function kindOf(start: Uint8Array): Kind | undefined {
  // A tar begins with a name, and an archive with a number: either can look like a signature.
  if (isTarHeader(start)) return "tar";
  if (beginsAsArchive(start)) return undefined;
  const text = toByteString(start.subarray(0, 16));
  return SIGNATURES.find(([signature]) => signature.test(text))?.[1];
}

/** By the checksum, since the oldest format has no signature. */
export function isTarHeader(start: Uint8Array): boolean {
  if (start.length < TAR_BLOCK) return false;
  const sum = start.subarray(0, TAR_BLOCK)
    .reduce((sum, byte, at) => sum + (at >= 148 && at < 156 ? 0x20 : byte), 0);
  return parseInt(toByteString(start, 148, 156), 8) === sum;
}

/** The first bytes of a regular file. */
export function startOf(path: string): Uint8Array {
  using file = Deno.openSync(path);
  const start = new Uint8Array(START_SIZE);
  return start.subarray(0, file.readSync(start) ?? 0);
}
