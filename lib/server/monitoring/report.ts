// `--report`: a line of figures now and then, and at once when they look bad.

import { log } from "../../log.ts";
import type { Snapshot } from "../messages.ts";
import { Counter, DURATION_BOUNDS } from "./counters.ts";

const PERIOD_SECONDS = 10;
/** A request that takes longer than this many seconds is slow. One of `DURATION_BOUNDS`. */
const SLOW_SECONDS = 1;
/** How many events of each kind, since the last line, bring the next line forward. */
const THRESHOLDS = { serverErrors: 1, slow: 10, requests: 1_000_000 };

/** Gives a function to call with each new snapshot. */
export function reporter(first: Snapshot): (snapshot: Snapshot) => void {
  let last = first;
  let lastTime = performance.now();
  return (snapshot) => {
    const seconds = (performance.now() - lastTime) / 1000;
    const delta = snapshot.counters.map((count, i) => count - last.counters[i]);
    const sum = (start: number, end?: number) => delta.slice(start, end).reduce((a, b) => a + b, 0);
    const classes = [2, 3, 4, 5].map((digit) => sum(digit * 100, digit * 100 + 100));
    const requests = classes.reduce((a, b) => a + b);
    const slow = sum(Counter.FIRST_DURATION_BUCKET + DURATION_BOUNDS.indexOf(SLOW_SECONDS) + 1);
    const alarming = classes[3] >= THRESHOLDS.serverErrors || slow >= THRESHOLDS.slow;
    if (seconds < PERIOD_SECONDS && !alarming && requests < THRESHOLDS.requests) return;

    const cpu = (snapshot.cpuSeconds - last.cpuSeconds) / seconds;
    const figures = [
      `${requests} requests (${(requests / seconds).toFixed(1)}/s)`,
      ...classes.map((count, i) => `${i + 2}xx ${count}`),
      `${(delta[Counter.BODY_BYTES] / 1e6).toFixed(2)} MB sent`,
      `${slow} slow`,
      `${snapshot.counters[Counter.CONNECTIONS_OPEN]} connections`,
      `CPU ${(cpu * 100).toFixed(1)}%`,
      `memory ${Math.round(snapshot.residentBytes / 2 ** 20)} MiB`,
    ];
    log(alarming ? "warning" : "info", `Last ${seconds.toFixed(0)} s: ${figures.join(", ")}`);
    last = snapshot;
    lastTime = performance.now();
  };
}
