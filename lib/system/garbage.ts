// Forced garbage collection, for memory that V8 cannot see or is slow to reclaim.

let gc: (() => void) | undefined;

/** Collects this thread's garbage now. That takes a few milliseconds. */
export function collectGarbage(): void {
  if (!gc) {
    // The flag gives `gc` to contexts that are made from now on.
    process.getBuiltinModule("node:v8").setFlagsFromString("--expose-gc");
    gc = process.getBuiltinModule("node:vm").runInNewContext("globalThis.gc");
  }
  gc?.();
}
