// Deflate64, which Windows' Explorer uses for zips of 2 GB and more. zlib cannot undo it, so a second
// library reads such entries.

import { Reader, ZipReader } from "@zip.js/zip.js/lib/zip-core-native.js";
import type { SourceFile } from "./source_file.ts";

class FileReader extends Reader<void> {
  constructor(readonly file: SourceFile, override size: number) {
    super();
  }

  override readUint8Array(position: number, length: number): Promise<Uint8Array> {
    const count = Math.max(0, Math.min(length, this.size - position));
    return Promise.resolve(this.file.read(position, count));
  }
}

/** Gives the content of an entry by the offset of its header, for the first `size` bytes of a zip. */
export async function deflate64Reader(
  file: SourceFile,
  size: number,
): Promise<(offset: number) => AsyncIterable<Uint8Array>> {
  const zip = new ZipReader(new FileReader(file, size), { useWebWorkers: false });
  const entries = new Map((await zip.getEntries()).map((entry) => [entry.offset, entry]));
  return (offset) => {
    const entry = entries.get(offset);
    if (!entry || entry.directory) throw new Error("it is not where the list says");
    let fail!: (reason: unknown) => void;
    const { readable, writable } = new TransformStream<Uint8Array, Uint8Array>({
      start: (controller) => void (fail = (reason) => controller.error(reason)),
    });
    entry.getData(writable).catch((error) => fail(error));
    return readable;
  };
}
