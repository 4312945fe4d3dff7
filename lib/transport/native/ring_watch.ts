// Reads through io_uring. The kernel gives the disk all of a batch's reads at once, which costs far
// less than one at a time, and says when each has ended.

import type { DiskWatch, PolledWatch, Wait } from "../polled_watch.ts";
import { type FileReads, UNWATCHED } from "./backend.ts";

/** The driver calls `complete`. */
export class RingWatch implements DiskWatch {
  readonly #reads: FileReads;
  readonly #polled: PolledWatch;
  /** By id. */
  readonly #waits: (Wait | null)[] = [];
  readonly #freeIds: number[] = [];

  constructor(reads: FileReads, polled: PolledWatch) {
    this.#reads = reads;
    this.#polled = polled;
  }

  fetch(descriptor: number, start: number, end: number): void {
    this.#reads.fetch(descriptor, start, end - start);
  }

  /** Only the one byte is waited for: the rest of a fetch may be another file's. */
  add(wait: Wait): void {
    const id = this.#freeIds.pop() ?? this.#waits.length;
    this.#waits[id] = wait;
    this.#reads.awaitByte(wait.source.descriptor, wait.position, id);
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
    for (const wait of this.#waits.splice(0)) wait?.end(false);
  }
}
