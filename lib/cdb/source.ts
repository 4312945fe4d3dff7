// Where a database's bytes come from.

import { copyBytes, EMPTY } from "../bytes.ts";
import { assume } from "../errors.ts";
import { countCached, fetchAhead, MOST_COUNTED, stopGuessing } from "../system/cached_reads.ts";
import { Errno, libc, systemError } from "../system/libc.ts";
import { BodyGuess } from "./body_guess.ts";
import { disk } from "./disk.ts";
import { DamageError } from "./format.ts";
import { PAGE_SIZE } from "./page_cache.ts";
import { fetchFrom, fetchOn, fetchSlots, NEAR_BEFORE } from "./read_ahead.ts";

/** The file system, the kernel or a filter does not allow reads that cannot wait. */
const UNSUPPORTED: readonly number[] = [Errno.EOPNOTSUPP, Errno.ENOSYS, Errno.EINVAL, Errno.EPERM];
/** The last pages of a body may be in memory for the sake of the next file's records. */
const SHARED_TAIL = 2 * PAGE_SIZE;

/** Given an index past 2^31, V8 discards a function's compiled code, again and again. */
const WINDOW_STEP = 2 ** 30;

let lastSerial = 0;

/** Bytes read by position. Callers keep positions within `size`. Any read may throw `ABSENT`. */
export abstract class ByteSource {
  /** Tells it from every other source of this thread, in the caches that they share. */
  readonly serial = ++lastSerial;
  /** Holds the bytes that `view` last pointed at. */
  window: Uint8Array = EMPTY;
  /** All of the bytes, if they are in memory or mapped. */
  whole: Uint8Array | null = null;
  /** Where byte 0 is in memory, for the kernel to read; 0 if that is unknown. */
  address = 0;
  /** An OS descriptor of the same bytes, or -1. */
  descriptor = -1;
  /** Where the hash tables begin, which are the bytes most worth keeping. The reader sets it. */
  tablesStart = Infinity;
  /** Called once the last user has released the source. */
  onClosed: (() => void) | undefined;
  #users = 1;
  #mayTell = true;
  /** Null until something has been missed. */
  #guess: BodyGuess | null = null;

  constructor(readonly size: number) {}

  /** The offset in `window` of `length` bytes. Any later call, on any source, may move them. */
  abstract view(position: number, length: number): number;

  /** Copies bytes into `target`. */
  abstract copy(position: number, length: number, target: Uint8Array, offset: number): void;

  /** Throws `ABSENT` if touching these bytes at their `address` would have to wait. */
  require(_position: number, _length: number): void {}

  /** Reads to `address`, unless the bytes can be touched at their own. Says whether it did. */
  readIfUnseen(_position: number, _length: number, _address: number): boolean {
    return false;
  }

