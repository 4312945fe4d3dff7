// Waits for the disk through io_uring. The kernel gives the disk all of a batch's reads at once, and
// says when each has ended. From a cold disk that serves about a tenth more than `PolledWatch`.

import type { DiskWatch, PolledWatch, Wait } from "./polled_watch.ts";

/** The reads that a ring offers. */
export interface FileReads {
  /** Has the disk begin. The completion has the id `UNWATCHED`, and says nothing. */
  fetch(descriptor: number, position: number, length: number): void;
  /** Completes, with `id`, once a byte is in memory or has failed. */
  awaitByte(descriptor: number, position: number, id: number): void;
}

/** The id of a read that nobody waits for. */
export const UNWATCHED = -1;

/**
 * While the thread has other work, reads are held back until there are this many, or for this long.
 * The larger batches serve 7% more from a cold disk.
 */
const Hold = { READS: 16, MS: 0.5 } as const;

/** Queues a read for each wait. The driver calls `release` after each batch, and `complete`. */
export class RingWatch implements DiskWatch {
  readonly #reads: FileReads;
  readonly #polled: PolledWatch;
  readonly #held: Wait[] = [];
  #heldSince = Infinity;
  /** The waits whose reads are under way, by id. */
  readonly #waits: (Wait | null)[] = [];
  readonly #freeIds: number[] = [];

  constructor(reads: FileReads, polled: PolledWatch) {
    this.#reads = reads;
    this.#polled = polled;
  }

  /** Whether reads are being held back. The driver must not sleep then. */
  get isHolding(): boolean {
    return this.#held.length > 0;
  }

  add(wait: Wait): void {
    this.#held.push(wait);
  }

  /** Queues the held reads if they are due, and returns their number. */
  release(now: number, isIdle: boolean): number {
    const count = this.#held.length;
    this.#heldSince = Math.min(this.#heldSince, now);
    if (!isIdle && count < Hold.READS && now - this.#heldSince < Hold.MS) return 0;
    for (const wait of this.#held) this.#begin(wait);
    this.#held.length = 0;
    this.#heldSince = Infinity;
    return count;
  }

  /** Only the one byte is waited for: the rest of a fetch may be another file's. */
  #begin(wait: Wait): void {
    const { source: { descriptor }, position, fetchStart, fetchEnd } = wait.miss;
    const id = this.#freeIds.pop() ?? this.#waits.length;
    this.#waits[id] = wait;
    if (fetchEnd > fetchStart) this.#reads.fetch(descriptor, fetchStart, fetchEnd - fetchStart);
    this.#reads.awaitByte(descriptor, position, id);
  }

  /** Takes the outcome of a read: a count, or a negated error number. */
  complete(id: number, result: number): void {
    if (id === UNWATCHED) return;
    const wait = this.#waits[id]!;
    this.#waits[id] = null;
    this.#freeIds.push(id);
    // The fault may be the ring's own, such as a limit on the kernel's helper threads.
    if (result < 0) this.#polled.handOver(wait);
    else wait.end(true);
  }

  close(): void {
    for (const wait of [...this.#held.splice(0), ...this.#waits.splice(0)]) wait?.end(false);
  }
}
