// The first 2048 bytes of a file, which say where its hash tables are.

import { fromByteString, readUint32, sameBytes } from "../bytes.ts";
import { DamageError } from "../errors.ts";
import { HEADER_SIZE, PAIR_SIZE, TABLE_COUNT, TWO_32 } from "./format.ts";

/** As a plain file's first pointer, this would lead far past 4 GiB. */
const WIDE_MARK = fromByteString("kawipiko-wide-1\n");
const WIDE_START_AT = WIDE_MARK.length;
const WIDE_COUNTS_AT = WIDE_START_AT + 8;

/** What a header says. */
export interface Header {
  isWide: boolean;
  /** For each table, its position and its number of slots. */
  tables: Uint32Array | Float64Array;
  /** Where the first table begins, and where the last one ends, with the file. */
  start: number;
  end: number;
}

/** Whether `bytes[at..]` begin as a file in the wide form does. */
export function hasWideMark(bytes: Uint8Array, at = 0): boolean {
  return sameBytes(bytes, at, WIDE_MARK, 0, WIDE_MARK.length);
}

/** Reads the header at `bytes[at..]`. Throws unless its tables follow one another. */
export function decodeHeader(bytes: Uint8Array, at: number): Header {
  const isWide = hasWideMark(bytes, at);
  const tables = isWide ? wideTables(bytes, at) : plainTables(bytes, at);
  let [start, end, slots] = [Infinity, 0, 0];
  for (let i = 0; i < tables.length; i += 2) {
    // Some writers leave an empty table's position at 0.
    if (tables[i] === 0 && tables[i + 1] === 0) continue;
    start = Math.min(start, tables[i]);
    end = Math.max(end, tables[i] + tables[i + 1] * PAIR_SIZE);
    slots += tables[i + 1];
  }
  if (start < HEADER_SIZE || end - start !== slots * PAIR_SIZE) {
    throw new DamageError("not a CDB file");
  }
  return { isWide, tables, start, end };
}

function plainTables(bytes: Uint8Array, at: number): Uint32Array {
  const tables = new Uint32Array(2 * TABLE_COUNT);
  for (let i = 0; i < tables.length; i++) tables[i] = readUint32(bytes, at + 4 * i);
  return tables;
}

function wideTables(bytes: Uint8Array, at: number): Float64Array {
  const tables = new Float64Array(2 * TABLE_COUNT);
  let position = readUint32(bytes, at + WIDE_START_AT) +
    TWO_32 * readUint32(bytes, at + WIDE_START_AT + 4);
  for (let table = 0; table < TABLE_COUNT; table++) {
    tables[2 * table] = position;
    tables[2 * table + 1] = readUint32(bytes, at + WIDE_COUNTS_AT + 4 * table);
    position += tables[2 * table + 1] * PAIR_SIZE;
  }
  return tables;
}

/** The header of tables that have these numbers of slots, and follow one another from `start`. */
export function encodeHeader(isWide: boolean, start: number, counts: number[]): Uint8Array {
  const bytes = new Uint8Array(HEADER_SIZE);
  const numbers = new DataView(bytes.buffer);
  if (isWide) {
    bytes.set(WIDE_MARK);
    numbers.setBigUint64(WIDE_START_AT, BigInt(start), true);
    counts.forEach((count, table) => numbers.setUint32(WIDE_COUNTS_AT + 4 * table, count, true));
    return bytes;
  }
  counts.forEach((count, table) => {
    numbers.setUint32(table * PAIR_SIZE, start, true);
    numbers.setUint32(table * PAIR_SIZE + 4, count, true);
    start += count * PAIR_SIZE;
  });
  return bytes;
}
