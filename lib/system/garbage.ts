// Forced garbage collection, for memory that V8 cannot see, or of which it lets 64 MiB and more
// pile up in each thread.

/** How much noted garbage may wait. */
export const MAX_GARBAGE_BYTES = 24 << 20;
/** Collections take at most one part in this many of the time. */
const TIME_SHARE = 10;
/** Time for the last references to go. */
const SHORTEST_DELAY_MS = 10;

let gc: (() => void) | undefined;
let garbageBytes = 0;
let nextAllowed = 0;
let isScheduled = false;

function collect(): void {
  if (!gc) {
    // The flag gives `gc` to contexts that are made from now on.
    process.getBuiltinModule("node:v8").setFlagsFromString("--expose-gc");
    gc = process.getBuiltinModule("node:vm").runInNewContext("globalThis.gc");
  }
  const start = performance.now();
  gc?.();
  nextAllowed = start + TIME_SHARE * (performance.now() - start);
  garbageBytes = 0;
  isScheduled = false;
}

/** Notes memory outside the heap that only a collection frees, and collects once that adds up. */
export function noteGarbage(bytes: number): void {
  garbageBytes += bytes;
  if (garbageBytes <= MAX_GARBAGE_BYTES || isScheduled) return;
  isScheduled = true;
  Deno.unrefTimer(
    setTimeout(collect, Math.max(SHORTEST_DELAY_MS, nextAllowed - performance.now())),
  );
}
