// A large file is compressed into a file of its own, where it waits for its turn to be written.

import { pipeline } from "node:stream/promises";
import { EMPTY } from "../../bytes.ts";
import { writeFully } from "../../cdb/writer.ts";
import type { Compression } from "../options.ts";
import { createSpool } from "../output/temporary_file.ts";
import { type FileVersion, PIECE_SIZE, piecesOf, versionOf } from "../sources/source_file.ts";
import type { Cache } from "./cache.ts";
import { asOnUnix, createCompressor, savesEnough } from "./compress.ts";

/** Where a spool file goes, and where its content may be cached. */
export interface SpoolOptions {
  path: string;
  cache: Cache | null;
  cacheKey: string;
  /** What the previous archive has of it: nothing, if compression did not pay. */
  earlier?: Iterable<Uint8Array>;
}

/** Writes the compressed content of `source` to a new file. Null if that does not pay. */
export async function spoolCompressed(
  source: FileVersion,
  compression: Compression,
  { path, cache, cacheKey, earlier }: SpoolOptions,
): Promise<FileVersion | null> {
  let cached = earlier !== undefined;
  {
    using file = createSpool(path);
    for (const piece of earlier ?? cache?.pieces(cacheKey) ?? []) {
      cached = true;
      writeFully(file, piece);
    }
    if (!cached) {
      await pipeline(
        function* () {
          // Copied, because the stream may still hold one piece when it asks for the next.
          for (const piece of piecesOf(source)) yield piece.slice();
        },
        createCompressor(compression, source.size),
        async (chunks: AsyncIterable<Uint8Array>) => {
          let position = 0;
          for await (const chunk of chunks) {
            writeFully(file, asOnUnix(compression.algorithm, chunk, position));
            position += chunk.length;
          }
        },
      );
    }
  }
  const spool = versionOf(path);
  if (spool.size > 0 && savesEnough(source.size, spool.size)) {
    if (!cached) cache?.set(cacheKey, piecesOf(spool), Math.ceil(spool.size / PIECE_SIZE));
    return spool;
  }
  if (!cached) cache?.set(cacheKey, [EMPTY]);
  Deno.removeSync(path);
  return null;
}
