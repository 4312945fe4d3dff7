// The pages that a thread keeps of the files that it reads by position. All files share them, so
// ten thousand sites take no more memory than one that is large.

import { EMPTY } from "../bytes.ts";

export const PAGE_BITS = 12;
export const PAGE_SIZE = 1 << PAGE_BITS;
/** Each cached page runs on into the next, so that short views never straddle two. */
export const FRAME_SIZE = PAGE_SIZE + 256;
/** The most frames that one file counts on: 17 MiB. */
export const FRAMES_PER_FILE = 4096;
/** The most that many files get. */
const MOST_FRAMES = 16384;
/** Up to this many files are one site, its neighbours, and releases that finish their answers. */
const FEW_FILES = 16;
/** So few frames are kept while no file is open, for the next. */
const SPARE_FRAMES = 256;

/** Direct-mapped. Each file's pages follow one another from a place of its own. */
class PageCache {
  frames: Uint8Array<ArrayBuffer> = EMPTY;
  /** For each frame, the serial number of its file, and its page. Serial numbers begin at 1. */
  tags = new Float64Array(0);
  /** One less than the number of frames, which is a power of two. */
  mask = -1;
  #mostFrames = MOST_FRAMES;
  #files = 0;
  #wanted = 0;
  #nextPlace = 0;

  /** Lets many files take no more than about this, or than one file may. */
  limitTo(bytes: number): void {
    const frames = 2 ** Math.floor(Math.log2(bytes / FRAME_SIZE));
    this.#mostFrames = Math.max(FRAMES_PER_FILE, Math.min(MOST_FRAMES, frames));
  }

  /** Makes room for a file that would like so many frames, and gives the place of its first. */
  admit(frames: number): number {
    const most = this.#files < FEW_FILES ? FRAMES_PER_FILE : this.#mostFrames;
    const needed = Math.min(most, this.#wanted + frames);
    if (needed > this.mask + 1) this.#resize(2 ** Math.ceil(Math.log2(needed)));
    this.#files++;
    this.#wanted += frames;
    const place = this.#nextPlace;
    this.#nextPlace = (place + frames) % MOST_FRAMES;
    return place;
  }

  /** Undoes `admit`. */
  dismiss(frames: number): void {
    this.#wanted -= frames;
    if (--this.#files === 0 && this.mask >= SPARE_FRAMES) this.#resize(0);
  }

  #resize(count: number): void {
    const [frames, tags] = [new Uint8Array(count * FRAME_SIZE), new Float64Array(2 * count)];
    // Frees the old frames now. A view that is still held becomes empty, and fails its check.
    if (this.frames.length > 0) this.frames.buffer.transfer(0);
    [this.frames, this.tags, this.mask] = [frames, tags, count - 1];
  }
}

/** This thread's. */
export const pageCache = new PageCache();
