// Lists a zip, and then unpacks all its files, one behind the other, into one temporary file.

import { Buffer, isUtf8 } from "node:buffer";
import zlib from "node:zlib";
import yauzl, { type Entry, type ZipFile } from "yauzl";
import { concatBytes } from "../../bytes.ts";
import { writeFully } from "../../cdb/writer.ts";
import { quote, reasonOf } from "../../errors.ts";
import { formatSize } from "../../units.ts";
import { BuildError } from "../failure.ts";
import { roomAt } from "../output/room.ts";
import { createSpool } from "../output/temporary_file.ts";
import { noteZlibCall } from "../prepare/decode.ts";
import { decompress } from "./decompress.ts";
import { MAX_PATH_LENGTH, type Packed } from "./packed.ts";
import { type FileVersion, PIECE_SIZE, SourceFile, versionOf } from "./source_file.ts";

const STORED = 0;
const DEFLATED = 8;
const DEFLATED_64 = 9;
const METHOD_NAMES: Record<number, string> = {
  12: "bzip2",
  14: "LZMA",
  93: "zstd",
  95: "xz",
  98: "PPMd",
};
/** The record that ends a zip. Its last field is the length of a comment that follows. */
const [END_SIGNATURE, END_SIZE] = ["PK\x05\x06", 22];
const UTF8_FLAG = 0x800;
const UNICODE_PATH_FIELD = 0x7075;
/** The systems whose entries have a Unix mode: Unix and macOS. */
const UNIX_SYSTEMS = [3, 19];
const [TYPE_MASK, FOLDER_TYPE, LINK_TYPE] = [0o170000, 0o040000, 0o120000];
const DOS_FOLDER_FLAG = 0x10;
const ENCRYPTED = "it is encrypted; make the zip without a password";

/** The library's errors, in a user's words. */
const REASONS: [RegExp, string][] = [
  [/encryption/, ENCRYPTED],
  [/multi-disk/, "it is one part of a split zip"],
  [/signature not found|unexpected EOF/, "it is cut short"],
  [/comment length/, "it is cut short, or other bytes follow its end"],
];

/** Adds the entries to `packed`, and returns the file that holds their contents. */
export async function readZip(source: FileVersion, packed: Packed): Promise<FileVersion> {
  using file = new SourceFile(source);
  const zip = new Zip(file, packed);
  // The list comes first, so that a zip which must be refused is refused before the work.
  const size = await zip.list();
  const path = `${packed.options.spoolPrefix}unpacked`;
  using spool = createSpool(path);
  const room = roomAt(path);
  if (size > room) {
    throw packed.refuse(
      `it unpacks to ${formatSize(size)}, and the archive's disk has ${formatSize(room)} free`,
    );
  }
  for await (const { zipFile, entry, path, kind } of zip.entries()) {
    if (kind !== "file") continue;
    for await (const piece of zip.content(zipFile, entry, path)) writeFully(spool, piece);
  }
  return versionOf(path);
}

class Zip {
  readonly #size: number;
  #deflate64: ((offset: number) => AsyncIterable<Uint8Array>) | undefined;

  constructor(readonly file: SourceFile, readonly packed: Packed) {
    this.#size = sizeWithoutPadding(file);
  }

  /** Returns the size of all files together. */
  async list(): Promise<number> {
    const { packed } = this;
    let [offset, stored] = [0, 0];
    for await (const { zipFile, entry, path, kind } of this.entries()) {
      const { compressionMethod: method, uncompressedSize: size } = entry;
      if (entry.isEncrypted()) throw packed.refuse(ENCRYPTED);
      // Otherwise a small zip could have the same bytes inflated without end.
      if ((stored += entry.compressedSize) > packed.packedSize) {
        throw packed.refuse("it is damaged (its entries overlap)");
      }
      if (kind === "folder") packed.addFolder(path);
      else if (![STORED, DEFLATED, DEFLATED_64].includes(method)) {
        throw packed.refuse(
          `${quote(path)} is compressed with ${METHOD_NAMES[method] ?? `method ${method}`}; ` +
            "make the zip with Deflate, or unpack it, and name the folder",
        );
      } else if (kind === "link") {
        if (size > MAX_PATH_LENGTH) throw packed.tooLong(path);
        const bytes = concatBytes(await Array.fromAsync(this.content(zipFile, entry, path)));
        packed.add(path, { kind, target: packed.unixText(bytes) });
      } else {
        packed.add(path, { kind, offset, size });
        offset += size;
      }
    }
    return offset;
  }

