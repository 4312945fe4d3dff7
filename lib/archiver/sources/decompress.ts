// Undoes the compression of a range of a file, a piece at a time.

import { Buffer } from "node:buffer";
import { Readable, type Transform } from "node:stream";
import zlib from "node:zlib";
import { PIECE_SIZE } from "./source_file.ts";

/** Each read gives bytes of its own. */
type Ranges = { read(position: number, length: number): Uint8Array };

const options = { chunkSize: 256 * 1024 };
const ZSTD_MAGIC = 0xfd2fb528;
const SKIPPABLE_MAGIC = 0x184d2a5;

/** The plain content of a range of `file`. Throws if that is damaged or cut. */
export async function* decompress(
  format: "stored" | "deflate" | "gzip" | "zstd",
  file: Ranges,
  start: number,
  end: number,
): AsyncGenerator<Uint8Array> {
  if (format === "stored") return yield* piecesIn(file, start, end);
  if (format !== "zstd") {
    const decoder = format === "gzip" ? zlib.createGunzip(options) : zlib.createInflateRaw(options);
    return yield* through(decoder, piecesIn(file, start, end));
  }
  // Deno's decoder stops after one frame, and accepts one that is cut. So they are found here.
  const frames = new ZstdFrames(file, start, end);
  while (frames.skipToNext()) yield* through(zlib.createZstdDecompress(options), frames.next());
}

function* piecesIn(file: Ranges, start: number, end: number): Generator<Uint8Array> {
  for (let at = start; at < end; at += PIECE_SIZE) {
    yield file.read(at, Math.min(PIECE_SIZE, end - at));
  }
}

async function* through(decoder: Transform, pieces: Iterable<Uint8Array>) {
  const input = Readable.from(pieces, { highWaterMark: 1 });
  try {
    yield* input.on("error", (error) => decoder.destroy(error))
      .pipe(decoder) as AsyncIterable<Uint8Array>;
  } finally {
    input.destroy();
  }
}

/** Steps through a file by the sizes in its headers (RFC 8878). */
class ZstdFrames {
  constructor(readonly file: Ranges, private at: number, readonly end: number) {}

  /** Passes over the frames that hold no content. False if no other frame follows. */
  skipToNext(): boolean {
    while (this.at < this.end) {
      const magic = this.#peek(4);
      if (magic === ZSTD_MAGIC) return true;
      if (magic >>> 4 !== SKIPPABLE_MAGIC) throw new Error("other bytes follow its last frame");
      this.#advance(8 + this.#peek(4, 4));
    }
    return false;
  }

  /**
   * A frame's header, each block, and its checksum. Given more at once, Deno's decoder would throw
   * at damage from a callback of its own, where nothing can catch that.
   */
  *next(): Generator<Uint8Array> {
    const flags = this.#peek(1, 4);
    const single = (flags >> 5) & 1;
    yield this.#take(6 - single + [0, 1, 2, 4][flags & 3] + [single, 2, 4, 8][flags >> 6]);
    for (let block = 0; (block & 1) === 0;) {
      block = this.#peek(3);
      const isOneByteRepeated = ((block >> 1) & 3) === 1;
      yield this.#take(3 + (isOneByteRepeated ? 1 : block >> 3));
    }
    if (flags & 4) yield this.#take(4);
  }

  #peek(length: number, offset = 0): number {
    this.#require(offset + length);
    return Buffer.from(this.file.read(this.at + offset, length)).readUIntLE(0, length);
  }

  #take(length: number): Uint8Array {
    return this.file.read(this.#advance(length), length);
  }

  #advance(length: number): number {
    this.#require(length);
    return (this.at += length) - length;
  }

  #require(length: number): void {
    if (this.at + length > this.end) throw new Error("unexpected end of file");
  }
}
