// Where a database's bytes come from.

import { copyBytes, EMPTY } from "../bytes.ts";
import { allocateShared, bufferOf, releaseShared, type SharedMemory } from "../system/memory.ts";
import { DamageError } from "./format.ts";

/** Bytes read by position. Callers keep positions within `size`. */
export abstract class ByteSource {
  /** Holds the bytes that `view` last pointed at. */
  window: Uint8Array = EMPTY;
  /** Whether `window` is the whole source, and so stays valid. */
  resident = false;
  /** Where byte 0 is in memory, for the kernel to read; 0 if that is unknown. */
  address = 0;
  /** An OS descriptor of the same bytes, or -1. */
  descriptor = -1;
  /** Called once the last user has released the source. */
  onClosed: (() => void) | undefined;
  #users = 1;

  constructor(readonly size: number) {}

  /** The offset in `window` of `length` bytes. Any later call may move them; read `window` after. */
  abstract view(position: number, length: number): number;

  /** Copies bytes into `target`. */
  abstract copy(position: number, length: number, target: Uint8Array, offset: number): void;

  /** Keeps the source open, until a matching `release`. Its maker holds it once. */
  retain(): void {
    this.#users++;
  }

  release(): void {
    if (--this.#users > 0) return;
    this.close();
    this.onClosed?.();
  }

  protected close(): void {
    this.window = EMPTY;
  }
}

/** Bytes in memory: loaded or mapped. */
export class MemorySource extends ByteSource {
  constructor(bytes: Uint8Array) {
    super(bytes.length);
    this.window = bytes;
    this.resident = true;
  }

  view(position: number): number {
    return position;
  }

  copy(position: number, length: number, target: Uint8Array, offset: number): void {
    copyBytes(this.window, position, length, target, offset);
  }
}

const PAGE_BITS = 12;
const PAGE_SIZE = 1 << PAGE_BITS;
/** Each cached page runs on into the next, so that short views never straddle two. */
const PAGE_OVERLAP = 512;
const FRAME_SIZE = PAGE_SIZE + PAGE_OVERLAP;
const FRAME_COUNT = 4096;

/** Bytes read by position from an open file, through a cache of at most 18 MiB. */
export class FileSource extends ByteSource {
  readonly #file: Deno.FsFile;
  readonly #pageInFrame = new Int32Array(FRAME_COUNT).fill(-1);
  readonly #memory: SharedMemory;
  #frames: Uint8Array;
  #offset = -1;

  /** Takes over `file`. */
  constructor(file: Deno.FsFile, size: number) {
    super(size);
    this.#file = file;
    this.#memory = allocateShared(Math.min(FRAME_COUNT, (size >>> PAGE_BITS) + 1) * FRAME_SIZE);
    this.#frames = new Uint8Array(bufferOf(this.#memory));
  }

  view(position: number, length: number): number {
    const within = position & (PAGE_SIZE - 1);
    if (within + length <= FRAME_SIZE) {
      this.window = this.#frames;
      return this.#load(position >>> PAGE_BITS) + within;
    }
    this.window = new Uint8Array(length);
    this.#read(position, this.window);
    return 0;
  }

  copy(position: number, length: number, target: Uint8Array, offset: number): void {
    const page = position >>> PAGE_BITS;
    const within = position & (PAGE_SIZE - 1);
    const cached = this.#pageInFrame[page % FRAME_COUNT] === page;
    // Only a file that fits the cache gains from keeping its bodies there.
    const keep = this.size <= FRAME_COUNT * PAGE_SIZE && length <= 4 * PAGE_SIZE;
    if (!keep && !(cached && within + length <= FRAME_SIZE)) {
      return this.#read(position, target.subarray(offset, offset + length));
    }
    const count = Math.min(length, FRAME_SIZE - within);
    copyBytes(this.#frames, this.#load(page) + within, count, target, offset);
    if (count < length) this.copy(position + count, length - count, target, offset + count);
  }

  #load(page: number): number {
    const frame = page % FRAME_COUNT;
    const start = frame * FRAME_SIZE;
    if (this.#pageInFrame[frame] !== page) {
      this.#pageInFrame[frame] = -1;
      const position = page * PAGE_SIZE;
      const length = Math.min(FRAME_SIZE, this.size - position);
      this.#read(position, this.#frames.subarray(start, start + length));
      this.#pageInFrame[frame] = page;
    }
    return start;
  }

  #read(position: number, target: Uint8Array): void {
    if (this.#offset !== position) this.#file.seekSync(position, Deno.SeekMode.Start);
    this.#offset = -1;
    readFully(this.#file, target);
    this.#offset = position + target.length;
  }

  protected override close(): void {
    super.close();
    this.#frames = EMPTY;
    releaseShared(this.#memory);
    this.#file.close();
  }
}

/** Fills `target` from the file's offset on. */
export function readFully(file: Deno.FsFile, target: Uint8Array): void {
  for (let done = 0; done < target.length;) {
    const count = file.readSync(done === 0 ? target : target.subarray(done));
    if (!count) throw new DamageError("the file became shorter while it was open");
    done += count;
  }
}
