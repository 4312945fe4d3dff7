// The kernel guesses what to read next from the order of reads. In an archive that mostly fetches
// other visitors' files, so we turn it off, and say what a body needs.

import { fetchAhead, fetchHugePages } from "../system/cached_reads.ts";
import { disk } from "./disk.ts";
import { PAGE_SIZE } from "./page_cache.ts";

/** A long body is fetched in steps: one ahead of where it is being sent, and more by other threads. */
export const FETCH_STEP = 4 << 20;
const LEAD = 4 * FETCH_STEP;
/** Each takes a thread from a pool that decoding and logs need too. */
const MOST_STEPS_ELSEWHERE = 8;

/** A record's header block may lie this far before it. */
export const NEAR_BEFORE = 256;
/** Hash tables of up to this size are fetched in large pieces, since all will soon be needed. */
const SMALL_TABLES = 32 << 20;
const TABLE_PIECE = 64 * 1024;

/** After a failure they rest for this long: the kernel may be too old, or the disk in trouble. */
const REST_MS = 60_000;

let restsUntil = 0;
/** The steps that other threads are at, by `nameOf`. */
const stepsElsewhere = new Set<string>();

const nameOf = (descriptor: number, start: number) => `${descriptor} ${start}`;
const endOfStep = (position: number) => (Math.floor(position / FETCH_STEP) + 1) * FETCH_STEP;

/** Has the disk begin with a body that is at `position`, and lasts until `end`. */
export function fetchFrom(descriptor: number, position: number, end: number): void {
  const next = endOfStep(position);
  fetchAhead(descriptor, position, Math.min(end, next));
  if (!fetchesElsewhere(descriptor, next, end)) fetchHere(descriptor, next, end);
  for (let ahead = FETCH_STEP; ahead < LEAD; ahead += FETCH_STEP) {
    fetchesElsewhere(descriptor, next + ahead, end);
  }
}

/** Keeps the disk ahead of that body, which has moved from `before` to `position`. */
export function fetchOn(descriptor: number, before: number, position: number, end: number): void {
  if (position < endOfStep(before)) return;
  const next = endOfStep(position);
  // A busy event loop hears late that a step has ended, and this one has been sent.
  stepsElsewhere.delete(nameOf(descriptor, endOfStep(before) - FETCH_STEP));
  if (!stepsElsewhere.has(nameOf(descriptor, next))) fetchHere(descriptor, next, end);
  fetchesElsewhere(descriptor, next + LEAD - FETCH_STEP, end);
}

/** Costs little where the step is in memory already. */
function fetchHere(descriptor: number, start: number, end: number): void {
  fetchAhead(descriptor, start, Math.min(end, start + FETCH_STEP));
}

function fetchesElsewhere(descriptor: number, start: number, end: number): boolean {
  if (start + FETCH_STEP > end) return false;
  const step = nameOf(descriptor, start);
  if (stepsElsewhere.has(step)) return true;
  if (performance.now() < restsUntil || stepsElsewhere.size >= MOST_STEPS_ELSEWHERE) return false;
  try {
    fetchHugePages(descriptor, start, FETCH_STEP).then((hasWorked) => {
      if (!hasWorked) restsUntil = performance.now() + REST_MS;
      stepsElsewhere.delete(step);
      disk.fetchesElsewhere--;
    });
  } catch {
    return false;
  }
  stepsElsewhere.add(step);
  disk.fetchesElsewhere++;
  return true;
}

/** How much of hash tables of this size is fetched together. Pieces begin at multiples of it. */
export function tablePieceSize(tablesSize: number): number {
  return tablesSize > SMALL_TABLES ? PAGE_SIZE : TABLE_PIECE;
}

/** Fetches the piece around a slot, in hash tables of this size, if that is more than its page. */
export function fetchSlots(descriptor: number, position: number, tablesSize: number): void {
  const size = tablePieceSize(tablesSize);
  if (size === PAGE_SIZE) return;
  const piece = position - position % size;
  fetchAhead(descriptor, piece, piece + size);
}
