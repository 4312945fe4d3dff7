import { fetchAhead } from "../../system/cached_reads.ts";
import { PAGE_SIZE } from "../page_cache.ts";
import { NoPrefetch } from "./none.ts";
import type { PrefetchedSource } from "./policy.ts";

/** A few thousand requests need every piece of tables of this size, which name a million files. */
const SMALL_TABLES = 32 << 20;
/** Against single pages, this saves a tenth of a cold request's CPU, and a fifth just after a start. */
const PIECE_SIZE = 64 * 1024;

/** How much of a source's hash tables is fetched together. Pieces begin at multiples of it. */
export function tablePieceSize({ size, tablesStart }: PrefetchedSource): number {
  return size - tablesStart > SMALL_TABLES ? PAGE_SIZE : PIECE_SIZE;
}

/** Fetches a missing slot of a small hash table with its neighbours, which others will soon need. */
export class TablePieces extends NoPrefetch {
  constructor(readonly source: PrefetchedSource) {
    super();
  }

  override onMiss(position: number): void {
    const size = tablePieceSize(this.source);
    if (position < this.source.tablesStart || size === PAGE_SIZE) return;
    const piece = position - position % size;
    fetchAhead(this.source.descriptor, piece, piece + size);
  }
}
