// Reading a small file with the fewest syscalls: open, read, stat, close. Its times, taken after
// the read, show that nothing wrote to it meanwhile.

import { openLibc } from "../system/libc.ts";
import { changeTimeOf, isSettled } from "./source_file.ts";

/**
 * Reads a whole file into `buffer` at `offset`, and returns its size. Returns -1 if it has more than
 * `limit` bytes, was written lately or cannot be read: the careful way then reads it, or says why not.
 */
export type QuickRead = (path: string, buffer: Uint8Array, offset: number, limit: number) => number;

const O_RDONLY = 0;
const O_NONBLOCK = 0x800;
const O_CLOEXEC = 0x80000;
const AT_EMPTY_PATH = 0x1000;
const STATX_CTIME = 0x80;
const STATX_SIZE = 0x200;
const STATX_WANTED = STATX_CTIME | STATX_SIZE;
/** `struct statx`, which is the same on every architecture. */
const Statx = { LENGTH: 256, MASK: 0, SIZE: 40, CTIME_SECONDS: 96 } as const;
const PATH_MAX = 4096;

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
  const { open, read, statx, close } = openLibc({
    open: { parameters: ["buffer", "i32"], result: "i32" },
    read: { parameters: ["i32", "buffer", "usize"], result: "i32" },
    statx: { parameters: ["i32", "buffer", "i32", "u32", "buffer"], result: "i32" },
    close: { parameters: ["i32"], result: "i32" },
  });
  const encoder = new TextEncoder();
  const name = new Uint8Array(PATH_MAX + 1);
  const nameSpace = name.subarray(0, PATH_MAX);
  const noName = new Uint8Array(new ArrayBuffer(1));
  const info = new Uint8Array(Statx.LENGTH);
  const fields = new DataView(info.buffer);
  const number64 = (at: number) =>
    fields.getUint32(at, true) + 2 ** 32 * fields.getInt32(at + 4, true);

  return (path, buffer, offset, limit) => {
    const now = Date.now();
    const encoded = encoder.encodeInto(path, nameSpace);
    if (encoded.read < path.length) return -1;
    name[encoded.written] = 0;
    const descriptor = open(name, O_RDONLY | O_NONBLOCK | O_CLOEXEC);
    if (descriptor < 0) return -1;
    const target = buffer.subarray(offset, offset + limit);
    const count = read(descriptor, target, BigInt(target.length));
    const known = statx(descriptor, noName, AT_EMPTY_PATH, STATX_WANTED, info) === 0 &&
      (fields.getUint32(Statx.MASK, true) & STATX_WANTED) === STATX_WANTED;
    close(descriptor);
    const changedBy = 1000 * (number64(Statx.CTIME_SECONDS) + 1);
    return known && count === number64(Statx.SIZE) && isSettled(changedBy, now) ? count : -1;
  };
}
