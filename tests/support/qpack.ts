// QPACK field sections as strings, for our client. It also checks the server's own decoder.

import { toByteString } from "../../lib/bytes.ts";
import { decodeHuffman } from "../../lib/header_compression/huffman.ts";
import { FIELD_OVERHEAD, MORE_BYTES } from "../../lib/header_compression/primitives.ts";
import { ConnectionError, ErrorCode, RequestError } from "../../lib/http3/protocol.ts";
import { encodeLine } from "../../lib/http3/qpack/encoder.ts";
import { type Field, STATIC_TABLE } from "../../lib/http3/qpack/static_table.ts";

// A field line's first byte: the highest bit that is set tells its form.
const INDEXED = 0x80;
const INDEXED_STATIC = 0x40;
const NAME_REFERENCE = 0x40;
const NAME_REFERENCE_STATIC = 0x10;
const LITERAL_NAME = 0x20;

// How many bits of its first byte each integer has. A string's Huffman flag is the next bit up.
const INSERT_COUNT_BITS = 8;
const BASE_BITS = 7;
const INDEX_BITS = 6;
const NAME_INDEX_BITS = 4;
const NAME_LENGTH_BITS = 3;
const VALUE_LENGTH_BITS = 7;

const NEGATIVE_BASE = 0x80;
const MAX_INTEGER_BITS = 62;

function undecodable(reason: string): ConnectionError {
  return new ConnectionError(ErrorCode.QPACK_DECOMPRESSION_FAILED, `a field section ${reason}`);
}

class SectionReader {
  #at = 0;

  constructor(readonly bytes: Uint8Array) {}

  get done(): boolean {
    return this.#at === this.bytes.length;
  }

  prefix(): void {
    const insertCount = this.#integer(INSERT_COUNT_BITS);
    if (insertCount !== 0 || this.#peek() & NEGATIVE_BASE) {
      throw undecodable("needs a dynamic table");
    }
    this.#integer(BASE_BITS);
  }

  field(): Field {
    const first = this.#peek();
    if (first & INDEXED) {
      if (first & INDEXED_STATIC) return this.#entry(INDEX_BITS);
    } else if (first & NAME_REFERENCE) {
      if (first & NAME_REFERENCE_STATIC) {
        return [this.#entry(NAME_INDEX_BITS)[0], this.#string(VALUE_LENGTH_BITS)];
      }
    } else if (first & LITERAL_NAME) {
      return [this.#string(NAME_LENGTH_BITS), this.#string(VALUE_LENGTH_BITS)];
    }
    throw undecodable("needs a dynamic table");
  }

  #peek(): number {
    if (this.done) throw undecodable("is cut short");
    return this.bytes[this.#at];
  }

  #next(): number {
    const byte = this.#peek();
    this.#at++;
    return byte;
  }

  #integer(bits: number): number {
    const full = (1 << bits) - 1;
    let value = this.#next() & full;
    if (value < full) return value;
    for (let shift = 0; shift < MAX_INTEGER_BITS; shift += 7) {
      const byte = this.#next();
      value += (byte & ~MORE_BYTES) * 2 ** shift;
      if (byte < MORE_BYTES) return value;
    }
    throw undecodable("has an integer that is too long");
  }

  #entry(bits: number): Field {
    const index = this.#integer(bits);
    if (index >= STATIC_TABLE.length) throw undecodable("points past the static table");
    return STATIC_TABLE[index];
  }

  #string(bits: number): string {
    const isCoded = this.#peek() & 1 << bits;
    const length = this.#integer(bits);
    const start = this.#at;
    if (length > this.bytes.length - start) throw undecodable("is cut short");
    this.#at += length;
    const text = (isCoded ? decodeHuffman : toByteString)(this.bytes, start, this.#at);
    if (text === null) throw undecodable("has an invalid Huffman string");
    return text;
  }
}

/** The fields of a HEADERS frame. Stops with a `RequestError` once they pass `maxSize`. */
export function decodeFields(section: Uint8Array, maxSize: number): Field[] {
  const reader = new SectionReader(section);
  reader.prefix();
  const fields = [];
  for (let size = 0; !reader.done;) {
    const field = reader.field();
    size += field[0].length + field[1].length + FIELD_OVERHEAD;
    if (size > maxSize) throw new RequestError(431, "the head is too large");
    fields.push(field);
  }
  return fields;
}

/** The payload of a HEADERS frame. */
export function encodeFields(fields: readonly Field[]): Uint8Array<ArrayBuffer> {
  return Uint8Array.from([0, 0].concat(...fields.map(([name, value]) => encodeLine(name, value))));
}
