// Touching a page of a mapping that is not in memory stops the thread, and the kernel does not say
// cheaply which pages are. So each page is first seen by a non-blocking read, and then trusted.

import { MOST_COUNTED } from "../system/cached_reads.ts";
import { MemorySource } from "./memory_source.ts";
import { readsBlock } from "./misses.ts";
import { PAGE_SIZE, pageOf } from "./page_cache.ts";
import { pageTrust } from "./page_trust.ts";

const NO_PAGES = new Int32Array(0);

/** A mapped file. Without a descriptor it trusts every page. */
export class MappedSource extends MemorySource {
  /** The era in which all pages were seen. */
  #wholeIn = 0;
  /** A bit for each page that was seen in the era `#seenIn`, and how many were not. */
  #seen = NO_PAGES;
  #seenIn = 0;
  #unseen = 0;

  override view(position: number, length: number): number {
    this.require(position, length);
    return super.view(position, length);
  }

  override require(position: number, length: number): void {
    if (this.#wholeIn === pageTrust.era || length === 0) return;
    const last = pageOf(position + length - 1);
    let page = this.#firstUnseen(pageOf(position), last);
    while (page <= last && this.#tryToSee(page, last)) page = this.#firstUnseen(page, last);
  }

  /** The read that sees pages also copies them, so a body that is sent once costs no page fault. */
  override copyToAddress(position: number, length: number, address: number): boolean {
    if (this.#wholeIn === pageTrust.era || this.size <= MOST_COUNTED || readsBlock()) {
      return super.copyToAddress(position, length, address);
    }
    const first = pageOf(position);
    const last = pageOf(position + length - 1);
    if (this.#firstUnseen(first, last) > last || !this.tryReadingAll(position, length, address)) {
      return super.copyToAddress(position, length, address);
    }
    this.#markSeen(first, position + length);
    pageTrust.countCheck(0);
    return true;
  }

  override isKnownInMemory(position: number): boolean {
    const page = pageOf(position);
    return this.#wholeIn === pageTrust.era || this.#firstUnseen(page, page) > page;
  }

  /** The first page up to `last` that has not been seen, or the one after `last`. */
  #firstUnseen(page: number, last: number): number {
    if (this.#seenIn !== pageTrust.era) this.#forget();
    while (page <= last && (this.#seen[page >>> 5] & 1 << page) !== 0) page++;
    return page;
  }

  #forget(): void {
    this.#unseen = pageOf(this.size - 1) + 1;
    this.#seenIn = pageTrust.era;
    if (this.#seen === NO_PAGES) this.#seen = new Int32Array(Math.ceil(this.#unseen / 32));
    else this.#seen.fill(0);
    pageTrust.countCheck(this.#seen.byteLength);
  }

  /** Marks pages from `first` on as seen, or throws `MISS`. Returns false if it cannot tell. */
  #tryToSee(first: number, last: number): boolean {
    if (readsBlock()) return false;
    const start = first * PAGE_SIZE;
    // A small file is seen whole, so that it soon needs no checks at all.
    const end = this.size <= MOST_COUNTED ? this.size : Math.min(this.size, (last + 1) * PAGE_SIZE);
    const count = this.countInMemory(start, end - start);
    pageTrust.countCheck(count);
    // A short read ends at the edge of a page, unless the file does.
    this.#markSeen(first, start + count);
    if (count === 0) this.#wholeIn = pageTrust.era;
    return count > 0;
  }

  #markSeen(first: number, end: number): void {
    for (let page = first; page * PAGE_SIZE < end; page++) {
      if ((this.#seen[page >>> 5] & 1 << page) === 0) this.#unseen--;
      this.#seen[page >>> 5] |= 1 << page;
    }
    if (this.#unseen === 0) this.#wholeIn = pageTrust.era;
  }
}
