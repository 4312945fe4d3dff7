// Keeps the disk ahead of a download. Other threads fetch most of it, in huge pages, which halves
// the CPU of a cold gibibyte and makes it half again as fast.

import { fetchAhead, fetchHugePages } from "../../system/cached_reads.ts";
import { NoPrefetch } from "./none.ts";
import type { PrefetchedSource } from "./policy.ts";

/** A body is fetched in aligned steps of two huge pages, up to `LEAD` ahead of what has been sent. */
const STEP = 4 << 20;
const LEAD = 4 * STEP;
/** Each takes a thread from a pool that decoding and logs need too. */
const MOST_BACKGROUND_STEPS = 8;
/** After a failure none is started for this long: the kernel may be too old, or the disk in trouble. */
const REST_MS = 60_000;

let restsUntil = 0;
let unsettledSteps = 0;
/** The steps that other threads are fetching, by `keyOf`. */
const backgroundSteps = new Set<string>();

const keyOf = (descriptor: number, start: number) => `${descriptor} ${start}`;
const endOfStep = (position: number) => (Math.floor(position / STEP) + 1) * STEP;

/** Fetches the next steps of a body while the present one is sent. */
export class LongBodies extends NoPrefetch {
  constructor(readonly source: PrefetchedSource) {
    super();
  }

  override onSent(before: number, position: number, end: number): void {
    keepAheadOfBody(this.source.descriptor, before, position, end);
  }
}

/** Whether the event loop must run now and then, to clear up after fetches on other threads. */
export function hasBackgroundFetches(): boolean {
  return unsettledSteps > 0;
}

/** Has the disk begin with a body that is at `position`, and lasts until `end`. */
export function fetchBody(descriptor: number, position: number, end: number): void {
  const next = endOfStep(position);
  fetchAhead(descriptor, position, Math.min(end, next));
  if (!tryInBackground(descriptor, next, end)) fetchStep(descriptor, next, end);
  for (let ahead = STEP; ahead < LEAD; ahead += STEP) {
    tryInBackground(descriptor, next + ahead, end);
  }
}

/** Fetches on, for a body that has been sent from `before` to `position`, and lasts until `end`. */
export function keepAheadOfBody(
  descriptor: number,
  before: number,
  position: number,
  end: number,
): void {
  if (position < endOfStep(before)) return;
  const next = endOfStep(position);
  // A busy event loop hears late that a step has ended, and this one has been sent.
  backgroundSteps.delete(keyOf(descriptor, endOfStep(before) - STEP));
  if (!backgroundSteps.has(keyOf(descriptor, next))) fetchStep(descriptor, next, end);
  tryInBackground(descriptor, next + LEAD - STEP, end);
}

/** Costs little where the step is in memory already. */
function fetchStep(descriptor: number, start: number, end: number): void {
  fetchAhead(descriptor, start, Math.min(end, start + STEP));
}

/** Has another thread fetch a whole step. Returns whether one is doing so. */
function tryInBackground(descriptor: number, start: number, end: number): boolean {
  if (start + STEP > end) return false;
  const key = keyOf(descriptor, start);
  if (backgroundSteps.has(key)) return true;
  if (performance.now() < restsUntil || backgroundSteps.size >= MOST_BACKGROUND_STEPS) return false;
  try {
    fetchHugePages(descriptor, start, STEP).then((hasWorked) => {
      if (!hasWorked) restsUntil = performance.now() + REST_MS;
      backgroundSteps.delete(key);
      unsettledSteps--;
    });
  } catch {
    return false;
  }
  backgroundSteps.add(key);
  unsettledSteps++;
  return true;
}
