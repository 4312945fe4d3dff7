// Where a database's bytes come from.

import { copyBytes, EMPTY } from "../bytes.ts";
import { assume } from "../errors.ts";

let lastSerial = 0;

/** Bytes read by position. Callers keep positions within `size`. */
export abstract class ByteSource {
  /** Tells it from every other source of this thread, in the caches that they share. */
  readonly serial = ++lastSerial;
  /** Holds the bytes that `view` last pointed at. */
  window: Uint8Array = EMPTY;
  /** Whether `window` is the whole source, and so stays valid. */
  resident = false;
  /** Where byte 0 is in memory, for the kernel to read; 0 if that is unknown. */
  address = 0;
  /** An OS descriptor of the same bytes, or -1. */
  descriptor = -1;
  /** Where the hash tables begin, which are the bytes most worth keeping. The reader sets it. */
  tablesStart = Infinity;
  /** Called once the last user has released the source. */
  onClosed: (() => void) | undefined;
  #users = 1;

  constructor(readonly size: number) {}

  /** The offset in `window` of `length` bytes. Any later call, on any source, may move them. */
  abstract view(position: number, length: number): number;

  /** Copies bytes into `target`. */
  abstract copy(position: number, length: number, target: Uint8Array, offset: number): void;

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
