// Bytes read by position from an open file.

import { copyBytes } from "../bytes.ts";
import { addressOf, readCached } from "../system/cached_reads.ts";
import { libc, systemError, toWord } from "../system/libc.ts";
import { disk } from "./disk.ts";
import { FRAME_SIZE, MOST_FRAMES, PAGE_SIZE, pageCache, pageOf } from "./page_cache.ts";
import { NEAR_BEFORE } from "./read_ahead.ts";
import { ByteSource, shortened } from "./source.ts";

/** A path's record has its header block just before it and its body just after: one read has all. */
const NEAR_SIZE = NEAR_BEFORE + 4352;
/** The bytes around the record that was read last, of the source with this serial number. */
const near = { bytes: new Uint8Array(NEAR_SIZE), serial: 0, start: 0, end: 0 };

/**
 * Caches all of a file while there is room, else the pages of its hash tables. Its records would
 * only push those out, so just the last one's neighbourhood is kept.
 */
export class FileSource extends ByteSource {
  readonly #file: Deno.FsFile | null;
  readonly #frameCount: number;
  readonly #firstFrame: number;

  /**
   * Takes over a `Deno.open` file, unless it `borrows` it. A descriptor is always borrowed; on
   * that a read is one syscall, not two.
   */
  constructor(file: Deno.FsFile | number, size: number, readonly borrows = false) {
    super(size);
    this.#file = typeof file === "number" ? null : file;
    if (typeof file === "number") this.descriptor = file;
    this.#frameCount = Math.min(MOST_FRAMES, pageOf(size) + 1);
    this.#firstFrame = pageCache.admit(this.#frameCount);
  }

  #isPaged(position: number): boolean {
    return position >= this.tablesStart ||
      (this.size <= MOST_FRAMES * PAGE_SIZE && !pageCache.isCrowded);
  }

  protected override get recordReach(): number {
    return NEAR_SIZE - NEAR_BEFORE;
  }

  #isNear(position: number, length: number): boolean {
    return near.serial === this.serial && position >= near.start && position + length <= near.end;
  }

  view(position: number, length: number): number {
    const within = position & (PAGE_SIZE - 1);
    if (this.#isPaged(position) && within + length <= FRAME_SIZE) {
      this.window = pageCache.frames;
      return this.#loadPage(pageOf(position)) + within;
    }
    if (length > NEAR_SIZE - NEAR_BEFORE) {
      this.window = new Uint8Array(length);
      this.#read(position, this.window);
      return 0;
    }
    if (!this.#isNear(position, length)) this.#loadNear(position);
    this.window = near.bytes;
    return position - near.start;
  }

  copy(position: number, length: number, target: Uint8Array, offset: number): void {
    if (this.#isNear(position, length)) {
      copyBytes(near.bytes, position - near.start, length, target, offset);
    } else if (
      this.#isPaged(position) && length <= 4 * PAGE_SIZE
    ) {
      for (let done = 0, count; done < length; done += count) {
        const within = (position + done) & (PAGE_SIZE - 1);
        const start = this.#loadPage(pageOf(position + done)) + within;
        count = Math.min(length - done, FRAME_SIZE - within);
        copyBytes(pageCache.frames, start, count, target, offset + done);
      }
    } else this.#read(position, target.subarray(offset, offset + length));
  }

  #loadNear(position: number): void {
    const start = Math.max(0, position - NEAR_BEFORE);
    const length = Math.min(NEAR_SIZE, this.size - start);
    near.serial = 0;
    this.#read(start, length === NEAR_SIZE ? near.bytes : near.bytes.subarray(0, length));
    near.serial = this.serial;
    near.start = start;
    near.end = start + length;
  }

  #loadPage(page: number): number {
    const { tags } = pageCache;
    const frame = (this.#firstFrame + page) & pageCache.mask;
    const start = frame * FRAME_SIZE;
    if (tags[2 * frame] !== this.serial || tags[2 * frame + 1] !== page) {
      tags[2 * frame] = 0;
      const position = page * PAGE_SIZE;
      const length = Math.min(FRAME_SIZE, this.size - position);
      this.#read(position, pageCache.frames.subarray(start, start + length));
      tags[2 * frame] = this.serial;
      tags[2 * frame + 1] = page;
    }
    return start;
  }

  #read(position: number, target: Uint8Array): void {
    let done = 0;
    while (done < target.length && disk.refusesToWait && this.tellsAbsence) {
      const address = addressOf(target) + done;
      const count = readCached(this.descriptor, address, target.length - done, position + done);
      if (this.hasRead(count, position + done, target.length - done)) done += count;
    }
    if (done < target.length) readAt(this.#file ?? this.descriptor, position, target);
  }

  protected override close(): void {
    super.close();
    pageCache.dismiss(this.#frameCount);
    if (!this.borrows) this.#file?.close();
  }
}

/** Fills `target` from a file or a descriptor. */
export function readAt(file: Deno.FsFile | number, position: number, target: Uint8Array): void {
  if (typeof file !== "number") {
    file.seekSync(position, Deno.SeekMode.Start);
    return readFully(file, target);
  }
  const bytes = target as Uint8Array<ArrayBuffer>;
  const count = libc().pread(file, bytes, BigInt(bytes.length >>> 0), toWord(position));
  if (count === target.length) return;
  if (count <= 0) throw count < 0 ? systemError("pread") : shortened();
  readAt(file, position + count, target.subarray(count));
}

/** Fills `target` from the file's offset on. */
export function readFully(file: Deno.FsFile, target: Uint8Array): void {
  for (let done = 0; done < target.length;) {
    const count = file.readSync(target.subarray(done));
    if (!count) throw shortened();
    done += count;
  }
}
