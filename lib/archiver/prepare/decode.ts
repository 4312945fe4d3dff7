import zlib from "node:zlib";
import { type Coding, CODINGS } from "../../archive/schema.ts";

type Limits = { chunkSize: number; maxOutputLength: number };

const DECODERS: Record<Coding, (bytes: Uint8Array, options: Limits) => Uint8Array> = {
  identity: (bytes) => bytes,
  gzip: zlib.gunzipSync,
  deflate: zlib.inflateSync,
  br: zlib.brotliDecompressSync,
  zstd: zlib.zstdDecompressSync,
};

/** Undoes a coding at once. Throws if the bytes are damaged, or give more than `limit`. */
export function decode(coding: number, bytes: Uint8Array, limit: number): Uint8Array {
  noteZlibCall();
  // Each call allocates one chunk, which lives until the collector finds it.
  const chunkSize = Math.min(1024 + 4 * bytes.length, 64 * 1024);
  return DECODERS[CODINGS[coding]](bytes, { chunkSize, maxOutputLength: limit });
}

// Each call of brotli or of an inflater leaves some KiB that V8 does not count, and that only a full
// collection frees: over 500 MiB a thread, on a large site.

const CALLS_PER_COLLECTION = 4096;
const BALLAST_SIZE = 128 << 20;
let calls = 0;

/** Counts such a call, and now and then starts a collection. */
export function noteZlibCall(): void {
  if (++calls % CALLS_PER_COLLECTION !== 0) return;
  try {
    // V8 does count this buffer, which is never touched.
    new ArrayBuffer(BALLAST_SIZE);
  } catch {
    // Under a limit on memory; V8 collects before it gives up.
  }
}
