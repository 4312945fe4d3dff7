// The pages that a thread keeps of the files that it reads by position. All files share them, so
// ten thousand sites take no more memory than one that is large.

import { EMPTY } from "../bytes.ts";

export const PAGE_BITS = 12;
export const PAGE_SIZE = 1 << PAGE_BITS;
/** Each cached page runs on into the next, so that short views never straddle two. */
export const FRAME_SIZE = PAGE_SIZE + 256;
/** That makes 17 MiB. */
export const MOST_FRAMES = 4096;
/** Up to this many files are one site, its neighbours, and releases that finish their answers. */
const FEW_FILES = 8;
/** So few frames are kept while no file is open, for the next. */
const SPARE_FRAMES = 256;

/** The number of the page that holds a position. */
export function pageOf(position: number): number {
  return position / PAGE_SIZE >>> 0;
}

/** Direct-mapped. Each file's pages follow one another from a place of its own. */
class PageCache {
  frames: Uint8Array<ArrayBuffer> = EMPTY;
  /** For each frame, the serial number of its file, and its page. Serial numbers begin at 1. */
  tags = new Float64Array(0);
  /** One less than the number of frames, which is a power of two. */
  mask = -1;
  /** Whether many files are open, and would like more frames than there are. */
  isCrowded = false;
  #files = 0;
  #wanted = 0;
  #nextPlace = 0;

  /** Makes room for a file that would like so many frames, and gives the place of its first. */
  admit(frames: number): number {
    const needed = Math.min(MOST_FRAMES, this.#wanted + frames);
    if (needed > this.mask + 1) this.#resize(2 ** Math.ceil(Math.log2(needed)));
    this.#count(1, frames);
    const place = this.#nextPlace;
    // An odd step, so that the last pages of files of one size do not crowd into a few frames.
    this.#nextPlace = (place + (frames | 1)) % MOST_FRAMES;
    return place;
  }

  /** Undoes `admit`. */
  dismiss(frames: number): void {
    this.#count(-1, -frames);
    if (this.#files === 0 && this.mask >= SPARE_FRAMES) this.#resize(0);
  }

  #count(files: number, frames: number): void {
    this.#files += files;
    this.#wanted += frames;
    this.isCrowded = this.#files > FEW_FILES && this.#wanted > MOST_FRAMES;
  }

  #resize(count: number): void {
    const [frames, tags] = [new Uint8Array(count * FRAME_SIZE), new Float64Array(2 * count)];
    // Frees the old frames now. A view that is still held becomes empty, and fails its check.
    if (this.frames.length > 0) this.frames.buffer.transfer(0);
    [this.frames, this.tags, this.mask] = [frames, tags, count - 1];
  }
}

/** The cache of this thread. */
export const pageCache = new PageCache();
