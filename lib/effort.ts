// The share of a serving thread's time that archives may take with their rules. Whoever uploads an
// archive chooses its patterns and hash collisions, so each lookup counts the work that they cause.
// Amounts are estimates in microseconds, and not measured: a busy machine changes no answer.

import { BoundedCache } from "./bounded_cache.ts";

/** A request cannot be served now without holding up the others. It gets 503. */
export class OverloadError extends Error {}

/** What a request may take unasked. Real rules take a hundredth of it. */
const FREE = 500;
/** What it may draw on the thread's credit. */
const MOST_PER_REQUEST = 50_000;
/** The credit is this much at most, and comes back at a tenth of the clock's speed. */
const FULL_CREDIT = 200_000;
const REFILL_PER_MS = 100;
/** For this long after it has drawn, an archive must leave half of the credit to the others. */
const RESTRAINT_MS = 10_000;

const TOO_COSTLY = "its site's rules take more than their share of the thread's time";

class Effort {
  /** The serial number of the archive that is being asked; 0 outside a request. */
  #archive = 0;
  #uncounted = 0;
  #drawn = 0;
  #floor = 0;
  #credit = FULL_CREDIT;
  #refilledAt = 0;
  readonly #lastDraws = new BoundedCache<number, number>(4096);

  /** Begins a request to the archive whose source has this serial number. */
  begin(archive: number): void {
    this.#archive = archive;
    this.#uncounted = this.#drawn = 0;
  }

  /** Work outside a request, as in the archiver, has no bound here. */
  end(): void {
    this.#archive = 0;
  }

  /** Counts work that is about to be done. Throws an `OverloadError` if it must not be. */
  spend(microseconds: number): void {
    if (this.#archive === 0 || (this.#uncounted += microseconds) <= FREE) return;
    const amount = this.#uncounted;
    this.#uncounted = 0;
    if (this.#drawn + amount > MOST_PER_REQUEST) throw new OverloadError(TOO_COSTLY);
    this.#draw(amount);
    this.#drawn += amount;
  }

  /** Counts work whose result is kept, and which may therefore pass a request's bound. */
  invest(microseconds: number): void {
    if (microseconds <= FREE) this.spend(microseconds);
    else if (this.#archive !== 0) {
      this.#draw(microseconds);
      this.#drawn++;
    }
  }

  #draw(amount: number): void {
    const now = performance.now();
    this.#credit = Math.min(FULL_CREDIT, this.#credit + REFILL_PER_MS * (now - this.#refilledAt));
    this.#refilledAt = now;
    if (this.#drawn === 0) {
      const sinceLast = now - (this.#lastDraws.get(this.#archive) ?? -Infinity);
      this.#floor = sinceLast < RESTRAINT_MS ? FULL_CREDIT / 2 : 0;
    }
    if (this.#credit <= this.#floor) throw new OverloadError(TOO_COSTLY);
    this.#credit -= amount;
    this.#lastDraws.set(this.#archive, now);
  }
}

/** The work that sites cause this thread. */
export const effort = new Effort();
