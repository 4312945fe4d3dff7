// Reads a request's field section into a `RequestHead`.

import { FIELD_OVERHEAD } from "../../header_compression/primitives.ts";
import { kindOfName } from "../../multiplexing/field_kinds.ts";
import { Entry, ENTRY_LENGTH, FieldReader, StaticTable } from "../../multiplexing/field_reader.ts";
import type { RequestHead } from "../../multiplexing/request_head.ts";
import { MAX_HEAD_BYTES } from "../limits.ts";
import { ConnectionError, ErrorCode } from "../protocol.ts";
import { Bits, Line, NEGATIVE_BASE } from "./format.ts";
import { STATIC_TABLE } from "./static_table.ts";

const { entries, values } = new StaticTable(STATIC_TABLE);
const STATIC_LINE = Line.INDEXED | Line.INDEXED_STATIC;
const STATIC_NAME = Line.NAME_REFERENCE | Line.NAME_REFERENCE_STATIC;

function undecodable(reason: string): ConnectionError {
  return new ConnectionError(ErrorCode.QPACK_DECOMPRESSION_FAILED, `a field section ${reason}`);
}

/** Decodes one whole section at a time, so a thread's connections can share it. */
export class QpackDecoder extends FieldReader {
  constructor() {
    super(MAX_HEAD_BYTES, undecodable);
  }

  /** Throws a `ConnectionError` if the section is invalid. */
  decode(bytes: Uint8Array, start: number, end: number, head: RequestHead): void {
    if (end - start < 2) throw undecodable("is cut short");
    if (bytes[start] !== 0 || bytes[start + 1] >= NEGATIVE_BASE) {
      throw undecodable("needs a dynamic table");
    }
    this.begin(bytes, start + 1, end);
    this.readInteger(Bits.BASE);
    while (this.at < end) {
      const first = bytes[this.at];
      if (first >= STATIC_LINE) this.#indexed(head);
      else if ((first & (Line.INDEXED | STATIC_NAME)) === STATIC_NAME) {
        const at = this.#readEntry(Bits.NAME_INDEX);
        this.#value(entries[at + Entry.NAME_KIND], entries[at + Entry.NAME_LENGTH], head);
      } else if (first >= Line.LITERAL_NAME && first < Line.NAME_REFERENCE) {
        this.readString(Bits.NAME_LENGTH);
        const { text, textStart, textEnd } = this;
        this.#value(kindOfName(text, textStart, textEnd), textEnd - textStart, head);
      } else throw undecodable("needs a dynamic table");
    }
  }

  #indexed(head: RequestHead): void {
    const at = this.#readEntry(Bits.INDEX);
    head.add(
      entries[at + Entry.KIND],
      entries[at + Entry.SIZE],
      values,
      entries[at + Entry.START],
      entries[at + Entry.END],
    );
  }

  #value(nameKind: number, nameLength: number, head: RequestHead): void {
    this.readString(Bits.VALUE_LENGTH);
    const size = nameLength + this.textEnd - this.textStart + FIELD_OVERHEAD;
    const kind = this.trimValue(nameKind);
    head.add(kind, size, this.text, this.textStart, this.textEnd);
  }

  /** Reads an index, and gives the place of its entry. */
  #readEntry(bits: number): number {
    const index = this.readInteger(bits);
    if (index >= STATIC_TABLE.length) throw undecodable("points past the static table");
    return index * ENTRY_LENGTH;
  }
}
