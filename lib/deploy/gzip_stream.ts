// gzip for an upload. It spends no time on images and videos, and the same input gives the same
// bytes, so that an upload can go on from any offset.

import zlib from "node:zlib";
import { looksRandom } from "../archiver/prepare/compress.ts";

const BLOCK_SIZE = 1 << 20;
const USUAL_LEVEL = 6;
const HEADER = Uint8Array.of(0x1f, 0x8b, 8, 0, 0, 0, 0, 0, 0, 3);
/** A last block of deflate that holds nothing. */
const EMPTY_END = [3, 0];

/** The pieces as one member of gzip. Each piece need only be valid until the next is taken. */
export function* gzipped(pieces: Iterable<Uint8Array>): Generator<Uint8Array> {
  yield HEADER;
  let [checksum, size] = [0, 0];
  for (const block of blocksOf(pieces)) {
    checksum = zlib.crc32(block, checksum);
    size += block.length;
    const level = looksRandom(block) ? 0 : USUAL_LEVEL;
    const finishFlush = zlib.constants.Z_SYNC_FLUSH;
    yield zlib.deflateRawSync(block, { level, finishFlush, chunkSize: block.length + 1024 });
  }
  const end = Uint8Array.of(...EMPTY_END, ...new Uint8Array(8));
  new DataView(end.buffer).setUint32(2, checksum, true);
  new DataView(end.buffer).setUint32(6, size % 2 ** 32, true);
  yield end;
}

function* blocksOf(pieces: Iterable<Uint8Array>): Generator<Uint8Array> {
  const block = new Uint8Array(BLOCK_SIZE);
  let used = 0;
  for (const piece of pieces) {
    for (let at = 0; at < piece.length;) {
      const part = piece.subarray(at, at + BLOCK_SIZE - used);
      block.set(part, used);
      at += part.length;
      if ((used += part.length) < BLOCK_SIZE) continue;
      yield block;
      used = 0;
    }
  }
  if (used > 0) yield block.subarray(0, used);
}
