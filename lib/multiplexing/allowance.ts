// A bound on the frames that make work for us and bring the client nothing: pings, settings,
// priorities, empty frames, tiny window updates, and streams that are reset by either side.

/** What each costs. A reset stream's request has been decoded and looked up for nothing. */
export const Cost = { FRAME: 1, RESET: 4 } as const;

/** The points of a new connection: a browser may cancel 5,000 loads at once, and 500 each second. */
const BURST = 20_000;
const REFILL_PER_MILLISECOND = 2;
/** A client acknowledges what it gets, so an answer earns some frames, and so do its bytes. */
const EARNED_BY_ANSWER = 2;
const BYTES_PER_POINT_BITS = 8;

/** One connection's bucket of points. Time and useful traffic fill it. */
export class Allowance {
  #points = BURST;
  #refilledAt = 0;

  /** `overdrawn` makes the protocol's error for an empty bucket. */
  constructor(readonly overdrawn: (reason: string) => Error) {}

  /** Throws once the bucket is empty. `now` is in milliseconds. */
  spend(cost: number, now: number): void {
    const elapsed = Math.floor(now - this.#refilledAt);
    this.#refilledAt += elapsed;
    this.#earn(Math.min(BURST, elapsed * REFILL_PER_MILLISECOND) | 0);
    this.#points -= cost;
    if (this.#points < 0) throw this.overdrawn("too many frames that ask for nothing");
  }

  noteAnswer(): void {
    this.#earn(EARNED_BY_ANSWER);
  }

  noteBodyBytes(count: number): void {
    this.#earn(count >> BYTES_PER_POINT_BITS);
  }

  #earn(points: number): void {
    this.#points = Math.min(BURST, this.#points + points);
  }
}
