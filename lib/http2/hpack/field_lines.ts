// Response fields, encoded once for all of a thread's connections.

import { BoundedCache } from "../../bounded_cache.ts";
import {
  encodeInteger,
  encodeString,
  FIELD_OVERHEAD,
} from "../../header_compression/primitives.ts";
import { HeadCache, httpDate } from "../../site/answer.ts";
import type { ReleaseDate } from "../../site/headers/release_date.ts";
import * as format from "./format.ts";

/** A field in the forms that it can be sent in. Equal fields are mostly the same object. */
export interface FieldLine {
  /** The form that leaves the dynamic table alone. */
  literal: Uint8Array;
  /** The form that adds it to the table; null where that would gain nothing. */
  inserted: Uint8Array | null;
  /** What it takes of a table. */
  size: number;
}

/** The lines of a `Head`, and the most bytes that they can take. */
export interface HeadLines {
  lines: FieldLine[];
  maxLength: number;
}

/** Fields that differ from answer to answer, and would only push useful entries out of a table. */
const UNREPEATED = new Set(["location", "content-range"]);
const CACHED_BYTES = 256 * 1024;
const CACHE_ENTRY_BYTES = 384;

const indexesByName = Map.groupBy(
  format.STATIC_TABLE.keys(),
  (place) => format.STATIC_TABLE[place].name,
);

/** The static table's first index with this name, or 0. */
export function nameIndexOf(name: string): number {
  return (indexesByName.get(name)?.[0] ?? -1) + 1;
}

function encodeLine(name: string, value: string): FieldLine {
  const size = name.length + value.length + FIELD_OVERHEAD;
  const exact = indexesByName.get(name)?.find((place) =>
    format.STATIC_TABLE[place].value === value
  );
  if (exact !== undefined) {
    return { literal: Uint8Array.of(format.INDEXED | exact + 1), inserted: null, size };
  }
  const nameIndex = nameIndexOf(name);
  const strings = [
    ...nameIndex === 0 ? encodeString(0, format.STRING_BITS, name) : [],
    ...encodeString(0, format.STRING_BITS, value),
  ];
  const form = (flags: number, bits: number) =>
    Uint8Array.from(encodeInteger(flags, bits, nameIndex).concat(strings));
  return {
    literal: form(format.LITERAL, format.LITERAL_BITS),
    inserted: UNREPEATED.has(name) ? null : form(format.INSERTED, format.INSERTED_BITS),
    size,
  };
}

const knownLines = new BoundedCache<string, FieldLine>(CACHED_BYTES);

function lineOf(name: string, value: string): FieldLine {
  if (UNREPEATED.has(name)) return encodeLine(name, value);
  const key = `${name}:${value}`;
  return knownLines.get(key) ??
    knownLines.set(key, encodeLine(name, value), CACHE_ENTRY_BYTES + 3 * key.length);
}

/** The status and the fields of each head. */
export const headLines = new HeadCache(({ status, fields }): HeadLines => {
  const lines = [
    lineOf(":status", String(status)),
    ...fields.map(([name, value]) => lineOf(name.toLowerCase(), value)),
  ];
  // The other forms of a line are never longer than its literal one.
  return { lines, maxLength: lines.reduce((sum, { literal }) => sum + literal.length, 0) };
});

let datedSecond = -1;
let date: FieldLine;

/** The `date` field in this second of the Unix epoch. */
export function dateLine(second: number): FieldLine {
  if (second !== datedSecond) date = encodeLine("date", httpDate(second));
  datedSecond = second;
  return date;
}

let lastModified = { second: -1, line: lineOf("last-modified", "") };

/** The `last-modified` field of a release. A connection mostly asks one site. */
export function modifiedLine({ second, text }: ReleaseDate): FieldLine {
  if (second !== lastModified.second) {
    lastModified = { second, line: lineOf("last-modified", text) };
  }
  return lastModified.line;
}
