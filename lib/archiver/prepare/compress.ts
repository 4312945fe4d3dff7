// The algorithms, and the judgement of when they pay. All of it blocks: it runs in threads.
// A change to what comes out needs a new `REVISION` in `recipe.ts`.

import { isAscii } from "node:buffer";
import type { Transform } from "node:stream";
import zlib from "node:zlib";
import { MAX_DECODED_SIZE } from "../../archive/decoders.ts";
import { CODINGS } from "../../archive/schema.ts";
import { type Compression, SPECIAL_LEVEL } from "../options.ts";
import { noteZlibCall } from "./decode.ts";
import { isReadByRanges, SIGNATURE_SIZE } from "./ranged_formats.ts";

const { constants } = zlib;

/** Below this, no saving outweighs the extra headers. */
const MIN_SIZE = 128;
const MIN_SAVED_BYTES = 48;
const MIN_SAVED_SHARE = 0.05;
const SAMPLE_SIZE = 8 * 1024;
const MAX_SAMPLES = 16;
/** In a smaller file, brotli's dictionary may gain what zstd does not see. */
const MIN_PROBED_SIZE = 4096;
const TEXT_SAMPLE_SIZE = 256;
const STREAM_CHUNK_SIZE = 256 * 1024;
const GZIP_SYSTEM_OFFSET = 9;
const GZIP_UNIX = 3;

/** The number of the coding that an algorithm makes. */
export function codingOf({ algorithm }: Compression): number {
  return CODINGS.indexOf(algorithm === "brotli" ? "br" : algorithm === "zstd" ? "zstd" : "gzip");
}

/** Whether a compressed body is enough smaller to be stored. */
export function savesEnough(plainSize: number, codedSize: number): boolean {
  return plainSize - codedSize >= Math.max(MIN_SAVED_BYTES, plainSize * MIN_SAVED_SHARE);
}

/**
 * Whether compression is worth a try, judged by a quick pass over samples. It looks at the content
 * and not at the type, because equal bodies share their codings.
 */
export function mayShrink(
  size: number,
  read: (position: number, length: number) => Uint8Array,
): boolean {
  if (size < MIN_SIZE || size > MAX_DECODED_SIZE) return false;
  const start = read(0, SIGNATURE_SIZE);
  // Some clients undo a gzip coding around a gzip file twice.
  if (start[0] === 0x1f && start[1] === 0x8b) return false;
  if (isReadByRanges(start)) return false;
  const samples = Math.min(MAX_SAMPLES, Math.floor(size / (4 * SAMPLE_SIZE)));
  for (let i = 0; i < samples; i++) {
    const sample = read(Math.floor(size / samples) * i, SAMPLE_SIZE);
    if (zlib.deflateRawSync(sample, { level: 1 }).length < 0.98 * SAMPLE_SIZE) return true;
  }
  return samples === 0 && (size < MIN_PROBED_SIZE || !looksRandom(read(0, size)));
}

/** Whether zstd's quickest level, in a twentieth of the time of brotli and gzip, gains under 1%. */
export function looksRandom(bytes: Uint8Array): boolean {
  if (isAscii(bytes.subarray(0, TEXT_SAMPLE_SIZE))) return false;
  const options = { chunkSize: bytes.length + 1024, ...zstdOptions(1) };
  return zlib.zstdCompressSync(bytes, options).length > 0.99 * bytes.length;
}

const gzipOptions = (level: number) =>
  level === SPECIAL_LEVEL ? { strategy: constants.Z_HUFFMAN_ONLY } : { level };
const brotliOptions = (level: number, size: number) => ({
  params: {
    [constants.BROTLI_PARAM_QUALITY]: level,
    [constants.BROTLI_PARAM_SIZE_HINT]: Math.min(size, 2 ** 30),
  },
});
const zstdOptions = (level: number) => ({
  params: { [constants.ZSTD_c_compressionLevel]: Math.max(1, level) },
});

/**
 * zlib notes the system that it runs on in a gzip header, which would make archives differ.
 * This overwrites that in `piece`, which lies at `position` of a compressor's output.
 */
export function asOnUnix(
  algorithm: Compression["algorithm"],
  piece: Uint8Array,
  position: number,
): Uint8Array {
  const at = GZIP_SYSTEM_OFFSET - position;
  const isGzip = algorithm === "gzip" || algorithm === "zopfli";
  if (isGzip && at >= 0 && at < piece.length) piece[at] = GZIP_UNIX;
  return piece;
}

/** Compresses a whole body. */
export async function compress(
  { algorithm, level }: Compression,
  bytes: Uint8Array,
): Promise<Uint8Array> {
  // Each call allocates one chunk, which lives until the collector finds it.
  const chunkSize = Math.min(bytes.length, STREAM_CHUNK_SIZE / 4);
  switch (algorithm) {
    case "gzip":
      return asOnUnix(algorithm, zlib.gzipSync(bytes, { chunkSize, ...gzipOptions(level) }), 0);
    case "brotli":
      noteZlibCall();
      return zlib.brotliCompressSync(bytes, { chunkSize, ...brotliOptions(level, bytes.length) });
    case "zstd":
      return zlib.zstdCompressSync(bytes, { chunkSize, ...zstdOptions(level) });
    case "zopfli": {
      // In the bundle, a CommonJS module that is loaded late has only its default export.
      const { gzipAsync } = (await import("@gfx/zopfli")).default;
      return await gzipAsync(bytes, { numiterations: Math.max(1, level) });
    }
  }
}

/** A stream that compresses `size` bytes. Zopfli cannot stream, so gzip's best stands in. */
export function createCompressor({ algorithm, level }: Compression, size: number): Transform {
  const chunkSize = STREAM_CHUNK_SIZE;
  switch (algorithm) {
    case "gzip":
      return zlib.createGzip({ chunkSize, ...gzipOptions(level) });
    case "brotli":
      return zlib.createBrotliCompress({ chunkSize, ...brotliOptions(level, size) });
    case "zstd":
      return zlib.createZstdCompress({ chunkSize, ...zstdOptions(level) });
    case "zopfli":
      return zlib.createGzip({ chunkSize, level: constants.Z_BEST_COMPRESSION });
  }
}
