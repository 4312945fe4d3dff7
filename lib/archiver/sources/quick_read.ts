// Reading a small file with the fewest syscalls: open, read, stat, close. Its times, taken after
// the read, show that nothing wrote to it meanwhile.

import { SmallFileReader } from "../../system/small_files.ts";
import { changeTimeOf, isSettled } from "./source_file.ts";

/**
 * Reads a whole file into `buffer` at `offset`, and returns its size. Returns -1 if it has more than
 * `limit` bytes, was written lately or cannot be read: the careful way then reads it, or says why not.
 */
export type QuickRead = (path: string, buffer: Uint8Array, offset: number, limit: number) => number;

/** Through libc on Linux, where that takes half the time; elsewhere through Deno. */
export function createQuickRead(): QuickRead {
  try {
    return Deno.build.os === "linux" ? nativeRead() : portableRead;
  } catch {
    // No FFI permission, or a libc without `statx`.
    return portableRead;
  }
}

function portableRead(path: string, buffer: Uint8Array, offset: number, limit: number): number {
  const now = Date.now();
  try {
    using file = Deno.openSync(path);
    const count = file.readSync(buffer.subarray(offset, offset + limit)) ?? 0;
    const info = file.statSync();
    return count === info.size && isSettled(changeTimeOf(info), now) ? count : -1;
  } catch {
    return -1;
  }
}

function nativeRead(): QuickRead {
  const reader = new SmallFileReader();
  return (path, buffer, offset, limit) => {
    const now = Date.now();
    const count = reader.read(path, buffer.subarray(offset, offset + limit));
    return count >= 0 && isSettled(reader.changedBy, now) ? count : -1;
  };
}
