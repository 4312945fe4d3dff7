// What to ask of the disk beyond the bytes that a read has missed. docs/benchmarks.md has the gain
// of each policy.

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
