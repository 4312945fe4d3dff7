import { NativeBlock } from "../../system/native_block.ts";
import { Pollfd, pollMany } from "../../system/sockets/datagrams.ts";

/** A `timespec` comes first, of which only the nanoseconds are used. */
const [NANOSECONDS, LIST] = [8, 16];
const LONGEST_WAIT_MS = 999;

/** Waits for a few descriptors, to a fraction of a millisecond. */
export class PollSet {
  readonly #block: NativeBlock;

  constructor(readonly size: number) {
    this.#block = new NativeBlock(LIST + size * Pollfd.SIZE);
  }

  /** A descriptor of -1 leaves its place empty. */
  watch(place: number, descriptor: number, events: number): void {
    this.#block.setInt(LIST + place * Pollfd.SIZE + Pollfd.DESCRIPTOR, descriptor);
    this.#block.setInt(LIST + place * Pollfd.SIZE + Pollfd.EVENTS, events);
  }

  /** Blocks the thread until something is ready, but for under a second. */
  wait(milliseconds: number): void {
    const block = this.#block;
    block.setLong(NANOSECONDS, Math.max(0, Math.min(milliseconds, LONGEST_WAIT_MS)) * 1e6 | 0);
    pollMany(block.address + LIST, this.size, block.address);
  }

  isReady(place: number): boolean {
    return this.#block.bytes[LIST + place * Pollfd.SIZE + Pollfd.RESULTS] !== 0;
  }

  close(): void {
    this.#block.unmap();
  }
}
