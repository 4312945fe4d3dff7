// A thread's traffic figures, in memory that its process reads.

import type { Observer } from "../../site/answer.ts";

/** The upper bounds, in seconds, of the histogram of durations. */
export const DURATION_BOUNDS: readonly number[] = [0.001, 0.01, 0.1, 1, 10, Infinity];
/** One more than the highest status. */
export const STATUS_LIMIT = 600;

/** Where each figure is. Below `STATUS_LIMIT` is the count of each status. */
export const Counter = {
  BODY_BYTES: STATUS_LIMIT,
  CONNECTIONS_OPEN: STATUS_LIMIT + 1,
  CONNECTIONS_ACCEPTED: STATUS_LIMIT + 2,
  DURATION_SUM: STATUS_LIMIT + 3,
  FIRST_DURATION_BUCKET: STATUS_LIMIT + 4,
} as const;
/** How many figures there are. */
export const COUNTER_COUNT = Counter.FIRST_DURATION_BUCKET + DURATION_BOUNDS.length;

/** The sum of several sets of figures. */
export function sumCounters(sets: readonly ArrayLike<number>[]): number[] {
  return Array.from(
    { length: COUNTER_COUNT },
    (_, i) => sets.reduce((sum, set) => sum + set[i], 0),
  );
}

/** Counts each exchange. */
export function countingObserver(counters: Float64Array): Observer {
  return () => {
    const start = performance.now();
    return ({ head }, bodyBytes) => {
      const seconds = (performance.now() - start) / 1000;
      let bucket = 0;
      while (seconds > DURATION_BOUNDS[bucket]) bucket++;
      counters[head.status]++;
      counters[Counter.BODY_BYTES] += bodyBytes;
      counters[Counter.DURATION_SUM] += seconds;
      counters[Counter.FIRST_DURATION_BUCKET + bucket]++;
    };
  };
}

/** Counts a connection that opens or closes. */
export function countConnection(counters: Float64Array, change: 1 | -1): void {
  counters[Counter.CONNECTIONS_OPEN] += change;
  if (change > 0) counters[Counter.CONNECTIONS_ACCEPTED]++;
}
