// Deno frees a closed connection's send buffers only when V8 collects the connection, and V8 cannot
// see their size. Clients that ask for a large body and leave would pile up hundreds of megabytes.

import { setTimeout } from "node:timers";
import { collectGarbage } from "../system/garbage.ts";
import { MAX_ABANDONED_BYTES } from "./limits.ts";

/** Collections take at most one part in this many of the time. */
const TIME_SHARE = 10;
/** Time for the last references to a connection to go. */
const SHORTEST_DELAY_MS = 10;

let abandonedBytes = 0;
let delay = SHORTEST_DELAY_MS;
let isScheduled = false;

function collect(): void {
  const start = performance.now();
  collectGarbage();
  delay = Math.max(SHORTEST_DELAY_MS, (TIME_SHARE - 1) * (performance.now() - start));
  abandonedBytes = 0;
  isScheduled = false;
}

/** Notes that a connection closed with up to `bytes` unsent, and frees them once they add up. */
export function noteAbandoned(bytes: number): void {
  abandonedBytes += bytes;
  if (abandonedBytes <= MAX_ABANDONED_BYTES || isScheduled) return;
  isScheduled = true;
  setTimeout(collect, delay).unref();
}
