// Writes the frames that begin an answer. What its head shares with others is encoded only once.

import { copyBytes, writeDecimal } from "../../bytes.ts";
import { encodeInteger, encodeString, writeInteger } from "../../header_compression/primitives.ts";
import { type Answer, HeadCache, httpDate } from "../../site/answer.ts";
import type { ReleaseDate } from "../../site/headers/release_date.ts";
import { Frame } from "../protocol.ts";
import { writeVarint } from "../varint.ts";
import { Bits, Line } from "./format.ts";
import { STATIC_TABLE } from "./static_table.ts";

const INDEXES_BY_NAME = Map.groupBy(STATIC_TABLE.keys(), (index) => STATIC_TABLE[index][0]);
const STATIC_NAME = Line.NAME_REFERENCE | Line.NAME_REFERENCE_STATIC;
const [CONTENT_LENGTH_INDEX] = INDEXES_BY_NAME.get("content-length")!;
const [ETAG_INDEX] = INDEXES_BY_NAME.get("etag")!;
/** The starts of two frames, two dates, a length, and an ETag's name. */
const VARIABLE_PART_SIZE = 104;
/** A section's length is written before it is known, so it takes a fixed size, with this mark. */
const [LENGTH_SIZE, LENGTH_MARK] = [4, 0x80];

/** A field line in its shortest form. The name is in lower case. */
export function encodeLine(name: string, value: string): number[] {
  const indexes = INDEXES_BY_NAME.get(name);
  const exact = indexes?.find((index) => STATIC_TABLE[index][1] === value);
  if (exact !== undefined) {
    return encodeInteger(Line.INDEXED | Line.INDEXED_STATIC, Bits.INDEX, exact);
  }
  const start = indexes
    ? encodeInteger(STATIC_NAME, Bits.NAME_INDEX, indexes[0])
    : encodeString(Line.LITERAL_NAME, Bits.NAME_LENGTH, name);
  return start.concat(encodeString(0, Bits.VALUE_LENGTH, value));
}

/** For each head: a section's prefix, the status and the fields. */
export const sectionStarts = new HeadCache(({ status, fields }) =>
  Uint8Array.from([0, 0, ...encodeLine(":status", String(status))].concat(
    ...fields.map(([name, value]) => encodeLine(name.toLowerCase(), value)),
  ))
);

let date = { second: -1, line: new Uint8Array(0) };
let lastModified = date;

function dateLine(second: number): Uint8Array {
  if (second !== date.second) {
    date = { second, line: Uint8Array.from(encodeLine("date", httpDate(second))) };
  }
  return date.line;
}

function modifiedLine({ second, text }: ReleaseDate): Uint8Array {
  if (second !== lastModified.second) {
    lastModified = { second, line: Uint8Array.from(encodeLine("last-modified", text)) };
  }
  return lastModified.line;
}

/** Room enough for `writeHead`. */
export function headRoom(answer: Answer, sectionStart: Uint8Array): number {
  return sectionStart.length + answer.etagLength + VARIABLE_PART_SIZE;
}

/** Writes a HEADERS frame, dated to `second`, and the start of one DATA frame for all of the body. */
export function writeHead(
  answer: Answer,
  sectionStart: Uint8Array,
  second: number,
  target: Uint8Array,
  start: number,
): number {
  const section = start + 1 + LENGTH_SIZE;
  let at = append(sectionStart, target, section);
  if (answer.head.dated) at = append(dateLine(second), target, at);
  if (answer.contentLength >= 0) {
    const value = writeInteger(STATIC_NAME, Bits.NAME_INDEX, CONTENT_LENGTH_INDEX, target, at) + 1;
    at = writeDecimal(answer.contentLength, target, value);
    target[value - 1] = at - value;
  }
  if (answer.etagLength > 0) {
    if (answer.modified !== null) at = append(modifiedLine(answer.modified), target, at);
    at = writeInteger(STATIC_NAME, Bits.NAME_INDEX, ETAG_INDEX, target, at);
    at = writeInteger(0, Bits.VALUE_LENGTH, answer.etagLength, target, at);
    at = copyBytes(answer.etag, 0, answer.etagLength, target, at);
  }
  target[start] = Frame.HEADERS;
  for (let i = 0; i < LENGTH_SIZE; i++) target[section - 1 - i] = at - section >> 8 * i;
  target[start + 1] |= LENGTH_MARK;
  if (answer.bodyLength() === 0) return at;
  target[at] = Frame.DATA;
  return writeVarint(answer.bodyLength(), target, at + 1);
}

function append(line: Uint8Array, target: Uint8Array, at: number): number {
  target.set(line, at);
  return at + line.length;
}
