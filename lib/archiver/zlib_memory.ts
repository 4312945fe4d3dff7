// Each call of brotli or of an inflater leaves some KiB that V8 does not count, and that only a full
// collection frees: over 500 MiB a thread, on a large site.

const CALLS_PER_COLLECTION = 4096;
const BALLAST_SIZE = 128 << 20;
let calls = 0;

/** Counts such a call, and now and then starts a collection. */
export function noteZlibCall(): void {
  if (++calls % CALLS_PER_COLLECTION !== 0) return;
  try {
    // V8 does count this buffer, which is never touched.
    new ArrayBuffer(BALLAST_SIZE);
  } catch {
    // Under a limit on memory; V8 collects before it gives up.
  }
}
