// Browsers read these formats in place: a HEAD for the size, and then ranges. With a coding, that
// size would be wrong. They are known by their content, since equal bodies share their codings.

import { toByteString } from "../../bytes.ts";

/** How many of a file's first bytes tell its format. */
export const SIGNATURE_SIZE = 16;

const SIGNATURES: Record<string, [position: number, bytes: string]> = {
  "SQLite, MBTiles and GeoPackage": [0, "SQLite format 3\0"],
  "DuckDB": [8, "DUCK"],
  "PMTiles 3": [0, "PMTiles\x03"],
  "PMTiles 2": [0, "PM\x02\0"],
  "Parquet": [0, "PAR1"],
  "Arrow and Feather": [0, "ARROW1\0"],
  "FlatGeobuf": [0, "fgb\x03fgb"],
  "TIFF, little-endian": [0, "II*\0"],
  "TIFF, big-endian": [0, "MM\0*"],
  "BigTIFF, little-endian": [0, "II+\0"],
  "BigTIFF, big-endian": [0, "MM\0+"],
  "HDF5 and NetCDF 4": [0, "\x89HDF\r\n"],
  "LAS and COPC": [0, "LASF"],
  "zip, also as WACZ or a Python wheel": [0, "PK\x03\x04"],
};
const ALL = Object.values(SIGNATURES);

/** Whether a file that begins so is read by ranges. */
export function isReadByRanges(start: Uint8Array): boolean {
  const text = toByteString(start);
  return ALL.some(([position, bytes]) => text.startsWith(bytes, position));
}
