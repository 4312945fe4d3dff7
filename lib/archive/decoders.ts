import type { Transform } from "node:stream";
import type { Coding } from "./schema.ts";

/** Browsers refuse a larger window. */
const MAX_ZSTD_WINDOW_BITS = 23;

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
