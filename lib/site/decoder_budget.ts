// The memory that a thread's decoders may hold. A download holds its decoder for as long as its
// client takes, so when others wait, downloads take turns: no client can keep the rest out.

import type { Coding } from "../archive/schema.ts";

/** Too many requests wait for a decoder. */
export class OverloadError extends Error {}

/** What a decoder is for. A first decode measures a body, and never waits on a client. */
export type Use = "first decode" | "download" | "paused download";

/** A download that is between two reads, and so could do without its decoder. */
export interface Resting {
  readonly coding: Coding;
  /** By `performance.now()`. */
  readonly turnEnds: number;
  /** Must lead to a `release`. */
  pause(unused: 0): void;
}

/** In MiB, as are the costs. */
const BUDGET = 48;
const RESERVED_FOR_FIRST_DECODES = 12;
const COSTS: Record<Coding, number> = { identity: 0, gzip: 0.5, deflate: 0.5, br: 6, zstd: 6 };
const MAX_WAITING = 1024;
const TURN_REVIEW_MS = 100;

/** Those who wait, in order, for the use to fall below a ceiling. */
interface Line {
  ceiling: number;
  waiters: { cost: number; admit(): void }[];
}

const firstDecodes: Line = { ceiling: BUDGET, waiters: [] };
const downloads: Line = { ceiling: BUDGET - RESERVED_FOR_FIRST_DECODES, waiters: [] };
const resting = new Set<Resting>();
let inUse = 0;
let review: ReturnType<typeof setTimeout> | undefined;

/** Resolves when there is memory for a decoder. A download that has begun is never refused. */
export function reserve(coding: Coding, use: Use): Promise<void> {
  const waiting = firstDecodes.waiters.length + downloads.waiters.length;
  if (use !== "paused download" && waiting >= MAX_WAITING) {
    return Promise.reject(new OverloadError("too many bodies to decode"));
  }
  const { waiters } = use === "first decode" ? firstDecodes : downloads;
  const admitted = new Promise<void>((admit) => waiters.push({ cost: COSTS[coding], admit }));
  admitWaiters();
  endTurns();
  return admitted;
}

/** Gives back what `reserve` took. */
export function release(coding: Coding): void {
  inUse -= COSTS[coding];
  admitWaiters();
}

/** Notes that a download has come to rest between two reads. This may pause it. */
export function beginRest(download: Resting): void {
  resting.add(download);
  endTurns();
}

/** Notes that it reads again, or has let go of its decoder. */
export function endRest(download: Resting): void {
  resting.delete(download);
}

function admitWaiters(): void {
  for (const { ceiling, waiters } of [firstDecodes, downloads]) {
    while (waiters.length > 0 && inUse + waiters[0].cost <= ceiling) {
      const { cost, admit } = waiters.shift()!;
      inUse += cost;
      admit();
    }
  }
}

function endTurns(): void {
  if (downloads.waiters.length === 0) return;
  let wanted = downloads.waiters.reduce((sum, { cost }) => sum + cost, 0);
  const now = performance.now();
  for (const download of resting) {
    if (wanted <= 0 || download.turnEnds > now) continue;
    wanted -= COSTS[download.coding];
    download.pause(0);
  }
  review ??= setTimeout(() => {
    review = undefined;
    endTurns();
  }, TURN_REVIEW_MS);
}
