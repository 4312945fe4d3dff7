import { copyBytes, writeByteString } from "../bytes.ts";
import { readFully } from "../storage/file_source.ts";
import {
  HASH_SEED,
  hashBytes,
  HEADER_SIZE,
  KEY_LENGTH_BITS,
  MAX_FILE_SIZE,
  MAX_KEY_LENGTH,
  MAX_PLAIN_SIZE,
  PAIR_SIZE,
  TABLE_COUNT,
  TWO_32,
} from "./format.ts";
import { encodeHeader } from "./header.ts";
import { SLOTS_PER_RECORD, TableBuilder } from "./table_builder.ts";

/** Bytes, or a byte string. */
export type Data = Uint8Array | string;

const BUFFER_SIZE = 256 * 1024;

/** The file would need positions that even the wide form cannot hold. */
export class TooLargeError extends Error {
  constructor() {
    super("it would pass 16 TiB, the most that an archive can hold");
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
  readonly #tables = Array.from({ length: TABLE_COUNT }, (_, number) => new TableBuilder(number));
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

  /** Begins a record whose value follows through `append`. */
  begin(key: Data, valueLength: number, keyLength = key.length): number {
    this.#requireWholeRecord();
    const record = this.size;
    const keySpace = PAIR_SIZE + keyLength;
    if (keyLength > MAX_KEY_LENGTH) throw new Error("a key would pass 1 MiB");
    if (record + keySpace + valueLength + tablesSize(this.#count + 1) > MAX_FILE_SIZE) {
      throw new TooLargeError();
    }
    this.#recordEnd = record + keySpace + valueLength;

    this.#makeRoom(keySpace);
    const high = Math.floor(valueLength / TWO_32) << KEY_LENGTH_BITS;
    this.#numbers.setUint32(this.#buffered, high | keyLength, true);
    this.#numbers.setUint32(this.#buffered + 4, valueLength, true);
    this.#buffered += PAIR_SIZE;
    this.#put(key, keyLength);

    const hash = hashBytes(HASH_SEED, this.#buffer, this.#buffered - keyLength, this.#buffered);
    this.#tables[hash & (TABLE_COUNT - 1)].add(hash, record);
    this.#count++;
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

  /** Writes the tables and the header: in the plain form if that will do, unless it `mustBeWide`. */
  finish(mustBeWide = false): void {
    this.#requireWholeRecord();
    const start = this.size;
    const isWide = mustBeWide || start + tablesSize(this.#count) > MAX_PLAIN_SIZE;
    for (const table of this.#tables) {
      const slots = table.build(isWide);
      this.append(slots);
      // Left to the collector, a hundred megabytes of these would pile up.
      slots.buffer.transfer(0);
    }
    this.#flush();
    this.#file.seekSync(0, Deno.SeekMode.Start);
    const counts = this.#tables.map(({ slotCount }) => slotCount);
    writeFully(this.#file, encodeHeader(isWide, start, counts));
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

function tablesSize(records: number): number {
  return records * SLOTS_PER_RECORD * PAIR_SIZE;
}
