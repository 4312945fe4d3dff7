import zlib from "node:zlib";
import { type Coding, CODINGS } from "../archive/schema.ts";
import { noteZlibCall } from "./zlib_memory.ts";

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
