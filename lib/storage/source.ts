// The bytes of one archive, however they are stored. All layers above read through this class.

import { EMPTY } from "../bytes.ts";
import { assume, DamageError } from "../errors.ts";
import { fetchAhead, MOST_COUNTED, readCached } from "../system/cached_reads.ts";
import { Errno, libc, systemError } from "../system/libc.ts";
import { scratchAddress } from "../system/scratch.ts";
import { readsBlock, recordMiss } from "./misses.ts";
import { PAGE_SIZE } from "./page_cache.ts";
import { ColdPrefetch } from "./prefetch/cold.ts";
import { fetchBody, keepAheadOfBody } from "./prefetch/long_bodies.ts";
import { NO_PREFETCH } from "./prefetch/none.ts";
import type { PrefetchedSource, PrefetchPolicy, SlotReader } from "./prefetch/policy.ts";

/** The file system, the kernel or a filter does not allow non-blocking reads. */
const UNSUPPORTED: readonly number[] = [Errno.EOPNOTSUPP, Errno.ENOSYS, Errno.EINVAL, Errno.EPERM];
/** The last pages of a body may be in memory for the sake of the next file's records. */
const SHARED_TAIL = 2 * PAGE_SIZE;

let lastSerial = 0;

/** Bytes read by position. Callers keep positions within `size`. Any read may throw `MISS`. */
export abstract class ByteSource implements PrefetchedSource {
  /** Identifies the source in the caches that all sources of a thread share. */
  readonly serial = ++lastSerial;
  /** Holds the bytes that `view` last pointed at. */
  window: Uint8Array = EMPTY;
  /** All of the bytes, if they are in memory or mapped. */
  whole: Uint8Array | null = null;
  /** Where byte 0 is in memory, for the kernel to read; 0 if that is unknown. */
  address = 0;
  /** An OS descriptor of the file, or -1. */
  descriptor = -1;
  /** The CDB reader sets these two, which describe the hash tables. */
  tablesStart = Infinity;
  slots: SlotReader | null = null;
  /** Nothing is prefetched until the first miss. */
  prefetch: PrefetchPolicy = NO_PREFETCH;
  /** Called once the last user has released the source. */
  onClosed: (() => void) | undefined;
  #users = 1;
  #supportsNonBlocking = true;

  constructor(readonly size: number, readonly recordReach = 0) {}

  /** The offset in `window` of `length` bytes. Any later call, on any source, may move them. */
  abstract view(position: number, length: number): number;

  /** Copies bytes into `target`. */
  abstract copy(position: number, length: number, target: Uint8Array, offset: number): void;

  /** Copies bytes to native memory, and allocates nothing. Returns false if `copy` must do it. */
  abstract copyToAddress(position: number, length: number, address: number): boolean;

  /** Throws `MISS` if touching these bytes at their `address` would block. */
  require(_position: number, _length: number): void {}

  /** Throws `MISS` if `sendfile` would likely block. A body is fetched in order, so its end tells. */
  requireEnd(position: number, length: number): void {
    const at = Math.max(position, position + length - SHARED_TAIL);
    if (this.countInMemory(at, 1) === 0 || this.prefetch === NO_PREFETCH) return;
    // An earlier call may have fetched that one page ahead of the rest.
    this.countInMemory(Math.max(position, at - PAGE_SIZE), 1);
  }

  /** Throws `MISS` unless the first `MOST_COUNTED` bytes of a body are in memory. */
  requireStart(position: number, length: number): void {
    const end = position + Math.min(length, MOST_COUNTED);
    for (let count = 1; position < end && count > 0; position += count) {
      count = this.countInMemory(position, end - position);
    }
  }

  isKnownInMemory(_position: number): boolean {
    return false;
  }

  /** Has the disk begin with the rest of a body, from `position` to `end`. */
  prefetchBody(position: number, end: number): void {
    fetchBody(this.descriptor, position, end);
  }

  /** Keeps the disk ahead of a reader that blocks, and so never misses. It began with `prefetchBody`. */
  prefetchMore(before: number, position: number, end: number): void {
    keepAheadOfBody(this.descriptor, before, position, end);
  }

  /** Reads a range to `address`, or throws `MISS`. Returns false if the file allows only blocking reads. */
  protected tryReadingAll(position: number, length: number, address: number): boolean {
    for (let done = 0, count; done < length; done += count) {
      count = this.#readNonBlocking(position + done, length - done, address + done);
      if (count === 0) return false;
    }
    return true;
  }

  /** How many bytes from `position` on are in memory. Throws `MISS` if none is, and gives 0 if unknown. */
  protected countInMemory(position: number, length: number): number {
    if (readsBlock()) return 0;
    return this.#readNonBlocking(position, Math.min(length, MOST_COUNTED), scratchAddress());
  }

  /**
   * Reads to `address` what the kernel has in memory, and returns a count. Throws `MISS` if the
   * first byte is not there. Returns 0 if this file allows only blocking reads.
   */
  #readNonBlocking(position: number, length: number, address: number): number {
    if (!this.#supportsNonBlocking || this.descriptor < 0) return 0;
    const count = readCached(this.descriptor, address, length, position);
    if (count > 0) return count;
    if (count === -Errno.EAGAIN) throw this.#startFetching(position, length);
    if (count === 0) this.#checkNotShortened(position);
    else if (!UNSUPPORTED.includes(-count)) throw systemError("preadv2", -count);
    this.#supportsNonBlocking = false;
    return 0;
  }

  #startFetching(position: number, length: number): Error {
    if (this.prefetch === NO_PREFETCH) this.prefetch = new ColdPrefetch(this);
    this.prefetch.onMiss(position);
    fetchAhead(this.descriptor, position, position + length);
    return recordMiss(this, position);
  }

  /** Linux 5.9 and 5.10 can report the end of a file too early (readv(2)), so a plain read decides. */
  #checkNotShortened(position: number): void {
    const count = libc().pread(this.descriptor, new Uint8Array(1), 1n, BigInt(position));
    if (count <= 0) throw count < 0 ? systemError("pread") : shortened();
  }

  /** Throws unless these bytes can be read. Past its end, or once it is closed, lies other memory. */
  checkRange(position: number, length: number): void {
    assume(
      this.#users > 0 && position >= 0 && length >= 0 && position + length <= this.size,
      "a body lies outside its archive",
    );
  }

  /** Whether anyone but its maker holds it. */
  get isInUse(): boolean {
    return this.#users > 1;
  }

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
    this.whole &&= EMPTY;
  }
}

/** What a read throws that ends before the size that the file had. */
export function shortened(): DamageError {
  return new DamageError("the file became shorter while it was open");
}
