// When a thread stops trusting the mapped pages that it has seen in memory. The kernel drops pages
// without a word, so that is after any wait for one, and otherwise as often as it is nearly free.

import { disk } from "../../cdb/disk.ts";
import { majorFaults } from "../../system/cached_reads.ts";

const REVIEW_MS = 5;
const SHORTEST_ERA_MS = 1000;
/** An era lasts a millisecond for each microsecond that seeing its pages has cost. */
const MS_PER_MICROSECOND = 1;

/** Begins the first era when it is made. */
export class PageTrust {
  #faults = majorFaults();
  #reviewedAt = 0;
  #eraBegan = 0;

  constructor() {
    disk.era++;
  }

  /** Called before each batch. */
  review(now: number): void {
    if (now - this.#reviewedAt < REVIEW_MS || disk.checkingCost === 0) return;
    this.#reviewedAt = now;
    const faults = majorFaults();
    const lasts = Math.max(SHORTEST_ERA_MS, MS_PER_MICROSECOND * disk.checkingCost);
    if (faults === this.#faults && now - this.#eraBegan < lasts) return;
    this.#faults = faults;
    this.#eraBegan = now;
    disk.era++;
    disk.checkingCost = 0;
  }
}
