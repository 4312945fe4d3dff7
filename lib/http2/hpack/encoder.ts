// Writes a response's header block (RFC 7541). After a connection's first answers, each field but
// the length and the ETag is one byte: its index in the client's table.

import { copyBytes, writeDecimal } from "../../bytes.ts";
import { writeInteger } from "../../header_compression/primitives.ts";
import type { Answer } from "../../site/answer.ts";
import {
  dateLine,
  type FieldLine,
  type HeadLines,
  modifiedLine,
  nameIndexOf,
} from "./field_lines.ts";
import * as format from "./format.ts";

const CONTENT_LENGTH_INDEX = nameIndexOf("content-length");
const ETAG_INDEX = nameIndexOf("etag");
/** Two changes of the table's size, two dates, a length, and an ETag's name. */
const VARIABLE_PART_SIZE = 104;

/** Room enough for `HpackEncoder.encode`. */
export function blockRoom(answer: Answer, { maxLength }: HeadLines): number {
  return maxLength + answer.etagLength + VARIABLE_PART_SIZE;
}

/** One connection's picture of its client's dynamic table. Blocks must be sent as they are encoded. */
export class HpackEncoder {
  /** Oldest first, so the fields that every answer has are found first. */
  readonly #table: FieldLine[] = [];
  #size = 0;
  #capacity = format.TABLE_SIZE;
  /** The smallest capacity since the last block; -1 if it has not changed. */
  #lowestCapacity = -1;

  /** Takes the client's `SETTINGS_HEADER_TABLE_SIZE`. */
  setTableLimit(limit: number): void {
    const capacity = Math.min(limit, format.TABLE_SIZE);
    if (capacity === this.#capacity) return;
    this.#capacity = capacity;
    if (this.#lowestCapacity < 0 || capacity < this.#lowestCapacity) {
      this.#lowestCapacity = capacity;
    }
    this.#evict(0);
  }

  /** Writes an answer's block at `at`, dated to `second`, and returns where it ends. */
  encode(
    answer: Answer,
    { lines }: HeadLines,
    second: number,
    target: Uint8Array,
    at: number,
  ): number {
    if (this.#lowestCapacity >= 0) at = this.#announceCapacity(target, at);
    for (let i = 0; i < lines.length; i++) at = this.#writeLine(lines[i], target, at);
    if (answer.head.dated) at = this.#writeLine(dateLine(second), target, at);
    if (answer.contentLength >= 0) {
      const value =
        writeInteger(format.LITERAL, format.LITERAL_BITS, CONTENT_LENGTH_INDEX, target, at) + 1;
      at = writeDecimal(answer.contentLength, target, value);
      target[value - 1] = at - value;
    }
    if (answer.etagLength === 0) return at;
    if (answer.modified !== null) at = this.#writeLine(modifiedLine(answer.modified), target, at);
    at = writeInteger(format.LITERAL, format.LITERAL_BITS, ETAG_INDEX, target, at);
    at = writeInteger(0, format.STRING_BITS, answer.etagLength, target, at);
    return copyBytes(answer.etag, 0, answer.etagLength, target, at);
  }

  /** If the capacity fell and rose again, the client must hear of both, to evict what we did. */
  #announceCapacity(target: Uint8Array, at: number): number {
    if (this.#lowestCapacity < this.#capacity) {
      at = writeInteger(format.RESIZE, format.RESIZE_BITS, this.#lowestCapacity, target, at);
    }
    this.#lowestCapacity = -1;
    return writeInteger(format.RESIZE, format.RESIZE_BITS, this.#capacity, target, at);
  }

  #writeLine(line: FieldLine, target: Uint8Array, at: number): number {
    const table = this.#table;
    let bytes = line.literal;
    // A line that took most of the table would evict the others with every answer.
    if (line.inserted !== null && line.size <= this.#capacity * 3 >> 2) {
      const place = table.indexOf(line);
      if (place >= 0) {
        const index = format.FIRST_DYNAMIC_INDEX + table.length - 1 - place;
        return writeInteger(format.INDEXED, format.INDEXED_BITS, index, target, at);
      }
      this.#evict(line.size);
      table.push(line);
      this.#size += line.size;
      bytes = line.inserted;
    }
    return copyBytes(bytes, 0, bytes.length, target, at);
  }

  #evict(needed: number): void {
    while (this.#size + needed > this.#capacity) this.#size -= this.#table.shift()!.size;
  }
}
