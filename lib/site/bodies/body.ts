// Reading bodies a piece at a time.

import { EMPTY } from "../../bytes.ts";
import { withBlockingReads } from "../../storage/misses.ts";
import type { ByteSource } from "../../storage/source.ts";
import type { BodyReader } from "../exchange.ts";

/** The most that one `read` gives, and so what a slow client holds. */
export const PIECE_SIZE = 64 * 1024;

/**
 * Fills `target`, and waits for the disk if it must. A `BodyReader` reads only in this way: a
 * session may call it inside the driver's batch, but cannot try it again after `MISS`.
 */
export function copyWaiting(source: ByteSource, position: number, target: Uint8Array): void {
  withBlockingReads(() => source.copy(position, target.length, target, 0));
}

/** Reads `length` bytes of `source`, and keeps it open until it is closed itself. */
export class SourceReader implements BodyReader {
  #source: ByteSource | null;
  #position: number;
  readonly #end: number;
  #buffer: Uint8Array = EMPTY;

  constructor(source: ByteSource, position: number, length: number) {
    source.retain();
    this.#source = source;
    this.#position = position;
    this.#end = position + length;
    // A native thread may have turned off the kernel's read-ahead, for all that share the descriptor.
    source.prefetchBody(position, this.#end);
  }

  // deno-lint-ignore require-await -- a failed read must reject, not throw
  async read(): Promise<Uint8Array | null> {
    const source = this.#source;
    const start = this.#position;
    const length = Math.min(PIECE_SIZE, this.#end - start);
    if (source === null || length === 0) return null;
    source.checkRange(start, length);
    this.#position += length;
    source.prefetchMore(start, this.#position, this.#end);
    if (source.whole) return source.whole.subarray(start, start + length);
    if (this.#buffer.length < length) this.#buffer = new Uint8Array(length);
    const piece = this.#buffer.subarray(0, length);
    copyWaiting(source, start, piece);
    return piece;
  }

  close(): void {
    this.#source?.release();
    this.#source = null;
  }
}
