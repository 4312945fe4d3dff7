// Touching a page of a mapping that is not in memory stops the thread, and the kernel does not say
// cheaply which pages are. So each page is first read in a way that cannot wait, and then trusted.

import { countCached, MOST_COUNTED, readCached } from "../system/cached_reads.ts";
import { disk } from "./disk.ts";
import { PAGE_SIZE, pageOf } from "./page_cache.ts";
import { MemorySource } from "./source.ts";

/** For `disk.checkingCost`: a syscall takes a microsecond, and so does copying this much. */
const BYTES_PER_MICROSECOND = 8192;
const NO_PAGES = new Int32Array(0);

/** A mapped file. Without a descriptor it trusts every page. */
export class MappedSource extends MemorySource {
  /** The era in which all pages were seen. */
  #wholeIn = 0;
  /** A bit for each page that was seen in `#seenIn`, and how many were not. */
  #seen = NO_PAGES;
  #seenIn = 0;
  #unseen = 0;

  override view(position: number, length: number): number {
    this.require(position, length);
    return super.view(position, length);
  }

  override require(position: number, length: number): void {
    if (this.#wholeIn === disk.era || length === 0) return;
    const last = pageOf(position + length - 1);
    let page = this.#firstUnseen(pageOf(position), last);
    while (page <= last && this.#see(page, last)) page = this.#firstUnseen(page, last);
  }

  /** The read that sees the pages also copies them, so a body that is sent once costs no fault. */
  override readIfUnseen(position: number, length: number, address: number): boolean {
    if (this.#wholeIn === disk.era) return false;
    const last = pageOf(position + length - 1);
    if (this.#firstUnseen(pageOf(position), last) > last) return false;
    if (this.size <= MOST_COUNTED || !disk.refusesToWait || !this.tellsAbsence) {
      this.require(position, length);
      return false;
    }
    for (let done = 0, count; done < length; done += count) {
      count = readCached(this.descriptor, address + done, length - done, position + done);
      if (!this.hasRead(count, position + done, length - done)) return false;
    }
    this.#noteSeen(pageOf(position), position + length);
    disk.checkingCost++;
    return true;
  }

  protected override hasSeen(position: number): boolean {
    const page = pageOf(position);
    return this.#wholeIn === disk.era || this.#firstUnseen(page, page) > page;
  }

  /** Past `last` if all were seen. */
  #firstUnseen(page: number, last: number): number {
    if (this.#seenIn !== disk.era) this.#forget();
    while (page <= last && (this.#seen[page >>> 5] & 1 << page) !== 0) page++;
    return page;
  }

  #forget(): void {
    this.#unseen = pageOf(this.size - 1) + 1;
    this.#seenIn = disk.era;
    if (this.#seen === NO_PAGES) this.#seen = new Int32Array(Math.ceil(this.#unseen / 32));
    else this.#seen.fill(0);
    disk.checkingCost += this.#seen.byteLength / BYTES_PER_MICROSECOND;
  }

  /** Throws unless `first` is in memory, and notes those after it that are. False if it cannot tell. */
  #see(first: number, last: number): boolean {
    if (!disk.refusesToWait) return false;
    if (!this.tellsAbsence) {
      this.#wholeIn = disk.era;
      return false;
    }
    const start = first * PAGE_SIZE;
    // A small file is seen whole, so that it soon needs no checks at all.
    const end = this.size <= MOST_COUNTED ? this.size : Math.min(this.size, (last + 1) * PAGE_SIZE);
    const count = countCached(this.descriptor, end - start, start);
    if (!this.hasRead(count, start, end - start)) return false;
    disk.checkingCost += 1 + count / BYTES_PER_MICROSECOND;
    // A short read ends at the edge of a page, unless the file does.
    this.#noteSeen(first, start + count);
    return true;
  }

  #noteSeen(first: number, end: number): void {
    for (let page = first; page * PAGE_SIZE < end; page++) {
      if ((this.#seen[page >>> 5] & 1 << page) === 0) this.#unseen--;
      this.#seen[page >>> 5] |= 1 << page;
    }
    if (this.#unseen === 0) this.#wholeIn = disk.era;
  }
}
