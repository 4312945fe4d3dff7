// What the decoders of HPACK and QPACK share. Neither makes strings.

import { EMPTY, fromByteString } from "../bytes.ts";
import { assume } from "../errors.ts";
import { decodedRoom, decodeHuffmanInto } from "../header_compression/huffman.ts";
import { FIELD_OVERHEAD, MORE_BYTES } from "../header_compression/primitives.ts";
import { isBlank, isPseudo, isValidValue, Kind, kindOfName } from "./field_kinds.ts";

/** No index, length or size that we would accept has more bits. */
const MAX_INTEGER_BITS = 28;

/** The numbers of a table's entry. `KIND` is `NAME_KIND`, unless the value is invalid. */
export const Entry = { KIND: 0, SIZE: 1, START: 2, END: 3, NAME_KIND: 4, NAME_LENGTH: 5 } as const;
/** How many numbers an entry has. */
export const ENTRY_LENGTH = 6;

/** A static table, with kinds in place of names. */
export class StaticTable {
  readonly entries: Uint16Array;
  /** The values, to which `START` and `END` point. */
  readonly values: Uint8Array;

  constructor(fields: readonly (readonly [name: string, value: string])[]) {
    let end = 0;
    this.values = fromByteString(fields.map(([, value]) => value).join(""));
    this.entries = Uint16Array.from(fields.flatMap(([name, value]) => {
      const kind = kindOfName(fromByteString(name), 0, name.length);
      const size = name.length + value.length + FIELD_OVERHEAD;
      return [kind, size, end, end += value.length, kind, name.length];
    }));
  }
}

/** Reads the integers and strings of one whole block of fields at a time. */
export class FieldReader {
  protected at = 0;
  /** The string that was read last. */
  protected text: Uint8Array = EMPTY;
  protected textStart = 0;
  protected textEnd = 0;
  #bytes: Uint8Array = EMPTY;
  #end = 0;
  readonly #scratch: Uint8Array;
  readonly #undecodable: (reason: string) => Error;

  /** `undecodable` makes the protocol's error for a block that is not valid. */
  constructor(maxBlockSize: number, undecodable: (reason: string) => Error) {
    this.#scratch = new Uint8Array(decodedRoom(maxBlockSize));
    this.#undecodable = undecodable;
  }

  protected begin(bytes: Uint8Array, start: number, end: number): void {
    this.#bytes = bytes;
    this.at = start;
    this.#end = end;
  }

  protected readInteger(bits: number): number {
    const full = (1 << bits) - 1;
    let value = this.#bytes[this.at++] & full;
    if (value < full) return value;
    for (let shift = 0; shift < MAX_INTEGER_BITS; shift += 7) {
      if (this.at === this.#end) throw this.#undecodable("is cut short");
      const byte = this.#bytes[this.at++];
      value += (byte & ~MORE_BYTES) << shift;
      if (byte < MORE_BYTES) return value;
    }
    throw this.#undecodable("has an integer that is too large");
  }

  /** Reads into `text`. The bit above the length's `bits` says whether it is Huffman-coded. */
  protected readString(bits: number): void {
    if (this.at === this.#end) throw this.#undecodable("is cut short");
    const isCoded = (this.#bytes[this.at] & 1 << bits) !== 0;
    const length = this.readInteger(bits);
    const start = this.at;
    if (length > this.#end - start) throw this.#undecodable("is cut short");
    this.at += length;
    this.text = isCoded ? this.#scratch : this.#bytes;
    this.textStart = isCoded ? 0 : start;
    this.textEnd = isCoded
      ? decodeHuffmanInto(this.#bytes, start, this.at, this.#scratch)
      : this.at;
    if (this.textEnd < 0) throw this.#undecodable("has an invalid Huffman string");
    assume(this.textEnd <= this.text.length, "a field does not fit into the decoder's buffer");
  }

  /** Takes the white space off the ends of `text`, and returns the kind of a field with that value. */
  protected trimValue(nameKind: number): number {
    const { text } = this;
    let start = this.textStart;
    let end = this.textEnd;
    const length = end - start;
    // RFC 9113 lets us refuse such a value, but real clients send it, as in `Cookie: a=1; `.
    while (start < end && isBlank(text[start])) start++;
    while (start < end && isBlank(text[end - 1])) end--;
    this.textStart = start;
    this.textEnd = end;
    const isValid = isValidValue(text, start, end) &&
      (end - start === length || !isPseudo(nameKind));
    return isValid ? nameKind : Kind.FORBIDDEN;
  }
}