  /** Like `require`, for a read through the descriptor. A body is fetched in order, so its end tells. */
  probe(position: number, length: number): void {
    if (!disk.refusesToWait || !this.tellsAbsence) return;
    const at = Math.max(position, position + length - SHARED_TAIL);
    if (!this.hasRead(countCached(this.descriptor, 1, at), at, 1) || !this.#guess) return;
    // An earlier probe may have fetched that one page ahead of the rest.
    const before = Math.max(position, at - PAGE_SIZE);
    this.hasRead(countCached(this.descriptor, 1, before), before, 1);
  }

  /** The same, exactly, for as much of a body as one read can tell of. */
  requireStart(position: number, length: number): void {
    const end = position + Math.min(length, MOST_COUNTED);
    while (position < end && disk.refusesToWait && this.tellsAbsence) {
      const count = countCached(this.descriptor, end - position, position);
      if (this.hasRead(count, position, end - position)) position += count;
    }
  }

  /** Notes that the record at `position` will be read next, and likely a body after it. */
  expectRecord(position: number): void {
    const guess = this.#guess;
    if (guess === null || !guess.isActive || position === disk.arrivedAt) return;
    if (this.hasSeen(position)) return guess.noteHit();
    fetchAhead(this.descriptor, position - NEAR_BEFORE, position + this.#lengthFrom(position));
  }

  /** Whether so much is being missed that a record should be fetched before it is even tried. */
  get isCold(): boolean {
    return this.#guess !== null && this.#guess.isSure && disk.refusesToWait;
  }

  /** Like `expectRecord` while it `isCold`, but if it says true, the caller must wait for the disk. */
  putsOffRecord(position: number): boolean {
    if (position === disk.arrivedAt || this.hasSeen(position)) return false;
    disk.absence(this, position, this.#lengthFrom(position));
    return true;
  }

  #lengthFrom(record: number): number {
    return Math.max(this.recordReach, this.#guess!.take(record));
  }

  /** How many bytes are read from a record on, whether or not they are needed. */
  protected get recordReach(): number {
    return 0;
  }

  /** While it `isCold`: learns where bodies end, from the slots around one. */
  learnFromSlots(position: number, isWide: boolean): void {
    this.#guess!.learn(this, position, isWide);
  }

  /** Whether a byte is known to be in memory. */
  protected hasSeen(_position: number): boolean {
    return false;
  }

  /** Has the disk go on with a body that was missed at `position`, and lasts until `end`. */
  fetchBody(position: number, end: number): void {
    this.#guess?.noteShortFetch();
    fetchFrom(this.descriptor, position, end);
  }

  /** Notes that a long body, which lasts until `end`, has been sent from `before` to `position`. */
  noteSent(before: number, position: number, end: number): void {
    if (this.#guess !== null) fetchOn(this.descriptor, before, position, end);
  }

  /** Whether it can be read without the risk of waiting. */
  protected get tellsAbsence(): boolean {
    return this.#mayTell && this.descriptor >= 0;
  }

  /** Takes the outcome of such a read of `length` bytes. False if it must be made in the usual way. */
  protected hasRead(count: number, position: number, length: number): boolean {
    if (count > 0) return true;
    if (count === 0) return this.#endedEarly(position);
    if (UNSUPPORTED.includes(-count)) return this.#mayTell = false;
    if (count !== -Errno.EAGAIN) throw systemError("preadv2", -count);
    if (this.#guess === null) stopGuessing(this.descriptor);
    (this.#guess ??= new BodyGuess()).noteMiss();
    const { tablesStart } = this;
    if (position >= tablesStart) fetchSlots(this.descriptor, position, this.size - tablesStart);
    fetchAhead(this.descriptor, position, position + length);
    throw disk.absence(this, position);
  }

  /** Linux 5.9 and 5.10 can report the end of a file too early (readv(2)), so a plain read decides. */
  #endedEarly(position: number): false {
    const count = libc().pread(this.descriptor, new Uint8Array(1), 1n, BigInt(position));
    if (count <= 0) throw count < 0 ? systemError("pread") : shortened();
    return this.#mayTell = false;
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

/** Bytes in memory. */
export class MemorySource extends ByteSource {
  /** Of a large source: what follows each multiple of `WINDOW_STEP`. */
  #windows: Uint8Array[] | null;

  constructor(bytes: Uint8Array) {
    super(bytes.length);
    this.window = this.whole = bytes;
    this.#windows = bytes.length <= WINDOW_STEP ? null : Array.from(
      { length: Math.floor(bytes.length / WINDOW_STEP) + 1 },
      (_, step) => bytes.subarray(step * WINDOW_STEP),
    );
  }

  view(position: number, _length: number): number {
    if (this.#windows === null) return position;
    this.window = this.#windows[position / WINDOW_STEP | 0];
    return position & (WINDOW_STEP - 1);
  }

  copy(position: number, length: number, target: Uint8Array, offset: number): void {
    const at = this.view(position, length);
    copyBytes(this.window, at, length, target, offset);
  }

  protected override close(): void {
    super.close();
    this.#windows = null;
  }
}
