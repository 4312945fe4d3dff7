// A body lies just after its path's record, and one read of the disk costs much less than two. So
// while records are being missed, each is fetched together with what is likely its body.

import { readInt32, readUint32 } from "../bytes.ts";
import { ABSENT } from "./disk.ts";
import { HIGH_MASK, PAIR_SIZE } from "./format.ts";
import { PAGE_SIZE, pageOf } from "./page_cache.ts";
import { NEAR_BEFORE, tablePieceSize } from "./read_ahead.ts";

/** The length shrinks by a step each time that it limits a fetch, and grows by several if it was short. */
const Length = { LEAST: NEAR_BEFORE, STEP: 64, STEPS_UP: 12, MOST: 64 * 1024 } as const;
/** So many lookups after a miss fetch a body. The last few try their record first, to see if misses go on. */
const Lookups = { AFTER_MISS: 48, TRYING: 8 } as const;
/** A bit for each page of this much takes 8 MiB. */
const MOST_MAPPED = 2 ** 38;
const PAGES_IN_4_GIB = 2 ** 32 / PAGE_SIZE;

/** What learning needs of a `ByteSource`. */
interface Tables {
  readonly size: number;
  readonly tablesStart: number;
  readonly window: Uint8Array;
  view(position: number, length: number): number;
}

/** How much to fetch with the records of one file. */
export class BodyGuess {
  #lookupsLeft = 0;
  #length: number = Length.LEAST;
  /** A bit for each page in which a record is known to begin, and so the body before it to end. */
  #starts: Int32Array | undefined;
  /** For each piece of the hash tables, whether its records are among those. */
  #learned: Uint8Array | undefined;

  /** Whether a record should be fetched with its body. */
  get isActive(): boolean {
    return this.#lookupsLeft > 0;
  }

  /** Whether a record is so likely missing that it is not worth a try. */
  get isSure(): boolean {
    return this.#lookupsLeft > Lookups.TRYING;
  }

  noteMiss(): void {
    this.#lookupsLeft = Lookups.AFTER_MISS;
  }

  noteHit(): void {
    this.#lookupsLeft--;
  }

  noteShortFetch(): void {
    this.#length = Math.min(Length.MOST, this.#length + Length.STEPS_UP * Length.STEP);
  }

  /** How many bytes to fetch from `record` on. */
  take(record: number): number {
    this.#lookupsLeft--;
    const starts = this.#starts;
    const length = this.#length;
    for (let page = pageOf(record) + 1; starts && page <= pageOf(record + length); page++) {
      if ((starts[page >>> 5] & 1 << page) !== 0) return (page + 1) * PAGE_SIZE - record;
    }
    this.#length = Math.max(Length.LEAST, length - Length.STEP);
    return length;
  }

  /** Notes where the records begin that a slot's neighbours name. Those came from the disk with it. */
  learn(source: Tables, slot: number, isWide: boolean): void {
    const { size, tablesStart } = source;
    if (size > MOST_MAPPED) return;
    const pieceSize = tablePieceSize(size - tablesStart);
    const first = Math.floor(tablesStart / pieceSize);
    const piece = Math.floor(slot / pieceSize);
    const learned = this.#learned ??= new Uint8Array(Math.floor(size / pieceSize) - first + 1);
    if (learned[piece - first]) return;
    learned[piece - first] = 1;
    const end = Math.min(size, (piece + 1) * pieceSize);
    try {
      for (let page = piece * pieceSize; page < end; page += PAGE_SIZE) {
        const start = Math.max(tablesStart, page + tablesStart % PAIR_SIZE);
        const length = Math.min(end, page + PAGE_SIZE + tablesStart % PAIR_SIZE) - start;
        if (length < PAIR_SIZE) continue;
        const at = source.view(start, length);
        this.#noteSlots(source.window, at, at + length, isWide, size);
      }
    } catch (error) {
      // No request should wait or fail for slots that it does not need. A later one tries again.
      if (error === ABSENT) learned[piece - first] = 0;
    }
  }

  /** An empty slot names page 0, and a damaged one at worst shortens a fetch. */
  #noteSlots(bytes: Uint8Array, at: number, end: number, isWide: boolean, size: number): void {
    const starts = this.#starts ??= new Int32Array((pageOf(size + Length.MOST) >>> 5) + 1);
    const highMask = isWide ? HIGH_MASK : 0;
    for (; at + PAIR_SIZE <= end; at += PAIR_SIZE) {
      const page = pageOf(readUint32(bytes, at + 4)) +
        PAGES_IN_4_GIB * (readInt32(bytes, at) & highMask);
      if (page >>> 5 < starts.length) starts[page >>> 5] |= 1 << page;
    }
  }
}
