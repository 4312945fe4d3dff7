// How much a disk can still take, so that work which cannot fit is refused before it fills the disk.

import { statfsSync } from "node:fs";

/** Linux's numbers for btrfs, ZFS, bcachefs and F2FS. */
const COMPRESSING = [0x9123683e, 0x2fc12fc1, 0xca451a4e, 0xf2f52010];

/** What is left on a file system. */
export interface FreeSpace {
  /** As `df` shows it; infinite where that cannot be known. */
  bytes: number;
  /** The size of the file system; 0 where that cannot be known. */
  totalBytes: number;
  /** The share of its inodes that is free. */
  freeInodes: number;
  /** Whether files may take up less than their size there. */
  mayCompress: boolean;
}

const UNKNOWN: FreeSpace = { bytes: Infinity, totalBytes: 0, freeInodes: 1, mayCompress: false };

/** The space on the file system that holds `path`. */
export function freeSpaceAt(path: string): FreeSpace {
  // Without the permission, Deno might stop to ask for it.
  if (Deno.permissions.querySync({ name: "sys", kind: "statfs" }).state !== "granted") {
    return UNKNOWN;
  }
  try {
    const { type, blocks, bavail, bsize, files, ffree } = statfsSync(path);
    // Some mounts of a network or a bucket report no size at all.
    if (blocks === 0) return UNKNOWN;
    return {
      bytes: bavail * bsize,
      totalBytes: blocks * bsize,
      // File systems that make inodes as they need them report none.
      freeInodes: files > 0 ? ffree / files : 1,
      mayCompress: COMPRESSING.includes(type >>> 0),
    };
  } catch {
    return UNKNOWN;
  }
}
