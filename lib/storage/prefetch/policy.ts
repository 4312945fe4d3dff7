// What to ask of the disk beyond the bytes that a read has missed.
//
// Each heuristic was switched off in a copy of the source, and the copies took turns in one run: 20
// rounds of the benchmark's `cold`, unless a row says otherwise. Two identical copies differed by up to
// 7% there, and by 18% in `download`. Speeds are ratios to nginx.
//
//   heuristic                                                       with                          without
//   All prefetching                                                 1.5                           1.0
//   A record comes with its body                                    1.5                           1.06
//   Ends of bodies are learned from the hash tables                 21 KiB read for a request     32 KiB, at the same speed. In `capped`, 1.26 against 1.5
//   A request waits without trying its record                       1.5                           1.13 if it tries, and 1.38 if it waits by a throw
//   Hash tables come in pieces of 64 KiB                            1.5                           1.35
//   io_uring says when a read has ended                             1.5                           1.37, by polling
//   Reads are held back for a batch of 16 (36 rounds, not mapped)   1.62                          1.52
//   An unseen mapped body is read, and not touched                  1.5                           1.43. In `capped`, 1.35
//   The kernel's read-ahead is off (`capped`)                       16.4 KiB read for a request   18.9 KiB
//   Other threads fetch long bodies in huge pages (`download`)      1.8, in 330 ms of CPU         1.2, in 750 ms. With the kernel's read-ahead alone, 1.1

import type { MissedSource } from "../misses.ts";

/** Hears how a source is read, and fetches what will likely be read next. */
export interface PrefetchPolicy {
  /** Whether records are so likely missing that a request should ask `onLookup` before it begins. */
  readonly expectsMiss: boolean;
  /**
   * The record of a path will be read. The hash table's slot at `slot` named it, or an index did if
   * that is -1. If the caller `canWait`, this may record a miss and return true, instead of fetching.
   */
  onLookup(record: number, slot: number, canWait: boolean): boolean;
  /** The byte at `position` was not in memory. */
  onMiss(position: number): void;
  /** A body that lasts until `end` has been sent from `before` to `position`. */
  onSent(before: number, position: number, end: number): void;
}

/** Decodes hash tables, whose format this layer does not know. */
export interface SlotReader {
  /** For each slot that begins in the page at `start`, sets the bit of its record's page in `pages`. */
  markRecordPages(start: number, pages: Int32Array): void;
}

/** What a policy needs of a `ByteSource`. */
export interface PrefetchedSource extends MissedSource {
  readonly size: number;
  /** Where the hash tables begin. They last until the end of the file. */
  readonly tablesStart: number;
  /** Null if a request may want a body that lies beyond the next record. */
  readonly slots: SlotReader | null;
  /** How many bytes the source reads from a record on, whether or not they are needed. */
  readonly recordReach: number;
  /** False if the byte may be missing. Asks nothing of the kernel. */
  isKnownInMemory(position: number): boolean;
}
