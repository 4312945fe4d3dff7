// Memory that the threads of a process share: mapped files, and plain blocks.

import { hasLibc, libc, memoryAt, systemError, toWord } from "./libc.ts";

const PROT_READ = 1;
const PROT_WRITE = 2;
const PROT_EXEC = 4;
const MAP_SHARED = 1;
const MAP_PRIVATE = 2;
const MAP_ANONYMOUS = Deno.build.os === "darwin" ? 0x1000 : 0x20;
const MADV_HUGEPAGE = 14;

/** A region of the address space. */
export interface Mapping {
  address: number;
  size: number;
}

/** Memory that can be posted to another thread. */
export type SharedMemory = Mapping | SharedArrayBuffer;

function map(size: number, protection: number, flags: number, fd: number, offset = 0): Mapping {
  const address = Number(libc().mmap(0n, BigInt(size), protection, flags, fd, BigInt(offset)));
  if (address === -1) throw systemError("mmap");
  return { address, size };
}

/** Maps a file for reading. */
export function mapFile(descriptor: number, size: number, offset = 0): Mapping {
  return map(size, PROT_READ, MAP_SHARED, descriptor, offset);
}

/** Maps memory that the kernel shares through `descriptor`. */
export function mapKernelRegion(descriptor: number, size: number, offset: number): Mapping {
  return map(size, PROT_READ | PROT_WRITE, MAP_SHARED, descriptor, offset);
}

/** Maps zeroes. A page costs memory only once it is touched. */
export function mapZeroes(size: number): Mapping {
  return map(size, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1);
}

/** Lets whole pages be run, and no longer written. */
export function makeExecutable({ address, size }: Mapping): void {
  const result = libc().mprotect(BigInt(address), BigInt(size), PROT_READ | PROT_EXEC);
  if (result !== 0) throw systemError("mprotect");
}

/** Zeroed memory. Mapped where possible, so that releasing it need not wait for every thread's GC. */
export function allocateShared(size: number): SharedMemory {
  if (!hasLibc() || size === 0) return new SharedArrayBuffer(size);
  const mapping = mapZeroes(size);
  // Such memory is read at random, and huge pages spare most of those reads a page-table walk.
  askForHugePages(mapping);
  return mapping;
}

/** Only advice: the system may have none. */
export function askForHugePages({ address, size }: Mapping): void {
  if (Deno.build.os === "linux") libc().madvise(BigInt(address), BigInt(size), MADV_HUGEPAGE);
}

/** This thread's view of shared memory. */
export function bufferOf(memory: SharedMemory): ArrayBufferLike {
  return "address" in memory ? memoryAt(memory.address, memory.size) : memory;
}

/** Gives memory back. No thread may touch it afterwards. */
export function releaseShared(memory: SharedMemory): void {
  if ("address" in memory) libc().munmap(BigInt(memory.address), BigInt(memory.size));
}

/** Copies between two regions that do not overlap. It needs no permission once libc is open. */
export function copyMemory(to: number, from: number, length: number): void {
  libc().memcpy(toWord(to), toWord(from), BigInt(length >>> 0));
}
