// The part of the disk that uploads leave free, for logs, certificates and whatever else is on it.

import { freeSpaceAt } from "../../free_space.ts";
import { formatSize } from "../../units.ts";
import { Refusal } from "./refusal.ts";

const RESERVED_SHARE = 1 / 20;
const LARGEST_RESERVE = 1 << 30;
const RESERVED_INODES = 1 / 100;

/** What one upload has on the disk. Dispose of it once that is gone, or has become a release. */
export interface DiskClaim extends Disposable {
  /** Notes how much it has now. Throws a `Refusal` unless that, and `coming` bytes more, leave the reserve. */
  check(bytes: number, coming?: number): void;
}

/** Keeps uploads out of the reserve of the disk that holds `path`. */
export class DiskReserve {
  readonly #claims = new Set<{ token: string; bytes: number }>();

  constructor(readonly path: string) {}

  claim(token: string): DiskClaim {
    const claim = { token, bytes: 0 };
    this.#claims.add(claim);
    return {
      check: (bytes, coming = 0) => {
        claim.bytes = bytes;
        this.#check(token, coming);
      },
      [Symbol.dispose]: () => void this.#claims.delete(claim),
    };
  }

  #check(token: string, coming: number): void {
    const { bytes, totalBytes, freeInodes } = freeSpaceAt(this.path);
    const reserve = Math.min(LARGEST_RESERVE, RESERVED_SHARE * totalBytes);
    const held = this.#claims.values()
      .reduce((sum, claim) => claim.token === token ? sum + claim.bytes : sum, coming);
    // Who holds much stops sooner, so that unfinished uploads of one token leave room for small ones.
    if (bytes - coming >= reserve + Math.min(reserve, held) && freeInodes > RESERVED_INODES) return;
    const kept = freeInodes > RESERVED_INODES ? formatSize(Math.round(reserve)) : "inodes";
    throw new Refusal(
      507,
      `The server's disk is full, but for its reserve of ${kept}; the site is as it was`,
    );
  }
}

/** The pieces of an upload, for as long as the disk has room for each. `size` has come before. */
export async function* withinReserve(pieces: AsyncIterable<Uint8Array>, disk: DiskClaim, size = 0) {
  for await (const piece of pieces) {
    disk.check(size, piece.length);
    size += piece.length;
    yield piece;
  }
}
