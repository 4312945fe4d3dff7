// Reads a request's header block (RFC 7541) into a `RequestHead`. It makes no strings.

import { EMPTY, fromByteString } from "../../bytes.ts";
import { assume } from "../../errors.ts";
import { decodedRoom, decodeHuffmanInto } from "../../header_compression/huffman.ts";
import { FIELD_OVERHEAD, MORE_BYTES } from "../../header_compression/primitives.ts";
import { isBlank, isPseudo, isValidValue, Kind, kindOfName } from "../field_kinds.ts";
import { MAX_BLOCK_SIZE } from "../limits.ts";
import { ConnectionError, ErrorCode } from "../protocol.ts";
import type { RequestHead } from "../request_head.ts";
import { type DecoderTable, Entry, ENTRY_LENGTH } from "./decoder_table.ts";
import * as format from "./format.ts";

/** No index, length or size that we would accept has more bits. */
const MAX_INTEGER_BITS = 28;

/** The static table, in the form of a `DecoderTable`. The entry of index 1 comes first. */
const STATIC_VALUES = fromByteString(format.STATIC_TABLE.map(({ value }) => value).join(""));
let staticEnd = 0;
const STATIC_ENTRIES = Uint16Array.from(format.STATIC_TABLE.flatMap(({ name, value }) => {
  const kind = kindOfName(fromByteString(name), 0, name.length);
  const size = name.length + value.length + FIELD_OVERHEAD;
  return [kind, size, staticEnd, staticEnd += value.length, kind, name.length];
}));

function undecodable(reason: string): ConnectionError {
  return new ConnectionError(ErrorCode.COMPRESSION_ERROR, `a header block ${reason}`);
}

/** Decodes one whole block at a time, so a thread's connections can share it. */
export class HpackDecoder {
  #bytes: Uint8Array = EMPTY;
  #at = 0;
  #end = 0;
  /** The string that was read last. */
  #text: Uint8Array = EMPTY;
  #textStart = 0;
  #textEnd = 0;
  readonly #scratch = new Uint8Array(decodedRoom(MAX_BLOCK_SIZE));

  /** Throws a `ConnectionError` if the block is invalid, since `table` is then out of step. */
  decode(
    bytes: Uint8Array,
    start: number,
    end: number,
    table: DecoderTable,
    head: RequestHead,
  ): void {
    this.#bytes = bytes;
    this.#at = start;
    this.#end = end;
    let hasFields = false;
    while (this.#at < end) {
      const first = bytes[this.#at];
      if (first >= format.INDEXED) this.#indexed(table, head);
      else if (first >= format.INSERTED) this.#literal(true, table, head);
      else if (first < format.RESIZE) this.#literal(false, table, head);
      else {
        const size = this.#integer(format.RESIZE_BITS);
        if (hasFields || size > format.TABLE_SIZE) throw undecodable("resizes the table wrongly");
        table.resize(size);
        continue;
      }
      hasFields = true;
    }
  }

  #indexed(table: DecoderTable, head: RequestHead): void {
    const index = this.#integer(format.INDEXED_BITS);
    const at = entryAt(index, table);
    const isStatic = index < format.FIRST_DYNAMIC_INDEX;
    const entries = isStatic ? STATIC_ENTRIES : table.entries;
    head.add(
      entries[at + Entry.KIND],
      entries[at + Entry.SIZE],
      isStatic ? STATIC_VALUES : table.values,
      entries[at + Entry.START],
      entries[at + Entry.END],
    );
  }

  #literal(inserts: boolean, table: DecoderTable, head: RequestHead): void {
    const index = this.#integer(inserts ? format.INSERTED_BITS : format.LITERAL_BITS);
    let nameKind: number;
    let nameLength: number;
    if (index === 0) {
      this.#string();
      nameKind = kindOfName(this.#text, this.#textStart, this.#textEnd);
      nameLength = this.#textEnd - this.#textStart;
    } else {
      const entries = index < format.FIRST_DYNAMIC_INDEX ? STATIC_ENTRIES : table.entries;
      const at = entryAt(index, table);
      nameKind = entries[at + Entry.NAME_KIND];
      nameLength = entries[at + Entry.NAME_LENGTH];
    }
    this.#string();
    const text = this.#text;
    let start = this.#textStart;
    let end = this.#textEnd;
    const length = end - start;
    // RFC 9113 lets us refuse such a value, but real clients send it, as in `Cookie: a=1; `.
    while (start < end && isBlank(text[start])) start++;
    while (start < end && isBlank(text[end - 1])) end--;
    const isValid = isValidValue(text, start, end) &&
      (end - start === length || !isPseudo(nameKind));
    const kind = isValid ? nameKind : Kind.FORBIDDEN;
    const size = nameLength + length + FIELD_OVERHEAD;
    head.add(kind, size, text, start, end);
    if (inserts) table.insert(nameKind, nameLength, kind, size, text, start, end);
  }

  #integer(bits: number): number {
    const full = (1 << bits) - 1;
    let value = this.#bytes[this.#at++] & full;
    if (value < full) return value;
    for (let shift = 0; shift < MAX_INTEGER_BITS; shift += 7) {
      if (this.#at === this.#end) throw undecodable("is cut short");
      const byte = this.#bytes[this.#at++];
      value += (byte & ~MORE_BYTES) << shift;
      if (byte < MORE_BYTES) return value;
    }
    throw undecodable("has an integer that is too large");
  }

  #string(): void {
    if (this.#at === this.#end) throw undecodable("is cut short");
    const isCoded = this.#bytes[this.#at] >= format.HUFFMAN;
    const length = this.#integer(format.STRING_BITS);
    const start = this.#at;
    if (length > this.#end - start) throw undecodable("is cut short");
    this.#at += length;
    this.#text = isCoded ? this.#scratch : this.#bytes;
    this.#textStart = isCoded ? 0 : start;
    this.#textEnd = isCoded
      ? decodeHuffmanInto(this.#bytes, start, this.#at, this.#scratch)
      : this.#at;
    if (this.#textEnd < 0) throw undecodable("has an invalid Huffman string");
    assume(this.#textEnd <= this.#text.length, "a field does not fit into the decoder's buffer");
  }
}

/** Where an index's entry is, in the static table or in `table`. */
function entryAt(index: number, table: DecoderTable): number {
  const at = index < format.FIRST_DYNAMIC_INDEX
    ? (index - 1) * ENTRY_LENGTH
    : table.find(index - format.FIRST_DYNAMIC_INDEX);
  if (at < 0) throw undecodable("points outside the tables");
  return at;
}
