// Opening files to read, and telling them apart. On Linux this goes through libc, which is quicker,
// gives the descriptor, and may open the links under /proc.

import { utf8 } from "../bytes.ts";
import { errno, hasLibc, libc, O_CLOEXEC, O_RDONLY, openLibc, systemError } from "./libc.ts";

/** Which file this is, and which version of its content. */
export interface FileIdentity {
  /** A rename over a path changes this. */
  inode: string;
  /** A write in place changes only this. */
  version: string;
}

/** What the system says of a file. */
export interface FileFacts {
  identity: FileIdentity;
  kind: "file" | "folder" | "other";
  size: number;
  /** Changes with the content, owner or mode, even if the file's time is set back. */
  stamp: string;
  /** When that last happened, in milliseconds of the Unix epoch. */
  changedAt: number;
}

/** Why opening fails when the path names another file from one step to the next. Try again. */
export const REPLACED = "the file was replaced while it was being opened";

/** Whether two identities are of the same file with the same content. */
export function sameFile(a: FileIdentity | undefined, b: FileIdentity | undefined): boolean {
  return a?.inode === b?.inode && a?.version === b?.version;
}

const SYMBOLS = {
  statx: { parameters: ["i32", "buffer", "i32", "u32", "buffer"], result: "i32", optional: true },
} as const;
const AT_FDCWD = -100;
const AT_EMPTY_PATH = 0x1000;
const STATX_BASIC_STATS = 0x7ff;
/** Linux's `O_NONBLOCK | O_NOCTTY`. Opening a pipe would otherwise wait for ever. */
const WITHOUT_WAITING = 0x800 | 0x100;
/** `struct statx` in words of 32 bits. It is the same on every architecture. */
const Word = { UID: 5, GID: 6, MODE: 7, INO: 8, SIZE: 10, CTIME: 24, MTIME: 28, DEV: 34 } as const;
const KINDS: Partial<Record<number, FileFacts["kind"]>> = { 0x8000: "file", 0x4000: "folder" };
const KIND_MASK = 0xf000;
const ENOENT = 2;

const words = new Uint32Array(new ArrayBuffer(256));
const NO_NAME = new Uint8Array(new ArrayBuffer(1));
const nameBuffer = new Uint8Array(4096 + 1);
const encoder = new TextEncoder();
let statx: Deno.DynamicLibrary<typeof SYMBOLS>["symbols"]["statx"] | undefined;

/** Whether files are opened by libc. Identities from the two ways differ, so it is decided once. */
export function opensByLibc(): boolean {
  if (statx === undefined) {
    const call = Deno.build.os === "linux" && hasLibc() && libc() ? openLibc(SYMBOLS).statx : null;
    statx = call?.(AT_FDCWD, nameOf("/"), 0, STATX_BASIC_STATS, words) === 0 ? call : null;
  }
  return statx !== null;
}

function nameOf(path: string): Uint8Array<ArrayBuffer> {
  const { read, written } = encoder.encodeInto(path, nameBuffer);
  if (path.includes("\0")) throw new Error("its name holds a NUL");
  if (read < path.length || written === nameBuffer.length) return utf8(`${path}\0`);
  nameBuffer[written] = 0;
  return nameBuffer;
}

/** The last failure, worded as Deno would. Its `cause` is the error's number. */
function lastError(): Error {
  const cause = errno();
  const message = systemError("", cause).message.slice(": ".length);
  return new (cause === ENOENT ? Deno.errors.NotFound : Error)(message, { cause });
}

function factsByLibc(at: number, name: Uint8Array<ArrayBuffer>, flags: number): FileFacts {
  if (statx!(at, name, flags, STATX_BASIC_STATS, words) !== 0) throw lastError();
  const long = (word: number) => words[word] + 2 ** 32 * (words[word + 1] | 0);
  const [size, mode] = [long(Word.SIZE), words[Word.MODE] & 0xffff];
  // Joined, since a template would keep all its pieces for as long as the result lives.
  const inode = [words[Word.DEV], words[Word.DEV + 1], words[Word.INO + 1], words[Word.INO]].join();
  const version = [size, long(Word.MTIME), words[Word.MTIME + 2]].join();
  const [changed, nanoseconds] = [long(Word.CTIME), words[Word.CTIME + 2]];
  return {
    identity: { inode, version },
    kind: KINDS[mode & KIND_MASK] ?? "other",
    size,
    stamp: [inode, version, changed, nanoseconds, mode, words[Word.UID], words[Word.GID]].join(),
    changedAt: 1000 * changed + nanoseconds / 1e6,
  };
}

function factsByDeno(info: Deno.FileInfo): FileFacts {
  const [inode, version] = [`${info.dev}:${info.ino}`, `${info.size}:${info.mtime?.getTime()}`];
  const changedAt = info.ctime?.getTime() ?? 0;
  return {
    identity: { inode, version },
    kind: info.isFile ? "file" : info.isDirectory ? "folder" : "other",
    size: info.size,
    stamp: [inode, version, changedAt, info.mode, info.uid, info.gid].join(":"),
    changedAt,
  };
}

function factsOrThrow(path: string): FileFacts {
  return opensByLibc() ? factsByLibc(AT_FDCWD, nameOf(path), 0) : factsByDeno(Deno.statSync(path));
}

/** The file at `path`, through any links. Undefined if there is none that we may see. */
export function factsOf(path: string): FileFacts | undefined {
  try {
    return factsOrThrow(path);
  } catch {
    return undefined;
  }
}

function checkKind({ kind }: FileFacts): void {
  if (kind !== "file") throw new Error(kind === "folder" ? "it is a folder" : "not a regular file");
}

/** A regular file that is open for reading. At least one of `descriptor` and `file` is there. */
export class OpenFile implements Disposable {
  /** As they were when it was opened. */
  readonly facts: FileFacts;
  /** The system's descriptor, or -1. */
  descriptor = -1;
  file: Deno.FsFile | null = null;

  /** Throws, with the reason as a clause. */
  constructor(path: string) {
    try {
      if (opensByLibc()) this.#openDescriptor(path, WITHOUT_WAITING);
      else this.#openByDeno(path);
      checkKind(this.facts = this.factsNow());
    } catch (error) {
      this.close();
      throw error;
    }
  }

  #openDescriptor(path: string, flags: number): void {
    this.descriptor = libc().open(nameOf(path), O_RDONLY | O_CLOEXEC | flags);
    if (this.descriptor < 0) throw lastError();
  }

  #openByDeno(path: string): void {
    checkKind(factsOrThrow(path));
    this.file = Deno.openSync(path);
    if (!hasLibc()) return;
    this.#openDescriptor(path, 0);
    if (factsOf(path)?.identity.inode !== this.factsNow().identity.inode) throw new Error(REPLACED);
  }

  /** Its facts, under whatever name it has by now. */
  factsNow(): FileFacts {
    return this.file
      ? factsByDeno(this.file.statSync())
      : factsByLibc(this.descriptor, NO_NAME, AT_EMPTY_PATH);
  }

  /** Gives the descriptor to the caller, who must close it. */
  takeDescriptor(): number {
    const { descriptor } = this;
    this.descriptor = -1;
    return descriptor;
  }

  close(): void {
    if (this.descriptor >= 0) libc().close(this.takeDescriptor());
    this.file?.close();
    this.file = null;
  }

  [Symbol.dispose](): void {
    this.close();
  }
}
