// Refuses a site that is sure not to fit, as soon as the sizes of its files show that.

import { MAX_DECODED_SIZE } from "../../archive/decoders.ts";
import { MAX_FILE_SIZE } from "../../cdb/format.ts";
import { TooLargeError } from "../../cdb/writer.ts";
import { freeSpaceAt } from "../../free_space.ts";
import { formatSize } from "../../units.ts";

/** Asking for every size would slow a site of small files, so more are asked as bytes pass. */
const FIRST_FILES = 2000;
const BYTES_PER_FURTHER_FILE = 256 * 1024;

/** The most that the disk of `path` can take; infinite where that is in doubt. */
export function roomAt(path: string): number {
  const { bytes, mayCompress } = freeSpaceAt(path);
  return mayCompress ? Infinity : bytes;
}

/** Adds up the least that an archive will take, ahead of the build. */
export class RoomCheck {
  readonly #room: number;
  /** Files of one size may be equal, and would then be stored once. */
  readonly #counted = new Set<number>();
  #least = 0;
  #files = 0;
  #sizes: AsyncIterator<number> | undefined;

  /** `path` is the new archive, still empty. */
  constructor(sizes: AsyncIterator<number> | undefined, path: string, readonly keepPlain: boolean) {
    this.#sizes = sizes;
    this.#room = roomAt(path);
  }

  /** Looks at as many files as a build can afford that has read `doneBytes`. */
  async advance(doneBytes: number): Promise<void> {
    const affordable = FIRST_FILES + doneBytes / BYTES_PER_FURTHER_FILE;
    for (; this.#sizes && this.#files < affordable; this.#files++) {
      const next = await this.#sizes.next();
      if (next.done) this.#sizes = undefined;
      else this.#add(next.value);
    }
  }

  #add(size: number): void {
    const mayShrink = !this.keepPlain && size <= MAX_DECODED_SIZE;
    if (mayShrink || this.#counted.has(size)) return;
    this.#counted.add(size);
    this.#least += size;
    if (this.#least > MAX_FILE_SIZE) throw new TooLargeError();
    if (this.#least <= this.#room) return;
    throw new Error(
      `it needs at least ${formatSize(this.#least)}, and its disk has ${
        formatSize(this.#room)
      } free`,
    );
  }
}
