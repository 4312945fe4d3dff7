// Linux's ways to read a file without waiting for its disk.

import { toByteString } from "../bytes.ts";
import { writeAddress } from "./io_uring.ts";
import { errno, libc, openLibc, toWord } from "./libc.ts";
import { askForHugePages, mapFile, releaseShared } from "./memory.ts";
import { SCRATCH_SIZE, scratchAddress } from "./scratch.ts";

const SYMBOLS = {
  preadv2: { parameters: ["i32", "buffer", "i32", "i64", "i32"], result: "i32", optional: true },
  posix_fadvise: { parameters: ["i32", "i64", "i64", "i32"], result: "i32" },
  getrusage: { parameters: ["i32", "buffer"], result: "i32" },
  uname: { parameters: ["buffer"], result: "i32" },
  readElsewhere: {
    name: "pread",
    parameters: ["i32", "buffer", "usize", "i64"],
    result: "i32",
    nonblocking: true,
  },
  adviseElsewhere: {
    name: "madvise",
    parameters: ["usize", "usize", "i32"],
    result: "i32",
    nonblocking: true,
  },
} as const;

export const RWF_NOWAIT = 8;
const Advice = { RANDOM: 1, WILL_NEED: 3 } as const;
/** Since Linux 5.14. Where a touch would raise SIGBUS, this fails. */
const MADV_POPULATE_READ = 22;
const RUSAGE_THREAD = 1;
/** `struct rusage` in 32-bit words. */
const Usage = { MAJOR_FAULTS: 18, WORDS: 36 } as const;
/** `struct utsname` in bytes. */
const Names = { RELEASE: 130, SIZE: 390 } as const;
/** The kernel reads no more for one piece of advice than it would read ahead, which is often this. */
const ADVICE_SIZE = 128 * 1024;

/** The most that `countCached` can tell of. */
export const MOST_COUNTED = SCRATCH_SIZE;

// With buffers of their own: V8 keeps a small array on its heap, where FFI cannot take it fast.
/** An `iovec`. */
const vector = new Int32Array(new ArrayBuffer(16));
const usage = new Int32Array(new ArrayBuffer(4 * Usage.WORDS));
let calls: Deno.DynamicLibrary<typeof SYMBOLS>["symbols"] | undefined;

/** Opens the functions for this thread. False if the system lacks them. */
export function openCachedReads(): boolean {
  if (Deno.build.os !== "linux") return false;
  libc();
  calls ??= openLibc(SYMBOLS);
  // Now, while a lack of memory cannot fail a request.
  scratchAddress();
  return calls.preadv2 !== null;
}

/** Where bytes lie, for as long as they are referenced. */
export function addressOf(bytes: Uint8Array): number {
  // Asking for the buffer moves a small array off V8's heap, where it could move.
  return bytes.buffer && Number(libc().addressOf(bytes as Uint8Array<ArrayBuffer>, 0, 0n));
}

/**
 * Reads to `address` what the kernel's cache has from `position` on. Returns a count, or a negated
 * error number: `EAGAIN` if the first byte is missing. Linux 5.9 to 6.11 do not start to fetch it.
 */
export function readCached(
  descriptor: number,
  address: number,
  length: number,
  position: number,
): number {
  writeAddress(vector, 0, address);
  vector[2] = length;
  const count = calls!.preadv2!(descriptor, vector, 1, toWord(position), RWF_NOWAIT);
  return count < 0 ? -errno() : count;
}

/** Whether a read that cannot wait has the disk begin with the bytes that it lacks. */
export function refusedReadsFetch(): boolean {
  const names = new Uint8Array(Names.SIZE);
  if (!openCachedReads() || calls!.uname(names) !== 0) return false;
  const release = toByteString(names, Names.RELEASE, Names.SIZE);
  const [major, minor] = release.split(".", 2).map((number) => parseInt(number));
  return major > 6 || (major === 6 && minor >= 12);
}

/**
 * Reads from the kernel's cache without keeping the bytes. Returns a count, or a negated error
 * number.
 */
export function countCached(descriptor: number, length: number, position: number): number {
  return readCached(descriptor, scratchAddress(), Math.min(length, MOST_COUNTED), position);
}

/** Whether a byte can be read at all. Another thread waits for it, and fills `into` from there on. */
export async function isReadable(
  descriptor: number,
  position: number,
  into: Uint8Array<ArrayBuffer> = new Uint8Array(1),
): Promise<boolean> {
  return await calls!.readElsewhere(descriptor, into, BigInt(into.length), BigInt(position)) > 0;
}

/** Starts reading bytes into the kernel's cache. Does nothing unless the functions are open. */
export function fetchAhead(descriptor: number, start: number, end: number): void {
  for (let at = start; at < end && descriptor >= 0; at += ADVICE_SIZE) {
    const length = Math.min(ADVICE_SIZE, end - at);
    calls?.posix_fadvise(descriptor, toWord(at), BigInt(length >>> 0), Advice.WILL_NEED);
  }
}

/**
 * Has another thread read whole huge pages into the kernel's cache, which takes a tenth of the CPU
 * of `fetchAhead`'s small ones. Resolves to whether it worked, and throws if it cannot begin.
 */
export function fetchHugePages(descriptor: number, start: number, size: number): Promise<boolean> {
  const mapping = mapFile(descriptor, size, start);
  askForHugePages(mapping);
  return calls!.adviseElsewhere(BigInt(mapping.address), BigInt(size), MADV_POPULATE_READ)
    .then((result) => result === 0, () => false)
    .finally(() => releaseShared(mapping));
}

/** Has the kernel read no more of a file than it is asked for. */
export function turnOffReadAhead(descriptor: number): void {
  calls!.posix_fadvise(descriptor, 0n, 0n, Advice.RANDOM);
}

/** How often this thread has waited for a page of a mapping. The count may wrap. */
export function majorFaults(): number {
  calls!.getrusage(RUSAGE_THREAD, usage);
  return usage[Usage.MAJOR_FAULTS];
}
