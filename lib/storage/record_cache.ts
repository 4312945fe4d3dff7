// What a thread keeps of records whose files are too large, or too many, for its page cache.

import { pageOf } from "./page_cache.ts";

/** A path's record has its header block just before it, and its body just after: one read has all. */
export const SPAN_BEFORE = 256;
export const SPAN_AFTER = 4352;
const SPAN_SIZE = SPAN_BEFORE + SPAN_AFTER;
/** Enough for a file's path records, and the length of its body. */
const LINE_SIZE = 256;
/** That makes 8 MiB, and one line for each page of 128 MiB of archives. */
const LINES = 32_768;

/**
 * Holds the span around the last record that was read, and a line from the start of earlier ones.
 * With its line, a request reads only its body. Sources are known by their serial numbers.
 */
class RecordCache {
  /** The span, and then the lines. */
  readonly bytes = new Uint8Array(SPAN_SIZE + LINES * LINE_SIZE);
  readonly #span = this.bytes.subarray(0, SPAN_SIZE);
  /** For each line, the serial number and the position. */
  readonly #tags = new Float64Array(2 * LINES);
  #nextLine = 0;
  /** The span or the line that was used last: whose it is, its range, and its offset in `bytes`. */
  #serial = 0;
  #start = 0;
  #end = 0;
  #offset = 0;

  /** Gives a file of this size its first line. Its later pages take the lines that follow. */
  admit(size: number): number {
    const first = this.#nextLine;
    this.#nextLine = (first + pageOf(size) + 1) % LINES;
    return first;
  }

  /** The offset in `bytes` of a range that the last span or line holds. Else -1. */
  findInLast(serial: number, position: number, length: number): number {
    const holds = this.#serial === serial && position >= this.#start &&
      position + length <= this.#end;
    return holds ? this.#offset + (position - this.#start) : -1;
  }

  /** The offset in `bytes` of a range with which a line begins. Else -1. */
  findLine(serial: number, firstLine: number, position: number, length: number): number {
    const line = (firstLine + pageOf(position)) & (LINES - 1);
    const tags = this.#tags;
    if (tags[2 * line] !== serial || tags[2 * line + 1] !== position || length > LINE_SIZE) {
      return -1;
    }
    this.#use(serial, position, position + LINE_SIZE, SPAN_SIZE + line * LINE_SIZE);
    return this.#offset;
  }

  /** Forgets the span, and gives the place to read the next, of which a file has `available` bytes. */
  clearSpan(available: number): Uint8Array {
    this.#serial = 0;
    return available >= SPAN_SIZE ? this.#span : this.#span.subarray(0, available);
  }

  /** Takes the span that was read from `start` to `end`. Returns the offset in `bytes` of `record`. */
  keepSpan(serial: number, firstLine: number, start: number, end: number, record: number): number {
    this.#use(serial, start, end, 0);
    const offset = record - start;
    if (record + LINE_SIZE > end) return offset;
    const line = (firstLine + pageOf(record)) & (LINES - 1);
    this.bytes.copyWithin(SPAN_SIZE + line * LINE_SIZE, offset, offset + LINE_SIZE);
    this.#tags[2 * line] = serial;
    this.#tags[2 * line + 1] = record;
    return offset;
  }

  #use(serial: number, start: number, end: number, offset: number): void {
    this.#serial = serial;
    this.#start = start;
    this.#end = end;
    this.#offset = offset;
  }
}

/** The cache of this thread. */
export const recordCache = new RecordCache();
