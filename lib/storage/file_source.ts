// Bytes read by position from an open file.

import { copyBytes } from "../bytes.ts";
import { addressOf } from "../system/cached_reads.ts";
import { libc, systemError, toWord } from "../system/libc.ts";
import { readsBlock } from "./misses.ts";
import { FRAME_SIZE, MOST_FRAMES, PAGE_SIZE, pageCache, pageOf } from "./page_cache.ts";
import { recordCache, SPAN_AFTER, SPAN_BEFORE } from "./record_cache.ts";
import { ByteSource, shortened } from "./source.ts";

/** A longer read would push too many pages out of the cache. */
const LONGEST_PAGED_COPY = 4 * PAGE_SIZE;

/**
 * Uses the page cache for all of a file while there is room, else only for its hash tables. Its
 * records, which would push the tables out, then go through the record cache.
 */
export class FileSource extends ByteSource {
  readonly #file: Deno.FsFile | null;
  readonly #frameCount: number;
  readonly #firstFrame: number;
  readonly #firstLine: number;

  /**
   * Takes over a `Deno.open` file, unless it `borrows` it. A descriptor is always borrowed; on
   * that a read is one syscall, not two.
   */
  constructor(file: Deno.FsFile | number, size: number, readonly borrows = false) {
    super(size, SPAN_AFTER);
    this.#file = typeof file === "number" ? null : file;
    if (typeof file === "number") this.descriptor = file;
    this.#frameCount = Math.min(MOST_FRAMES, pageOf(size) + 1);
    this.#firstFrame = pageCache.admit(this.#frameCount);
    this.#firstLine = recordCache.admit(size);
  }

  #isPaged(position: number): boolean {
    return position >= this.tablesStart ||
      (this.size <= MOST_FRAMES * PAGE_SIZE && !pageCache.isCrowded);
  }

  view(position: number, length: number): number {
    const within = position & (PAGE_SIZE - 1);
    if (this.#isPaged(position) && within + length <= FRAME_SIZE) {
      this.window = pageCache.frames;
      return this.#loadPage(pageOf(position)) + within;
    }
    if (length > SPAN_AFTER) {
      this.window = new Uint8Array(length);
      this.#read(position, this.window);
      return 0;
    }
    this.window = recordCache.bytes;
    const offset = recordCache.findInLast(this.serial, position, length);
    return offset >= 0 ? offset : this.#loadRecord(position, length);
  }

  copy(position: number, length: number, target: Uint8Array, offset: number): void {
    const cached = recordCache.findInLast(this.serial, position, length);
    if (cached >= 0) copyBytes(recordCache.bytes, cached, length, target, offset);
    else if (this.#isPaged(position) && length <= LONGEST_PAGED_COPY) {
      for (let done = 0, count; done < length; done += count) {
        const within = (position + done) & (PAGE_SIZE - 1);
        const start = this.#loadPage(pageOf(position + done)) + within;
        count = Math.min(length - done, FRAME_SIZE - within);
        copyBytes(pageCache.frames, start, count, target, offset + done);
      }
    } else this.#read(position, target.subarray(offset, offset + length));
  }

  copyToAddress(position: number, length: number, address: number): boolean {
    const isCached = recordCache.findInLast(this.serial, position, length) >= 0 ||
      (this.#isPaged(position) && length <= LONGEST_PAGED_COPY);
    return !isCached && !readsBlock() && this.tryReadingAll(position, length, address);
  }

  #loadRecord(position: number, length: number): number {
    const offset = recordCache.findLine(this.serial, this.#firstLine, position, length);
    if (offset >= 0) return offset;
    const start = Math.max(0, position - SPAN_BEFORE);
    const span = recordCache.clearSpan(this.size - start);
    this.#read(start, span);
    return recordCache.keepSpan(this.serial, this.#firstLine, start, start + span.length, position);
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
    if (!readsBlock() && this.tryReadingAll(position, target.length, addressOf(target))) return;
    if (target.length > 0) readAt(this.#file ?? this.descriptor, position, target);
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
