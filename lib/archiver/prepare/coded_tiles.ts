// Tiles that come compressed are stored as they are. They are still decoded: for their ETags, and
// because a damaged one must not go into service.

import { CODINGS, IDENTITY } from "../../archive/schema.ts";
import { concatBytes, readUint32 } from "../../bytes.ts";
import { reasonOf } from "../../errors.ts";
import { formatSize } from "../../units.ts";
import { cannotRead } from "../failure.ts";
import { decode } from "./decode.ts";
import type { HeldSource, Source } from "./messages.ts";

const GZIP = CODINGS.indexOf("gzip");
const DEFLATE = CODINGS.indexOf("deflate");
const MAX_PLAIN_SIZE = 64 << 20;
/** How much plain content is decoded at a time. */
const GROUP_SIZE = 256 * 1024;
/** A header, the shortest content, and the CRC and size that end a stream. */
const MIN_GZIP_SIZE = 20;

/** The coding that a tile seems to be in, by its first two bytes. Early vector tiles are zlib. */
export function codingOfStart(bytes: Uint8Array): number {
  if (bytes[0] === 0x1f && bytes[1] === 0x8b) return GZIP;
  return bytes[0] === 0x78 && (0x7800 + bytes[1]) % 31 === 0 ? DEFLATE : IDENTITY;
}

/** Decodes the tiles of one batch. */
export class CodedTiles {
  readonly #decoded = new Map<Source, Uint8Array>();
  #groupEnd = 0;

  constructor(readonly sources: readonly Source[]) {}

  plainOf(tile: HeldSource): Uint8Array {
    const { name, bytes, coding } = tile;
    if (!this.#decoded.has(tile)) this.#decodeGroup(this.sources.indexOf(tile, this.#groupEnd));
    try {
      return this.#decoded.get(tile) ?? decode(coding, bytes, MAX_PLAIN_SIZE);
    } catch (error) {
      const reason = error instanceof RangeError
        ? `it unpacks to more than ${formatSize(MAX_PLAIN_SIZE)}`
        : `its ${CODINGS[coding]} stream is damaged (${reasonOf(error)})`;
      throw cannotRead(name, reason);
    }
  }

  /** A decoder costs more than a small tile, and gzip streams in a row are one gzip stream. */
  #decodeGroup(start: number): void {
    if (start < 0) return;
    this.#decoded.clear();
    const group: { tile: HeldSource; at: number; end: number }[] = [];
    let total = 0;
    for (this.#groupEnd = start; this.#groupEnd < this.sources.length; this.#groupEnd++) {
      const tile = this.sources[this.#groupEnd];
      if (typeof tile === "string" || !("name" in tile) || tile.coding !== GZIP) continue;
      if (tile.bytes.length < MIN_GZIP_SIZE) break;
      const size = readUint32(tile.bytes, tile.bytes.length - 4);
      if (total + size > GROUP_SIZE) break;
      group.push({ tile, at: total, end: total += size });
    }
    if (total === 0) return;
    try {
      const plain = decode(GZIP, concatBytes(group.map(({ tile }) => tile.bytes)), total);
      if (plain.length !== total) return;
      for (const { tile, at, end } of group) this.#decoded.set(tile, plain.subarray(at, end));
    } catch {
      // Each is then decoded by itself, which shows the one at fault.
    }
  }
}
