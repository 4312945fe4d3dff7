// Reading source files, and noticing when one changes meanwhile.

import { createHash } from "node:crypto";
import { formatSize } from "../../units.ts";
import { cannotRead, reading } from "../failure.ts";

/** Large files are read, compressed and cached in pieces of this size. */
export const PIECE_SIZE = 1 << 20;
/** The coarsest clock of a common file system. Two writes this close may leave the same times. */
const CLOCK_STEP_MS = 2000;
const MAX_PACKED_RULES = 64 << 20;
/** Why a file that was read twice cannot be used. */
export const CHANGED = "it changed while it was being archived";

/** A file as it was at one moment. */
export interface FileVersion {
  path: string;
  size: number;
  /** Differs after any write, or when the path names another file. */
  stamp: string;
  /** See {@link isSettled}. */
  settled: boolean;
  /** Set if it is a range of another file, which `stamp` is then of. `path` is only for messages. */
  within?: { path: string; offset: number };
  /** Set if that other file is an earlier release, where the content must be checked as it is taken. */
  kept?: { sha256: string; outcome: string };
}

/** A file of the site: its path on disk, or an entry of a zip or a tar. */
export type SiteFile = string | FileVersion;

/** What a file is called in messages. It ends in the file's own name. */
export function nameOf(file: SiteFile): string {
  return typeof file === "string" ? file : file.path;
}

function stampOf({ dev, ino, size, mtime, ctime }: Deno.FileInfo): string {
  // Joined, since a template would keep all its pieces for as long as the result lives.
  return [dev, ino, size, mtime?.getTime(), ctime?.getTime()].map(String).join(":");
}

/** When a file was last changed, in milliseconds. */
export function changeTimeOf({ mtime, ctime }: Deno.FileInfo): number {
  return (ctime ?? mtime)?.getTime() ?? Infinity;
}

/** Whether a file's last change lies so far before `now` that the next must show in its times. */
export function isSettled(changeTime: number, now: number): boolean {
  return changeTime < now - CLOCK_STEP_MS;
}

/** The present version of a file. */
export function versionOf(file: SiteFile): FileVersion {
  if (typeof file !== "string") return file;
  const path = file;
  const now = Date.now();
  const info = reading(path, () => Deno.statSync(path));
  if (!info.isFile) throw cannotRead(path, CHANGED);
  return {
    path,
    size: info.size,
    stamp: stampOf(info),
    settled: isSettled(changeTimeOf(info), now),
  };
}

/** One version of a file, open for reading. Each read fails if the file is no longer that one. */
export class SourceFile {
  readonly #file: Deno.FsFile;

  constructor(readonly version: FileVersion) {
    this.#file = reading(version.path, () => Deno.openSync((version.within ?? version).path));
  }

  /** The bytes at `position`, read into `target` if one is given. */
  read(position: number, length: number, target: Uint8Array = new Uint8Array(length)): Uint8Array {
    const { path, size, within } = this.version;
    return reading(path, () => {
      this.#file.seekSync((within?.offset ?? 0) + position, Deno.SeekMode.Start);
      for (let done = 0; done < length;) {
        const count = this.#file.readSync(target.subarray(done, length));
        if (!count) throw new Error(CHANGED);
        done += count;
      }
      const grew = !within && position + length === size &&
        this.#file.readSync(new Uint8Array(1)) !== null;
      if (grew || stampOf(this.#file.statSync()) !== this.version.stamp) throw new Error(CHANGED);
      return target.subarray(0, length);
    });
  }

  [Symbol.dispose](): void {
    this.#file.close();
  }
}

/** The content of a rule file. */
export function readWhole(file: SiteFile): Uint8Array {
  if (typeof file === "string") return reading(file, () => Deno.readFileSync(file));
  if (file.size > MAX_PACKED_RULES) {
    throw cannotRead(file.path, `it is larger than ${formatSize(MAX_PACKED_RULES)}`);
  }
  using opened = new SourceFile(file);
  return opened.read(0, file.size);
}

/** A file's bytes, in pieces that are each valid until the next is taken. */
export function* piecesOf(version: FileVersion): Generator<Uint8Array> {
  using file = new SourceFile(version);
  const buffer = new Uint8Array(Math.min(PIECE_SIZE, version.size));
  for (let at = 0; at < version.size; at += PIECE_SIZE) {
    yield file.read(at, Math.min(PIECE_SIZE, version.size - at), buffer);
  }
}

/** A file's SHA-256, in hex. */
export function sha256Of(version: FileVersion): string {
  const digest = createHash("sha256");
  for (const piece of piecesOf(version)) digest.update(piece);
  return digest.digest("hex");
}
