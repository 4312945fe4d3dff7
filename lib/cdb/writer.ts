import { copyBytes, writeByteString } from "../bytes.ts";
import {
  HASH_SEED,
  hashBytes,
  HEADER_SIZE,
  MAX_FILE_SIZE,
  PAIR_SIZE,
  TABLE_COUNT,
} from "./format.ts";
import { readFully } from "./file_source.ts";

/** Bytes, or a byte string. */
export type Data = Uint8Array | string;

const BUFFER_SIZE = 256 * 1024;
/** Each record gets two slots, so that tables stay half empty. */
const SLOTS_PER_RECORD = 2;

/** The file would need positions that 32 bits cannot hold. */
export class TooLargeError extends Error {
  constructor() {
    super("it would pass 4 GiB, the most that a CDB file can hold");
  }
}

/** Writes all of `bytes` at the file's offset. */
export function writeFully(file: Deno.FsFile, bytes: Uint8Array): void {
  for (let done = 0; done < bytes.length;) done += file.writeSync(bytes.subarray(done));
}

/** Streams records to a file. Only a hash and a position for each record stay in memory. */
export class CdbWriter {
  readonly #file: Deno.FsFile;
  #buffer = new Uint8Array(BUFFER_SIZE);
  #numbers = new DataView(this.#buffer.buffer);
  #buffered = HEADER_SIZE;
  #flushed = 0;
  /** Where the record under way must end. */
  #recordEnd = HEADER_SIZE;
  /** A hash and a position for each record. */
  #records = new Uint32Array(1024);
  #count = 0;

  /** `file` must be empty, and open for reading and writing. The caller closes it. */
  constructor(file: Deno.FsFile) {
    this.#file = file;
  }

  /** How many bytes have been written. */
  get size(): number {
    return this.#flushed + this.#buffered;
  }

  /** Adds a record, and returns its value's position. The key is its first `keyLength` bytes. */
  add(key: Data, value: Data, keyLength = key.length): number {
    const position = this.begin(key, value.length, keyLength);
    this.append(value);
    return position;
  }

  /** Like `add`, for a value that follows through `append`. */
  begin(key: Data, valueLength: number, keyLength = key.length): number {
    this.#requireWholeRecord();
    const record = this.size;
    const keySpace = PAIR_SIZE + keyLength;
    const tablesSize = (this.#count + 1) * SLOTS_PER_RECORD * PAIR_SIZE;
    if (record + keySpace + valueLength + tablesSize > MAX_FILE_SIZE) throw new TooLargeError();
    this.#recordEnd = record + keySpace + valueLength;

    this.#makeRoom(keySpace);
    this.#numbers.setUint32(this.#buffered, keyLength, true);
    this.#numbers.setUint32(this.#buffered + 4, valueLength, true);
    this.#buffered += PAIR_SIZE;
    this.#put(key, keyLength);

    if (2 * this.#count === this.#records.length) {
      const larger = new Uint32Array(2 * this.#records.length);
      larger.set(this.#records);
      this.#records = larger;
    }
    const end = this.#buffered;
    this.#records[2 * this.#count] = hashBytes(HASH_SEED, this.#buffer, end - keyLength, end);
    this.#records[2 * this.#count++ + 1] = record;
    return record + keySpace;
  }

  /** Adds to the value of the record under way. */
  append(data: Data): void {
    if (typeof data !== "string" && data.length > BUFFER_SIZE / 4) {
      this.#flush();
      writeFully(this.#file, data);
      this.#flushed += data.length;
    } else {
      this.#makeRoom(data.length);
      this.#put(data, data.length);
    }
  }

  /** A copy of bytes that were written. */
  read(position: number, length: number): Uint8Array {
    const start = position - this.#flushed;
    if (start >= 0) return this.#buffer.slice(start, start + length);
    this.#flush();
    const bytes = new Uint8Array(length);
    this.#file.seekSync(position, Deno.SeekMode.Start);
    readFully(this.#file, bytes);
    this.#file.seekSync(this.#flushed, Deno.SeekMode.Start);
    return bytes;
  }

  /** Writes the tables and the pointers to them. */
  finish(): void {
    this.#requireWholeRecord();
    const header = new DataView(new ArrayBuffer(HEADER_SIZE));
    this.#recordsByTable().forEach((records, table) => {
      const slots = fillTable(records);
      header.setUint32(table * PAIR_SIZE, this.size, true);
      header.setUint32(table * PAIR_SIZE + 4, slots.length / PAIR_SIZE, true);
      this.append(slots);
    });
    this.#flush();
    this.#file.seekSync(0, Deno.SeekMode.Start);
    writeFully(this.#file, new Uint8Array(header.buffer));
  }

  /** A counting sort. It is stable, so the first of two equal keys is found first. */
  #recordsByTable(): Uint32Array[] {
    const records = this.#records.subarray(0, 2 * this.#count);
    const filled = new Uint32Array(TABLE_COUNT);
    for (let i = 0; i < records.length; i += 2) filled[records[i] & (TABLE_COUNT - 1)] += 2;
    const tables = Array.from(filled, (length) => new Uint32Array(length));
    filled.fill(0);
    for (let i = 0; i < records.length; i += 2) {
      const table = records[i] & (TABLE_COUNT - 1);
      tables[table][filled[table]++] = records[i];
      tables[table][filled[table]++] = records[i + 1];
    }
    return tables;
  }

  #requireWholeRecord(): void {
    if (this.size !== this.#recordEnd) throw new Error("a value does not have its stated length");
  }

  #put(data: Data, length: number): void {
    if (typeof data !== "string") copyBytes(data, 0, length, this.#buffer, this.#buffered);
    else writeByteString(data.slice(0, length), this.#buffer, this.#buffered);
    this.#buffered += length;
  }

  #makeRoom(length: number): void {
    if (this.#buffered + length <= this.#buffer.length) return;
    this.#flush();
    if (length <= this.#buffer.length) return;
    this.#buffer = new Uint8Array(length);
    this.#numbers = new DataView(this.#buffer.buffer);
  }

  #flush(): void {
    writeFully(this.#file, this.#buffer.subarray(0, this.#buffered));
    this.#flushed += this.#buffered;
    this.#buffered = 0;
  }
}

/** The slots of one table, from its pairs of hash and position. */
function fillTable(records: Uint32Array): Uint8Array {
  const count = records.length / 2 * SLOTS_PER_RECORD;
  const slots = new DataView(new ArrayBuffer(count * PAIR_SIZE));
  for (let i = 0; i < records.length; i += 2) {
    let slot = (records[i] >>> 8) % count;
    while (slots.getUint32(slot * PAIR_SIZE + 4) !== 0) if (++slot === count) slot = 0;
    slots.setUint32(slot * PAIR_SIZE, records[i], true);
    slots.setUint32(slot * PAIR_SIZE + 4, records[i + 1], true);
  }
  return new Uint8Array(slots.buffer);
}
