// Archives of any size, written by the real writer, whose runs of zeroes take no disk.

import { crc32 } from "node:zlib";
import { encodeBlock } from "../../lib/archive/header_block.ts";
import { PathKind } from "../../lib/archive/schema.ts";
import { ArchiveWriter } from "../../lib/archive/writer.ts";
import { utf8 } from "../../lib/bytes.ts";
import { CdbWriter } from "../../lib/cdb/writer.ts";
import { scratch } from "./programs.ts";

const ZEROES = new Uint8Array(1 << 30);

/** Pieces of so many zeroes, which a writer from `sparseWriter` skips. */
export function* hole(size) {
  for (; size > 0; size -= ZEROES.length) yield ZEROES.subarray(0, size);
}

export function sparseWriter(file) {
  return new CdbWriter({
    readSync: (bytes) => file.readSync(bytes),
    seekSync: (offset, mode) => file.seekSync(offset, mode),
    writeSync(bytes) {
      if (bytes.buffer !== ZEROES.buffer) return file.writeSync(bytes);
      file.seekSync(bytes.length, Deno.SeekMode.Current);
      return bytes.length;
    },
  });
}

/** An archive of `files`. A number stands for so many bytes: zeroes, and then `end`. */
export async function writeSparseArchive(path, files, firstId = 1) {
  using file = Deno.openSync(path, { read: true, write: true, create: true, truncate: true });
  const writer = new ArchiveWriter(sparseWriter(file), firstId);
  for (const [name, content] of Object.entries(files)) {
    const block = writer.addBlock(encodeBlock([["Content-Encoding", "identity"], ["ETag", name]]));
    const bytes = typeof content === "string" ? utf8(content) : content;
    const body = typeof content === "number"
      ? await writer.addLargeBody(name, content, [...hole(content - 3), utf8("end")])
      : writer.reserveBody(bytes, crc32(bytes));
    writer.addPath(PathKind.FILE, name, block, body);
    writer.writeBodies();
  }
  writer.addPathList("files");
  writer.finish();
}

/** Lends `use` a sparse writer of a new file, and its path. */
export function withWriter(use) {
  using folder = scratch();
  const path = `${folder.path}/a.cdb`;
  using file = Deno.openSync(path, { read: true, write: true, create: true });
  use(sparseWriter(file), path);
}

/** Adds a record of so many zeroes. */
export function addHole(writer, key, size) {
  writer.begin(key, size);
  for (const piece of hole(size)) writer.append(piece);
}
