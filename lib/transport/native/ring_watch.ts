// Reads through io_uring. The kernel gives the disk all of a batch's reads at once, which costs far
// less than one at a time, and says when each has ended.

import type { DiskWatch, PolledWatch, Wait } from "../polled_watch.ts";
import { type FileReads, UNWATCHED } from "./backend.ts";

/** While the thread has other work, reads are held back until there are this many, or for this long. */
const Hold = { READS: 16, MS: 0.5 } as const;

/** The driver calls `release` after each batch, and `complete`. */
export class RingWatch implements DiskWatch {
  readonly #reads: FileReads;
  readonly #polled: PolledWatch;
  readonly #held: Wait[] = [];
  #heldSince = Infinity;
  /** Those under way, by id. */
  readonly #waits: (Wait | null)[] = [];
  readonly #freeIds: number[] = [];

  constructor(reads: FileReads, polled: PolledWatch) {
    this.#reads = reads;
    this.#polled = polled;
  }

  /** While it is, the driver must not sleep. */
  get isHolding(): boolean {
    return this.#held.length > 0;
  }

  add(wait: Wait): void {
    this.#held.push(wait);
  }

  /** Queues the held reads if they are due, and returns how many those are. */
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
    const { source: { descriptor }, position, fetchStart, fetchEnd } = wait;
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
