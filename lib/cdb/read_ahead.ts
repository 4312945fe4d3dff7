// The kernel guesses what to read next from the order of reads. In an archive that mostly fetches
// other visitors' files, so we turn it off, and say what a body needs.

import { fetchAhead } from "../system/cached_reads.ts";

/** A long body is fetched in steps, at least this far ahead of where it is being sent. */
export const FETCH_STEP = 1 << 20;
const LEAD = 4 * FETCH_STEP;

const horizonOf = (position: number) => (Math.floor(position / FETCH_STEP) + 1) * FETCH_STEP + LEAD;

/** Has the disk begin with a body that is at `position`, and lasts until `end`. */
export function fetchFrom(descriptor: number, position: number, end: number): void {
  fetchAhead(descriptor, position, Math.min(end, horizonOf(position)));
}

/** Keeps the disk ahead of that body, which has moved from `before` to `position`. */
export function fetchOn(descriptor: number, before: number, position: number, end: number): void {
  fetchAhead(descriptor, horizonOf(before), Math.min(end, horizonOf(position)));
}
