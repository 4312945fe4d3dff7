// The memory that a thread's decoders may hold. A download holds its decoder for as long as its
// client takes, so when others wait, downloads take turns: no client can keep the rest out.

import { OverloadError } from "../../effort.ts";

/** What a decoder is for. A first decode measures a body, and never waits on a client. */
export type Use = "first decode" | "download" | "paused download";

/** A download that is between two reads, and so could do without its decoder. */
export interface Resting {
  /** What it has reserved. */
  readonly cost: number;
  /** By `performance.now()`. */
  readonly turnEnds: number;
  /** Must lead to a `release`. */
  pause(unused: 0): void;
}

/** In MiB, as are the costs. */
const LARGEST_BUDGET = 48;
const SHARE_OF_DOWNLOADS = 3 / 4;
/** The share of a thread's memory that its decoders may have. */
const SHARE_OF_MEMORY = 1 / 4;
const MAX_WAITING = 1024;
const TURN_REVIEW_MS = 100;

/** A queue of decoders that wait for the memory in use to fall below a share of the budget. */
interface Line {
  share: number;
  /** One may always run, however large it is. */
  running: number;
  waiters: { cost: number; admit(): void }[];
}

const firstDecodes: Line = { share: 1, running: 0, waiters: [] };
const downloads: Line = { share: SHARE_OF_DOWNLOADS, running: 0, waiters: [] };
const resting = new Set<Resting>();
let budget = LARGEST_BUDGET;
let inUse = 0;
let review: ReturnType<typeof setTimeout> | undefined;

const lineOf = (use: Use) => use === "first decode" ? firstDecodes : downloads;

/** Lowers the budget for a thread that has only so many MiB. */
export function fitDecodersInto(threadMib: number): void {
  budget = Math.min(LARGEST_BUDGET, SHARE_OF_MEMORY * threadMib);
}

/** Resolves when there are `cost` MiB for a decoder. A download that has begun is never refused. */
export function reserve(cost: number, use: Use): Promise<void> {
  const waiting = firstDecodes.waiters.length + downloads.waiters.length;
  if (use !== "paused download" && waiting >= MAX_WAITING) {
    return Promise.reject(new OverloadError("too many bodies to decode"));
  }
  const admitted = new Promise<void>((admit) => lineOf(use).waiters.push({ cost, admit }));
  admitWaiters();
  endTurns();
  return admitted;
}

/** Gives back what `reserve` took. */
export function release(cost: number, use: Use): void {
  inUse -= cost;
  lineOf(use).running--;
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
  for (const line of [firstDecodes, downloads]) {
    const { share, waiters } = line;
    while (
      waiters.length > 0 && (line.running === 0 || inUse + waiters[0].cost <= share * budget)
    ) {
      const { cost, admit } = waiters.shift()!;
      inUse += cost;
      line.running++;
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
    wanted -= download.cost;
    download.pause(0);
  }
  review ??= setTimeout(() => {
    review = undefined;
    endTurns();
  }, TURN_REVIEW_MS);
}
