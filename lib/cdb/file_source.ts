// Bytes read by position from an open file.

import { copyBytes, EMPTY } from "../bytes.ts";
import { libc, systemError } from "../system/libc.ts";
import { allocateShared, bufferOf, releaseShared, type SharedMemory } from "../system/memory.ts";
import { DamageError } from "./format.ts";
import { ByteSource } from "./source.ts";

const PAGE_BITS = 12;
const PAGE_SIZE = 1 << PAGE_BITS;
/** Each cached page runs on into the next, so that short views never straddle two. */
const FRAME_SIZE = PAGE_SIZE + 256;
const FRAME_COUNT = 4096;
/** A path's record has its header block just before it and its body just after: one read has all. */
const NEAR_BEFORE = 256;
const NEAR_SIZE = NEAR_BEFORE + 4352;

/**
 * Keeps at most 17 MiB: all of a file that small, else the pages of its hash tables. The records
 * of a larger file would only push those out, so just the last one's neighbourhood is kept.
 */
export class FileSource extends ByteSource {
  readonly #file: Deno.FsFile | null;
  readonly #memory: SharedMemory;
  readonly #pageInFrame = new Int32Array(FRAME_COUNT).fill(-1);
  #frames: Uint8Array;
  readonly #near = new Uint8Array(NEAR_SIZE);
  #nearStart = 0;
  #nearEnd = 0;

  /** Takes over a `Deno.open` file, or borrows a descriptor, on which a read is one syscall, not two. */
  constructor(file: Deno.FsFile | number, size: number) {
    super(size);
    this.#file = typeof file === "number" ? null : file;
    if (typeof file === "number") this.descriptor = file;
    this.#memory = allocateShared(Math.min(FRAME_COUNT, (size >>> PAGE_BITS) + 1) * FRAME_SIZE);
    this.#frames = new Uint8Array(bufferOf(this.#memory));
  }

  #isPaged(position: number): boolean {
    return position >= this.tablesStart || this.size <= FRAME_COUNT * PAGE_SIZE;
  }

  view(position: number, length: number): number {
    const within = position & (PAGE_SIZE - 1);
    if (this.#isPaged(position) && within + length <= FRAME_SIZE) {
      this.window = this.#frames;
      return this.#loadPage(position >>> PAGE_BITS) + within;
    }
    if (length > NEAR_SIZE - NEAR_BEFORE) {
      this.window = new Uint8Array(length);
      this.#read(position, this.window);
      return 0;
    }
    if (position < this.#nearStart || position + length > this.#nearEnd) this.#loadNear(position);
    this.window = this.#near;
    return position - this.#nearStart;
  }

  copy(position: number, length: number, target: Uint8Array, offset: number): void {
    if (position >= this.#nearStart && position + length <= this.#nearEnd) {
      copyBytes(this.#near, position - this.#nearStart, length, target, offset);
    } else if (this.#isPaged(position) && length <= 4 * PAGE_SIZE) {
      for (let done = 0, count; done < length; done += count) {
        const within = (position + done) & (PAGE_SIZE - 1);
        const start = this.#loadPage((position + done) >>> PAGE_BITS) + within;
        count = Math.min(length - done, FRAME_SIZE - within);
        copyBytes(this.#frames, start, count, target, offset + done);
      }
    } else this.#read(position, target.subarray(offset, offset + length));
  }

  #loadNear(position: number): void {
    const start = Math.max(0, position - NEAR_BEFORE);
    const length = Math.min(NEAR_SIZE, this.size - start);
    this.#nearEnd = 0;
    this.#read(start, length === NEAR_SIZE ? this.#near : this.#near.subarray(0, length));
    this.#nearStart = start;
    this.#nearEnd = start + length;
  }

  #loadPage(page: number): number {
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
    if (this.#file !== null) {
      this.#file.seekSync(position, Deno.SeekMode.Start);
      return readFully(this.#file, target);
    }
    const bytes = target as Uint8Array<ArrayBuffer>;
    const count = libc().pread(this.descriptor, bytes, BigInt(bytes.length), BigInt(position));
    if (count === target.length) return;
    if (count <= 0) throw count < 0 ? systemError("pread") : shortened();
    this.#read(position + count, target.subarray(count));
  }

  protected override close(): void {
    super.close();
    this.#frames = EMPTY;
    releaseShared(this.#memory);
    this.#file?.close();
  }
}

function shortened(): DamageError {
  return new DamageError("the file became shorter while it was open");
}

/** Fills `target` from the file's offset on. */
export function readFully(file: Deno.FsFile, target: Uint8Array): void {
  for (let done = 0; done < target.length;) {
    const count = file.readSync(target.subarray(done));
    if (!count) throw shortened();
    done += count;
  }
}
