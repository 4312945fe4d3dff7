// Reads a request's header block (RFC 7541) into a `RequestHead`. It makes no strings.

import { FIELD_OVERHEAD } from "../../header_compression/primitives.ts";
import { kindOfName } from "../../multiplexing/field_kinds.ts";
import { Entry, ENTRY_LENGTH, FieldReader, StaticTable } from "../../multiplexing/field_reader.ts";
import type { RequestHead } from "../../multiplexing/request_head.ts";
import { MAX_BLOCK_SIZE } from "../limits.ts";
import { ConnectionError, ErrorCode } from "../protocol.ts";
import type { DecoderTable } from "./decoder_table.ts";
import * as format from "./format.ts";

const STATIC = new StaticTable(format.STATIC_TABLE.map(({ name, value }) => [name, value]));

function undecodable(reason: string): ConnectionError {
  return new ConnectionError(ErrorCode.COMPRESSION_ERROR, `a header block ${reason}`);
}

/** Decodes one whole block at a time, so a thread's connections can share it. */
export class HpackDecoder extends FieldReader {
  constructor() {
    super(MAX_BLOCK_SIZE, undecodable);
  }

  /** Throws a `ConnectionError` if the block is invalid, since `table` is then out of step. */
  decode(
    bytes: Uint8Array,
    start: number,
    end: number,
    table: DecoderTable,
    head: RequestHead,
  ): void {
    this.begin(bytes, start, end);
    let hasFields = false;
    while (this.at < end) {
      const first = bytes[this.at];
      if (first >= format.INDEXED) this.#indexed(table, head);
      else if (first >= format.INSERTED) this.#literal(true, table, head);
      else if (first < format.RESIZE) this.#literal(false, table, head);
      else {
        const size = this.readInteger(format.RESIZE_BITS);
        if (hasFields || size > format.TABLE_SIZE) throw undecodable("resizes the table wrongly");
        table.resize(size);
        continue;
      }
      hasFields = true;
    }
  }

  #indexed(table: DecoderTable, head: RequestHead): void {
    const index = this.readInteger(format.INDEXED_BITS);
    const at = entryAt(index, table);
    const isStatic = index < format.FIRST_DYNAMIC_INDEX;
    const entries = isStatic ? STATIC.entries : table.entries;
    head.add(
      entries[at + Entry.KIND],
      entries[at + Entry.SIZE],
      isStatic ? STATIC.values : table.values,
      entries[at + Entry.START],
      entries[at + Entry.END],
    );
  }

  #literal(inserts: boolean, table: DecoderTable, head: RequestHead): void {
    const index = this.readInteger(inserts ? format.INSERTED_BITS : format.LITERAL_BITS);
    let nameKind: number;
    let nameLength: number;
    if (index === 0) {
      this.readString(format.STRING_BITS);
      nameKind = kindOfName(this.text, this.textStart, this.textEnd);
      nameLength = this.textEnd - this.textStart;
    } else {
      const entries = index < format.FIRST_DYNAMIC_INDEX ? STATIC.entries : table.entries;
      const at = entryAt(index, table);
      nameKind = entries[at + Entry.NAME_KIND];
      nameLength = entries[at + Entry.NAME_LENGTH];
    }
    this.readString(format.STRING_BITS);
    const size = nameLength + this.textEnd - this.textStart + FIELD_OVERHEAD;
    const kind = this.trimValue(nameKind);
    const { text, textStart, textEnd } = this;
    head.add(kind, size, text, textStart, textEnd);
    if (inserts) table.insert(nameKind, nameLength, kind, size, text, textStart, textEnd);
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
