// A body lies just after its path's record, and one read of the disk costs much less than two. So
// while records are being missed, each is fetched together with its body.

import { fetchAhead } from "../../system/cached_reads.ts";
import { arrivedPosition, MISS, readsBlock, recordMiss } from "../misses.ts";
import { PAGE_SIZE, pageOf } from "../page_cache.ts";
import { SPAN_BEFORE } from "../record_cache.ts";
import { NoPrefetch } from "./none.ts";
import type { PrefetchedSource } from "./policy.ts";
import { tablePieceSize } from "./table_pieces.ts";

/** The most that is fetched with a record. A length that adapted to the misses gained nothing. */
const LONGEST_FETCH = 32 * 1024;
/**
 * So many lookups after a miss fetch a body. Most wait for it without trying to read the record,
 * which saves two syscalls and a throw: a tenth of their CPU or more. The last few do try, to find out whether misses go on.
 */
const Lookups = { AFTER_MISS: 48, TRYING: 8 } as const;
/** No ends of bodies are learned in a larger file. A bit for each page of this much takes 8 MiB. */
const MOST_LEARNED = 2 ** 38;

/** Fetches a record up to the start of the next, which it learns from the hash tables. */
export class RecordWithBody extends NoPrefetch {
  #lookupsLeft = 0;
  /** A bit for each page in which a record is known to begin. It saves a third of the bytes read. */
  #starts: Int32Array | undefined;
  /** For each piece of the hash tables, whether `#starts` has the records that it names. */
  #learned: Uint8Array | undefined;

  constructor(readonly source: PrefetchedSource) {
    super();
  }

  override onMiss(): void {
    this.#lookupsLeft = Lookups.AFTER_MISS;
  }

  override get expectsMiss(): boolean {
    return this.#lookupsLeft > Lookups.TRYING && !readsBlock();
  }

  override onLookup(record: number, slot: number, canWait: boolean): boolean {
    const { source } = this;
    const arrived = arrivedPosition();
    if (this.#lookupsLeft === 0 || record === arrived) return false;
    this.#lookupsLeft--;
    if (source.isKnownInMemory(record)) return false;
    if (slot >= 0) this.learnAround(slot);
    const start = Math.max(0, record - SPAN_BEFORE);
    // A request that has waited for another record has passed this one already.
    const waits = canWait && (arrived < 0 || arrived >= source.tablesStart);
    if (waits) recordMiss(source, record, start, this.endOfFetch(record));
    else fetchAhead(source.descriptor, start, this.endOfFetch(record));
    return waits;
  }

  /** Where to end the fetch of a record and its body. */
  endOfFetch(record: number): number {
    const starts = this.#starts;
    for (let page = pageOf(record) + 1; starts && page <= pageOf(record + LONGEST_FETCH); page++) {
      if ((starts[page >>> 5] & 1 << page) === 0) continue;
      return Math.max(record + this.source.recordReach, (page + 1) * PAGE_SIZE);
    }
    return record + LONGEST_FETCH;
  }

  /** Notes where records begin, from the piece of the hash tables that came from the disk with `slot`. */
  learnAround(slot: number): void {
    const { size, tablesStart, slots } = this.source;
    if (slots === null || size > MOST_LEARNED) return;
    const pieceSize = tablePieceSize(this.source);
    const first = Math.floor(tablesStart / pieceSize);
    const piece = Math.floor(slot / pieceSize);
    const learned = this.#learned ??= new Uint8Array(Math.floor(size / pieceSize) - first + 1);
    if (learned[piece - first]) return;
    learned[piece - first] = 1;
    const starts = this.#starts ??= new Int32Array((pageOf(size + LONGEST_FETCH) >>> 5) + 1);
    const end = Math.min(size, (piece + 1) * pieceSize);
    try {
      for (let page = piece * pieceSize; page < end; page += PAGE_SIZE) {
        slots.markRecordPages(page, starts);
      }
    } catch (error) {
      // No request should wait or fail for slots that it does not need. A later one tries again.
      if (error === MISS) learned[piece - first] = 0;
    }
  }
}
