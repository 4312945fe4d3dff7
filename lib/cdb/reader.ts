import { readInt32, readUint32, sameBytes } from "../bytes.ts";
import { effort } from "../effort.ts";
import {
  DamageError,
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
import type { ByteSource } from "./source.ts";

const SIXTEEN_PROBES_MICROSECONDS = 0.2;

/** How much a lookup wants. */
export const Want = {
  RECORD: 0,
  /** What follows the record will likely be read too. */
  BODY: 1,
  /** Only `candidate`, for which no record is read. */
  CANDIDATE: 2,
} as const;
/** One of {@link Want}. */
export type Want = typeof Want[keyof typeof Want];

/** Finds records. Every position that it reads or reports is checked against the file's size. */
export class CdbReader {
  /** Where the value of the last record found lies in the source. */
  valuePosition = 0;
  valueLength = 0;
  /** Where the first record with a key's hash lies, which is nearly always the key's own. */
  candidate = 0;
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
    this.slotCount = (end - start) / PAIR_SIZE;
    this.isWide = isWide;
    this.#tables = tables;
  }

  /** Looks up `key[0..length)`, whose hash is `hash`, and sets `valuePosition` and `valueLength`. */
  find(key: Uint8Array, length: number, hash: number, want: Want = Want.RECORD): boolean {
    if (this.isWide) return this.#findWide(key, length, hash, want);
    const source = this.source;
    const table = (hash & (TABLE_COUNT - 1)) * 2;
    const slots = this.#tables[table + 1];
    let slot = slots === 0 ? 0 : firstPlainSlot(hash, slots);
    for (let probes = 0; probes < slots; probes++) {
      const at = source.view(this.#tables[table] + slot * PAIR_SIZE, PAIR_SIZE);
      const record = readUint32(source.window, at + 4);
      if (record === 0) return false;
      if (readInt32(source.window, at) === hash && this.leadsTo(record, key, length, want)) {
        return true;
      }
      if (++slot === slots) slot = 0;
      if ((probes & 15) === 15) effort.spend(SIXTEEN_PROBES_MICROSECONDS);
    }
    return false;
  }

  #findWide(key: Uint8Array, length: number, hash: number, want: Want): boolean {
    const source = this.source;
    const table = (hash & (TABLE_COUNT - 1)) * 2;
    const slots = this.#tables[table + 1];
    let slot = firstWideSlot(hash, slots);
    for (let probes = 0; probes < slots; probes++) {
      const at = source.view(this.#tables[table] + slot * PAIR_SIZE, PAIR_SIZE);
      const first = readInt32(source.window, at);
      const record = readUint32(source.window, at + 4) + TWO_32 * (first & HIGH_MASK);
      if (record === 0) return false;
      if (((first ^ hash) & ~HIGH_MASK) === 0 && this.leadsTo(record, key, length, want)) {
        return true;
      }
      if (++slot === slots) slot = 0;
      if ((probes & 15) === 15) effort.spend(SIXTEEN_PROBES_MICROSECONDS);
    }
    return false;
  }

  /** Where the lookup of a hash begins. */
  firstSlotOf(hash: number): number {
    const table = (hash & (TABLE_COUNT - 1)) * 2;
    const slots = this.#tables[table + 1];
    const slot = slots && (this.isWide ? firstWideSlot : firstPlainSlot)(hash, slots);
    return this.#tables[table] + slot * PAIR_SIZE;
  }

  /** Whether a lookup ends at `record`, to which a slot with the key's hash points. */
  leadsTo(record: number, key: Uint8Array, length: number, want: Want): boolean {
    if (want === Want.BODY) this.source.expectRecord(record);
    else if (want === Want.CANDIDATE) this.candidate = record;
    if (want === Want.CANDIDATE || this.matches(record, key, length)) return true;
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
