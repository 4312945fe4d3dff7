// Reads bodies from earlier archives, where an `Outcome` says that they lie.

import { crc32 } from "node:zlib";
import { quote } from "../../errors.ts";
import { readFully } from "../../storage/file_source.ts";
import { LostContentError } from "../failure.ts";
import { type FileVersion, piecesOf, sha256Of } from "../sources/source_file.ts";
import { type LargeBody, MAX_SMALL_SIZE, type SmallBody } from "./messages.ts";
import type { BodyNote } from "./outcome.ts";

/** An archive, as it was when the build began. */
export type ArchiveVersion = Pick<FileVersion, "path" | "stamp">;

/** The CRC-32 of a file, signed. */
export function checksumOf(file: FileVersion): number {
  let checksum = 0;
  for (const piece of piecesOf(file)) checksum = crc32(piece, checksum);
  return checksum | 0;
}

/** Throws if a file that is kept in an earlier release is no longer what it was. */
export function checkKept(file: FileVersion): void {
  if (!file.kept || sha256Of(file) === file.kept.sha256) return;
  throw new LostContentError(`The server's copy of ${quote(file.path)} is damaged`);
}

/** One thread's handles on those archives. */
export class KeptBodies {
  readonly #files = new Map<string, Deno.FsFile>();

  /** `allocate` gives room for a small body. */
  constructor(readonly allocate: (length: number) => Uint8Array) {}

  /** The bodies of a content of `size` bytes. Null if any cannot be read, or is damaged. */
  take(archive: ArchiveVersion, notes: BodyNote[], size: number): SmallBody[] | LargeBody[] | null {
    try {
      // No body is longer than its content.
      if (!notes.every(({ length }) => length <= size)) return null;
      return size > MAX_SMALL_SIZE
        ? notes.map((note) => largeBody(archive, note))
        : notes.map((note) => this.#smallBody(archive.path, note));
    } catch {
      return null;
    }
  }

  close(): void {
    for (const file of this.#files.values()) file.close();
  }

  #smallBody(path: string, { coding, length, checksum, position }: BodyNote): SmallBody {
    let file = this.#files.get(path);
    if (!file) this.#files.set(path, file = Deno.openSync(path));
    const bytes = this.allocate(length);
    file.seekSync(position, Deno.SeekMode.Start);
    readFully(file, bytes);
    if ((crc32(bytes) | 0) !== checksum) throw new Error("it is damaged");
    return { coding, bytes, checksum };
  }
}

function largeBody({ path, stamp }: ArchiveVersion, note: BodyNote): LargeBody {
  const { coding, length: size, checksum, position: offset } = note;
  const file = { path, size, stamp, settled: false, within: { path, offset } };
  if (checksumOf(file) !== checksum) throw new Error("it is damaged");
  return { coding, file, spooled: false, checksum };
}
