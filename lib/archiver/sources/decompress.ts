// Undoes the compression of a zip's entry or of a whole tar, a piece at a time.

import { Buffer } from "node:buffer";
import { Readable, type Transform } from "node:stream";
import zlib from "node:zlib";
import { PIECE_SIZE, type SourceFile } from "../source_file.ts";

const options = { chunkSize: 256 * 1024 };
const ZSTD_MAGIC = 0xfd2fb528;
const SKIPPABLE_MAGIC = 0x184d2a5;

/** The plain content of a range of `file`. Throws if that is damaged or cut. */
export async function* decompress(
  format: "stored" | "deflate" | "gzip" | "zstd",
  file: SourceFile,
  start: number,
  end: number,
): AsyncGenerator<Uint8Array> {
  if (format === "stored") return yield* piecesIn(file, start, end);
  if (format !== "zstd") {
    const decoder = format === "gzip" ? zlib.createGunzip(options) : zlib.createInflateRaw(options);
    return yield* through(decoder, piecesIn(file, start, end));
  }
  // Deno's decoder stops after one frame, and accepts one that is cut. So they are found here.
  for (let at = start; at < end;) {
    const frame = zstdFrameAt(file, at, end);
    const pieces = piecesIn(file, at, at = frame.end);
    if (!frame.skipped) yield* through(zlib.createZstdDecompress(options), pieces);
  }
}

function* piecesIn(file: SourceFile, start: number, end: number): Generator<Uint8Array> {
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

/** Steps over a frame by the sizes in its headers (RFC 8878). */
function zstdFrameAt(file: SourceFile, at: number, end: number) {
  const skip = (length: number) => {
    if ((at += length) > end) throw new Error("unexpected end of file");
    return at;
  };
  const take = (length: number) =>
    Buffer.from(file.read(skip(length) - length, length)).readUIntLE(0, length);
  const magic = take(4);
  if (magic >>> 4 === SKIPPABLE_MAGIC) return { end: skip(take(4)), skipped: true };
  if (magic !== ZSTD_MAGIC) throw new Error("other bytes follow its last frame");
  const flags = take(1);
  const singleSegment = (flags >> 5) & 1;
  skip(1 - singleSegment + [0, 1, 2, 4][flags & 3] + [singleSegment, 2, 4, 8][flags >> 6]);
  for (let block = 0; (block & 1) === 0;) {
    block = take(3);
    const isOneByteRepeated = ((block >> 1) & 3) === 1;
    skip(isOneByteRepeated ? 1 : block >> 3);
  }
  return { end: skip(flags & 4 ? 4 : 0), skipped: false };
}
