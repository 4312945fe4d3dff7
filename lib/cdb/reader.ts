import { readInt32, readUint32, sameBytes } from "../bytes.ts";
import { effort } from "../effort.ts";
import { DamageError } from "../errors.ts";
import { PAGE_BITS, PAGE_SIZE } from "../storage/page_cache.ts";
import type { SlotReader } from "../storage/prefetch/policy.ts";
import type { ByteSource } from "../storage/source.ts";
import {
  firstPlainSlot,
  firstWideSlot,
  HASH_SEED,
  hashBytes,
  HEADER_SIZE,
  HIGH_MASK,
  KEY_LENGTH_BITS,
  MAX_KEY_LENGTH,
  PAIR_SIZE,
  TABLE_COUNT,
  TWO_32,
} from "./format.ts";
import { decodeHeader, type Header } from "./header.ts";

const SIXTEEN_PROBES_MICROSECONDS = 0.2;
/** Half of all slots are empty, so a key nearly always lies this near its first. */
const MOST_ANNOUNCING_PROBES = 16;

/** Finds records. Every position that it reads or reports is checked against the file's size. */
export class CdbReader implements SlotReader {
  /** Where the value of the last record found lies in the source. */
  valuePosition = 0;
  valueLength = 0;
  /** Where the records end and the tables begin. */
  readonly recordsEnd: number;
  /** How many slots all tables have: twice the number of records. */
  readonly slotCount: number;
  readonly isWide: boolean;
  readonly #tables: Header["tables"];

  /** Throws if the table pointers do not describe this file. */
  constructor(readonly source: ByteSource) {
    if (source.size < HEADER_SIZE) throw new DamageError("not a CDB file");
    const at = source.view(0, HEADER_SIZE);
    const { isWide, tables, start, end } = decodeHeader(source.window, at);
    if (end > source.size) {
      throw new DamageError(`the file is cut short: it has ${source.size} of ${end} bytes`);
    }
    this.recordsEnd = source.tablesStart = start;
    source.slots = this;
    this.slotCount = (end - start) / PAIR_SIZE;
    this.isWide = isWide;
    this.#tables = tables;
  }

  /**
   * Looks up `key[0..length)`, whose hash is `hash`, and sets `valuePosition` and `valueLength`.
   * `wantsBody` says that what follows the record will likely be read too.
   */
  find(key: Uint8Array, length: number, hash: number, wantsBody = false): boolean {
    if (this.isWide) return this.#findWide(key, length, hash, wantsBody);
    const source = this.source;
    const table = (hash & (TABLE_COUNT - 1)) * 2;
    const slots = this.#tables[table + 1];
    let slot = slots === 0 ? 0 : firstPlainSlot(hash, slots);
    for (let probes = 0; probes < slots; probes++) {
      const position = this.#tables[table] + slot * PAIR_SIZE;
      const at = source.view(position, PAIR_SIZE);
      const record = readUint32(source.window, at + 4);
      if (record === 0) return false;
      if (readInt32(source.window, at) === hash) {
        if (wantsBody) source.prefetch.onLookup(record, position, false);
        if (this.tryCandidate(record, key, length)) return true;
      }
      if (++slot === slots) slot = 0;
      if ((probes & 15) === 15) effort.spend(SIXTEEN_PROBES_MICROSECONDS);
    }
    return false;
  }