  async *entries() {
    const { file, packed } = this;
    const { pacer } = packed.options.selection;
    const failed = (error: unknown): never => {
      if (error instanceof BuildError) throw error;
      const reason = reasonOf(error);
      const known = REASONS.find(([pattern]) => pattern.test(reason));
      throw packed.refuse(known?.[1] ?? `it is damaged (${reason})`);
    };
    const options = { decodeStrings: false, autoClose: false };
    const zipFile = await yauzl
      .fromRandomAccessReaderPromise(new Reader(file), this.#size, options).catch(failed);
    const entries = zipFile.eachEntry();
    for (let entry: Entry; (entry = (await entries.next().catch(failed)).value);) {
      if (pacer.due()) await pacer.pause();
      const path = this.#pathOf(entry);
      yield { zipFile, entry, path, kind: kindOf(entry, path) };
    }
  }

  /** The library checks no CRC, and its streams cost more than most files' inflating. */
  async *content(zipFile: ZipFile, entry: Entry, path: string): AsyncGenerator<Uint8Array> {
    const { file, packed } = this;
    const { pacer } = packed.options.selection;
    const { compressedSize, uncompressedSize: size } = entry;
    let [done, checksum] = [0, 0];
    try {
      const { fileDataStart: start } = await zipFile
        .readLocalFileHeaderPromise(entry, { minimal: true });
      const isStored = entry.compressionMethod === STORED || compressedSize === 0;
      const pieces = !isStored && entry.compressionMethod === DEFLATED_64
        ? await this.#inflate64(entry)
        : isStored || Math.max(size, compressedSize) > PIECE_SIZE
        ? decompress(isStored ? "stored" : "deflate", file, start, start + compressedSize)
        : [inflate(file.read(start, compressedSize), size)];
      for await (const piece of pieces) {
        if ((done += piece.length) > size) break;
        if (piece.length > 0) checksum = zlib.crc32(piece, checksum);
        yield piece;
        if (pacer.due()) await pacer.pause();
      }
      if (done !== size) throw new Error("its size is not the one listed");
      if (checksum !== entry.crc32) throw new Error("its checksum is wrong");
    } catch (error) {
      if (error instanceof BuildError) throw error;
      const reason = error instanceof RangeError
        ? "its size is not the one listed"
        : reasonOf(error);
      throw packed.refuse(`its entry ${quote(path)} is damaged (${reason})`);
    }
  }

  async #inflate64(entry: Entry): Promise<AsyncIterable<Uint8Array>> {
    this.#deflate64 ??= await (await import("./deflate64.ts")).deflate64Reader(
      this.file,
      this.#size,
    );
    return this.#deflate64(entry.relativeOffsetOfLocalHeader);
  }

  /** An entry's path. The backslashes that PowerShell writes become slashes. */
  #pathOf(entry: Entry): string {
    const { fileNameRaw: bytes, extraFields } = entry;
    // macOS and many Unix tools write UTF-8 without saying so.
    const flags = entry.generalPurposeBitFlag | (isUtf8(bytes) ? UTF8_FLAG : 0);
    const path = yauzl.getFileNameLowLevel(flags, bytes, extraFields, false);
    if (flags & UTF8_FLAG || extraFields.some(({ id }) => id === UNICODE_PATH_FIELD)) return path;
    if (isFromUnix(entry)) return this.packed.unixText(bytes).replaceAll("\\", "/");
    this.packed.noteGuess(path, "code page 437");
    return path;
  }
}

/** bsdtar fills its last block with zeroes when it writes to a pipe. */
function sizeWithoutPadding(file: SourceFile): number {
  const { size } = file.version;
  const start = Math.max(0, size - PIECE_SIZE);
  const tail = Buffer.from(file.read(start, size - start));
  const record = tail.lastIndexOf(END_SIGNATURE, -END_SIZE, "latin1");
  if (record < 0 || record + END_SIZE > tail.length) return size;
  const end = record + END_SIZE + tail.readUint16LE(record + END_SIZE - 2);
  return end < tail.length && tail.subarray(end).every((byte) => byte === 0) ? start + end : size;
}

const isFromUnix = (entry: Entry) => UNIX_SYSTEMS.includes(entry.versionMadeBy >> 8);

/** A pipe's mode makes no special file: `zip` gives it to what it reads from one. */
function kindOf(entry: Entry, path: string): "folder" | "link" | "file" {
  const { externalFileAttributes: attributes, uncompressedSize } = entry;
  const type = isFromUnix(entry) ? (attributes >>> 16) & TYPE_MASK : 0;
  const isMarked = type === FOLDER_TYPE || (attributes & DOS_FOLDER_FLAG) !== 0;
  if (path.endsWith("/") || (isMarked && uncompressedSize === 0)) return "folder";
  return type === LINK_TYPE ? "link" : "file";
}

function inflate(bytes: Uint8Array, size: number): Uint8Array {
  noteZlibCall();
  const chunkSize = Math.max(size + 1, zlib.constants.Z_MIN_CHUNK);
  return zlib.inflateRawSync(bytes, { chunkSize, maxOutputLength: size + 1 });
}

/** Gives the library the few bytes that it asks for at once, not by way of a stream. */
class Reader extends yauzl.RandomAccessReader {
  constructor(readonly file: SourceFile) {
    super();
  }

  override read(
    buffer: Buffer,
    offset: number,
    length: number,
    position: number,
    callback: (error: Error | null) => void,
  ): void {
    try {
      if (position + length > this.file.version.size) throw new Error("unexpected EOF");
      this.file.read(position, length, buffer.subarray(offset));
    } catch (error) {
      return callback(error as Error);
    }
    callback(null);
  }
}
