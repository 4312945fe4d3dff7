// How long a mapped page that was seen in memory counts as being there. The kernel drops pages
// without a word, so trust ends after any wait for one, and otherwise as often as is nearly free.

import { majorFaults } from "../system/cached_reads.ts";

const REVIEW_MS = 5;
const SHORTEST_ERA_MS = 1000;
/** An era lasts a millisecond for each microsecond of checks, so they take a thousandth of the time. */
const MS_PER_MICROSECOND = 1;
/** A syscall takes a microsecond, and so does copying this much. */
const BYTES_PER_MICROSECOND = 8192;

class PageTrust {
  #era = 0;
  #eraBegan = 0;
  #checkingMicroseconds = 0;
  #faults = 0;
  #reviewedAt = 0;

  /** A page is trusted during the era in which it was seen. Era 0 trusts every page. */
  get era(): number {
    return this.#era;
  }

  /** Ends era 0. For a thread whose reads will not block. */
  startChecking(): void {
    this.#faults = majorFaults();
    this.#era++;
  }

  /** Counts the cost of one check, which has copied or cleared so many bytes. */
  countCheck(bytes: number): void {
    this.#checkingMicroseconds += 1 + bytes / BYTES_PER_MICROSECOND;
  }

  /** Begins a new era if one is due. The driver calls this before each batch. */
  review(now: number): void {
    if (now - this.#reviewedAt < REVIEW_MS || this.#checkingMicroseconds === 0) return;
    this.#reviewedAt = now;
    const faults = majorFaults();
    const lasts = Math.max(SHORTEST_ERA_MS, MS_PER_MICROSECOND * this.#checkingMicroseconds);
    if (faults === this.#faults && now - this.#eraBegan < lasts) return;
    this.#faults = faults;
    this.#eraBegan = now;
    this.#era++;
    this.#checkingMicroseconds = 0;
  }
}

/** The trust of this thread. */
export const pageTrust = new PageTrust();