  #findWide(key: Uint8Array, length: number, hash: number, wantsBody: boolean): boolean {
    const source = this.source;
    const table = (hash & (TABLE_COUNT - 1)) * 2;
    const slots = this.#tables[table + 1];
    let slot = firstWideSlot(hash, slots);
    for (let probes = 0; probes < slots; probes++) {
      const position = this.#tables[table] + slot * PAIR_SIZE;
      const at = source.view(position, PAIR_SIZE);
      const first = readInt32(source.window, at);
      const record = readUint32(source.window, at + 4) + TWO_32 * (first & HIGH_MASK);
      if (record === 0) return false;
      if (((first ^ hash) & ~HIGH_MASK) === 0) {
        if (wantsBody) source.prefetch.onLookup(record, position, false);
        if (this.tryCandidate(record, key, length)) return true;
      }
      if (++slot === slots) slot = 0;
      if ((probes & 15) === 15) effort.spend(SIXTEEN_PROBES_MICROSECONDS);
    }
    return false;
  }

  /** Tells the source's policy of a hash's record, and reads none. Returns whether to wait for the disk. */
  announceLookup(hash: number): boolean {
    const { source, isWide } = this;
    const table = (hash & (TABLE_COUNT - 1)) * 2;
    const slots = this.#tables[table + 1];
    const highMask = isWide ? HIGH_MASK : 0;
    const firstSlot = slots && (isWide ? firstWideSlot : firstPlainSlot)(hash, slots);
    for (let probes = 0; probes < Math.min(slots, MOST_ANNOUNCING_PROBES); probes++) {
      const position = this.#tables[table] + (firstSlot + probes) % slots * PAIR_SIZE;
      const at = source.view(position, PAIR_SIZE);
      const first = readInt32(source.window, at);
      const record = readUint32(source.window, at + 4) + TWO_32 * (first & highMask);
      if (record === 0) break;
      if (((first ^ hash) & ~highMask) === 0) {
        return source.prefetch.onLookup(record, position, true);
      }
    }
    return false;
  }

  /** An empty slot marks page 0, and a damaged one at worst shortens a fetch. */
  markRecordPages(start: number, pages: Int32Array): void {
    const { source, recordsEnd } = this;
    const skew = recordsEnd % PAIR_SIZE;
    const first = Math.max(recordsEnd, start + skew);
    const length = Math.min(source.size, start + PAGE_SIZE + skew) - first;
    if (length < PAIR_SIZE) return;
    const offset = source.view(first, length);
    markPages(source.window, offset, offset + length, this.isWide ? HIGH_MASK : 0, pages);
  }

  /** Like `matches`, for a record that has the key's hash. A mismatch counts as effort. */
  tryCandidate(record: number, key: Uint8Array, length: number): boolean {
    if (this.matches(record, key, length)) return true;
    // Names that share a hash are easy to make, and each may take a read.
    effort.spend(2 + length / 1000);
    return false;
  }

  /** Whether the record at `record` has this key. If so, it becomes the last record found. */
  matches(record: number, key: Uint8Array, length: number): boolean {
    if (this.readRecord(record) !== length) return false;
    const at = this.source.view(record + PAIR_SIZE, length);
    return sameBytes(this.source.window, at, key, 0, length);
  }

  /** Whether a whole record, of under 4 GiB, could be at `record`. */
  isRecord(record: number): boolean {
    if (record < HEADER_SIZE || record + PAIR_SIZE > this.recordsEnd) return false;
    const at = this.source.view(record, PAIR_SIZE);
    const { window } = this.source;
    return record + PAIR_SIZE + readUint32(window, at) + readUint32(window, at + 4) <=
      this.recordsEnd;
  }

  /** Makes the record at `record` the last one found, and returns its key's length. */
  readRecord(record: number): number {
    if (record < HEADER_SIZE || record + PAIR_SIZE > this.recordsEnd) {
      throw new DamageError(`a record at byte ${record} lies outside the records`);
    }
    const at = this.source.view(record, PAIR_SIZE);
    let keyLength = readUint32(this.source.window, at);
    this.valueLength = readUint32(this.source.window, at + 4);
    if (keyLength > MAX_KEY_LENGTH && this.isWide) {
      this.valueLength += TWO_32 * (keyLength >>> KEY_LENGTH_BITS);
      keyLength &= MAX_KEY_LENGTH;
    }
    this.valuePosition = record + PAIR_SIZE + keyLength;
    if (this.valuePosition + this.valueLength > this.recordsEnd) {
      throw new DamageError(`the record at byte ${record} runs past the last one`);
    }
    return keyLength;
  }

  /** Looks up a whole key. */
  has(key: Uint8Array): boolean {
    return this.find(key, key.length, hashBytes(HASH_SEED, key, 0, key.length));
  }

  /** A copy of the first value stored under `key`. A value longer than `limit` is damage. */
  get(key: Uint8Array, limit = Infinity): Uint8Array<ArrayBuffer> | undefined {
    if (!this.has(key)) return undefined;
    if (this.valueLength > limit) {
      throw new DamageError(`a record holds ${this.valueLength} bytes, where ${limit} is the most`);
    }
    return this.read(this.valuePosition, this.valueLength);
  }

  /** A copy of bytes of the file. */
  read(position: number, length: number): Uint8Array<ArrayBuffer> {
    const bytes = new Uint8Array(length);
    this.source.copy(position, length, bytes, 0);
    return bytes;
  }

  /** Calls `visit` for each record in file order, as the last one found. Its key follows a pair. */
  forEachRecord(visit: (record: number, keyLength: number) => void): void {
    for (let record = HEADER_SIZE; record < this.recordsEnd;) {
      const keyLength = this.readRecord(record);
      const next = this.valuePosition + this.valueLength;
      visit(record, keyLength);
      record = next;
    }
  }
}

/** A function of its own, which V8 compiles quickly: a cold start runs it on every slot. */
function markPages(
  slots: Uint8Array,
  at: number,
  end: number,
  highMask: number,
  pages: Int32Array,
) {
  for (; at + PAIR_SIZE <= end; at += PAIR_SIZE) {
    const page = (readInt32(slots, at + 4) >>> PAGE_BITS) +
      (readInt32(slots, at) & highMask) * (1 << 32 - PAGE_BITS);
    if (page >>> 5 < pages.length) pages[page >>> 5] |= 1 << page;
  }
}
