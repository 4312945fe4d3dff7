// Finding the items of a stored JSON list, which may be too large to hold in memory.

import type { CdbReader } from "../cdb/reader.ts";
import { DamageError } from "../errors.ts";

const PIECE_SIZE = 64 * 1024;
const [QUOTE, BACKSLASH, OPEN_BRACE, CLOSE_BRACE] = [0x22, 0x5c, 0x7b, 0x7d];
const [OPEN_BRACKET, CLOSE_BRACKET] = [0x5b, 0x5d];
const BETWEEN_ITEMS = [0x2c, 0x20, 0x09, 0x0a, 0x0d];

/**
 * Where each object of the list at `position` begins and ends, counted from there: two numbers for
 * each. It does not check what is inside them. Throws if the record is no such list.
 */
export function objectBoundsIn(cdb: CdbReader, position: number, length: number): number[] {
  const bounds: number[] = [];
  const piece = new Uint8Array(PIECE_SIZE);
  let [depth, inString, isEscaped, isValid] = [0, false, false, length >= 2];
  for (let start = 0; start < length && isValid; start += PIECE_SIZE) {
    const size = Math.min(PIECE_SIZE, length - start);
    cdb.source.copy(position + start, size, piece, 0);
    for (let i = 0; i < size; i++) {
      const byte = piece[i];
      if (isEscaped) isEscaped = false;
      else if (inString) {
        if (byte === QUOTE) inString = false;
        else isEscaped = byte === BACKSLASH;
      } else if (depth > 0) {
        if (byte === QUOTE) inString = true;
        else if (byte === OPEN_BRACE) depth++;
        else if (byte === CLOSE_BRACE && --depth === 0) bounds.push(start + i + 1);
      } else if (start + i === 0) isValid &&= byte === OPEN_BRACKET;
      else if (start + i === length - 1) isValid &&= byte === CLOSE_BRACKET;
      else if (byte === OPEN_BRACE) {
        depth = 1;
        bounds.push(start + i);
      } else isValid &&= BETWEEN_ITEMS.includes(byte);
    }
  }
  // An object that ends with the record's last byte has left no room for the list's bracket.
  if (isValid && depth === 0 && bounds.at(-1) !== length) return bounds;
  throw new DamageError("a list of rules is not valid");
}
