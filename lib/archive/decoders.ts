import type { Transform } from "node:stream";
import type { Coding } from "./schema.ts";

/** Browsers refuse a larger window. */
const MAX_ZSTD_WINDOW_BITS = 23;

/** How many of a body's first bytes tell its window. */
export const WINDOW_HEAD_SIZE = 6;
/** The first seven bits of a brotli stream whose window may be 1 GiB. RFC 7932 forbids them. */
const LARGE_BROTLI_WINDOW = 0x11;

/** The MiB that decoding a body takes, given its first bytes. Throws if no browser would decode it. */
export function decoderMibOf(coding: Coding, head: Uint8Array): number {
  if (coding !== "br" && coding !== "zstd") return 0.5;
  if (coding === "br" && (head[0] & 0x7f) === LARGE_BROTLI_WINDOW) {
    throw new Error("its window is larger than browsers accept");
  }
  // RFC 7932, section 9.1; RFC 8878, section 3.1.1.1, where a single segment tells no window.
  const bits = coding === "br"
    ? head[0] & 1 ? 17 + (head[0] >> 1 & 7) : 16
    : head[4] & 0x20
    ? MAX_ZSTD_WINDOW_BITS
    : Math.min(MAX_ZSTD_WINDOW_BITS, 10 + (head[5] >> 3) + (head[5] & 7 ? 1 : 0));
  return 2 + Math.max(4, 2 ** (bits - 20));
}

/** A stream that undoes a coding other than `identity`. */
export function createDecoder(coding: Coding, chunkSize: number): Transform {
  return guarded(bareDecoder(coding, chunkSize));
}

function bareDecoder(coding: Coding, chunkSize: number): Transform {
  // Loaded only now: most servers never decode, and it would slow their start.
  const zlib = process.getBuiltinModule("node:zlib");
  if (coding === "br") return zlib.createBrotliDecompress({ chunkSize });
  if (coding === "deflate") return zlib.createInflate({ chunkSize });
  if (coding === "gzip") return zlib.createGunzip({ chunkSize });
  const params = { [zlib.constants.ZSTD_d_windowLogMax]: MAX_ZSTD_WINDOW_BITS };
  return zlib.createZstdDecompress({ chunkSize, params });
}

/**
 * Deno catches what a decoder's first step on a piece throws, but takes the further steps from a
 * callback of its own, where damage would end the thread. This makes it the stream's error.
 */
function guarded(decoder: Transform): Transform {
  const handle: object = Reflect.get(decoder, "_handle");
  const { write } = Object.getPrototypeOf(handle);
  // The stream calls the native method under a private symbol.
  for (const key of Object.getOwnPropertySymbols(handle)) {
    if (Reflect.get(handle, key) !== write) continue;
    Reflect.set(handle, key, (...args: unknown[]) => {
      try {
        return write.apply(handle, args);
      } catch (error) {
        decoder.destroy(error as Error);
      }
    });
  }
  return decoder;
}

/** A small body could decode for hours. So the archiver stores a larger file as it is. */
export const MAX_DECODED_SIZE = 2 ** 32 - 1;
