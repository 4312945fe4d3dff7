// Forced garbage collection, for memory that V8 cannot see or is slow to reclaim.

type Collect = (options?: { type: "minor" }) => void;

/** V8 by itself lets 64 MiB of dead buffers pile up in each thread. */
const MAX_DEAD_BUFFER_BYTES = 8 << 20;

let gc: Collect | undefined;
let deadBufferBytes = 0;

/** Collects this thread's garbage now. All of it takes a few milliseconds. */
export function collectGarbage(options?: { type: "minor" }): void {
  if (!gc) {
    // The flag gives `gc` to contexts that are made from now on.
    process.getBuiltinModule("node:v8").setFlagsFromString("--expose-gc");
    gc = process.getBuiltinModule("node:vm").runInNewContext("globalThis.gc");
  }
  if (options) gc?.(options);
  else gc?.();
}

/** Notes a buffer that will soon be garbage, and collects such buffers once they add up. */
export function noteShortLivedBuffer(size: number): void {
  deadBufferBytes += size;
  if (deadBufferBytes < MAX_DEAD_BUFFER_BYTES) return;
  deadBufferBytes = 0;
  collectGarbage({ type: "minor" });
}
