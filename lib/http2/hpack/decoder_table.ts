// The dynamic table of a connection's requests. It keeps a field's kind in place of its name, and
// its value only if that matters, so a browser's table takes well under the 4 KiB that it counts as.

import { EMPTY } from "../../bytes.ts";
import { Kind } from "../../multiplexing/field_kinds.ts";
import { Entry, ENTRY_LENGTH } from "../../multiplexing/field_reader.ts";
import { TABLE_SIZE } from "./format.ts";

const NO_ENTRIES = new Uint16Array(0);

/** Entries lie oldest first. An evicted one is only passed over, until its room is needed. */
export class DecoderTable {
  /** The entries' numbers. */
  entries = NO_ENTRIES;
  /** The values, to which `START` and `END` point. */
  values: Uint8Array = EMPTY;
  #oldest = 0;
  #end = 0;
  #valuesEnd = 0;
  #size = 0;
  #capacity = TABLE_SIZE;

  /** Where in `entries` the entry is that has `age` newer ones; -1 if there is none. */
  find(age: number): number {
    const at = this.#end - (age + 1) * ENTRY_LENGTH;
    return at >= this.#oldest ? at : -1;
  }

  resize(capacity: number): void {
    this.#capacity = capacity;
    this.#evict(0);
  }

  /**
   * Adds a field whose trimmed value is `bytes[start..end)`, and whose `size` is as the client
   * counts it. One that is too large empties the table.
   */
  insert(
    nameKind: number,
    nameLength: number,
    kind: number,
    size: number,
    bytes: Uint8Array,
    start: number,
    end: number,
  ): void {
    this.#evict(size);
    if (size > this.#capacity) return;
    const kept = kind < Kind.OTHER ? end - start : 0;
    if (this.#end === this.entries.length || this.#valuesEnd + kept > this.values.length) {
      this.#makeRoom(kept);
    }
    const { entries, values } = this;
    const at = this.#end;
    entries[at + Entry.KIND] = kind;
    entries[at + Entry.SIZE] = size;
    entries[at + Entry.START] = this.#valuesEnd;
    for (let i = 0; i < kept; i++) values[this.#valuesEnd++] = bytes[start + i];
    entries[at + Entry.END] = this.#valuesEnd;
    entries[at + Entry.NAME_KIND] = nameKind;
    entries[at + Entry.NAME_LENGTH] = nameLength;
    this.#end += ENTRY_LENGTH;
    this.#size += size;
  }

  #evict(needed: number): void {
    while (this.#oldest < this.#end && this.#size + needed > this.#capacity) {
      this.#size -= this.entries[this.#oldest + Entry.SIZE];
      this.#oldest += ENTRY_LENGTH;
    }
  }

  /** Moves the live entries to the front, and grows the arrays where they would be over half full. */
  #makeRoom(valueLength: number): void {
    const isEmpty = this.#oldest === this.#end;
    const shift = isEmpty ? this.#valuesEnd : this.entries[this.#oldest + Entry.START];
    this.entries.copyWithin(0, this.#oldest, this.#end);
    this.values.copyWithin(0, shift, this.#valuesEnd);
    this.#end -= this.#oldest;
    this.#oldest = 0;
    this.#valuesEnd -= shift;
    for (let at = 0; at < this.#end; at += ENTRY_LENGTH) {
      this.entries[at + Entry.START] -= shift;
      this.entries[at + Entry.END] -= shift;
    }
    if (2 * this.#end >= this.entries.length) {
      const entries = new Uint16Array(Math.max(2 * this.entries.length, 32 * ENTRY_LENGTH));
      entries.set(this.entries);
      this.entries = entries;
    }
    if (2 * (this.#valuesEnd + valueLength) > this.values.length) {
      const values = new Uint8Array(
        Math.min(2 * TABLE_SIZE, 4 * (this.#valuesEnd + valueLength) + 256),
      );
      values.set(this.values);
      this.values = values;
    }
  }
}
