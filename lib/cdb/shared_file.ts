// The three ways to read a file: by position, loaded whole, and mapped. One thread opens the
// file, and any thread of the process attaches to it.

import { quote, reasonOf } from "../errors.ts";
import { log } from "../log.ts";
import { hasLibc, libc } from "../system/libc.ts";
import {
  allocateShared,
  bufferOf,
  mapFile,
  openDescriptor,
  releaseShared,
  type SharedMemory,
} from "../system/memory.ts";
import { FileSource, readFully } from "./file_source.ts";
import { HEADER_SIZE, MAX_FILE_SIZE } from "./format.ts";
import { type ByteSource, MemorySource } from "./source.ts";

/** How a file is read. */
export type ReadMode = "file" | "inmem" | "mmap";

/** An open file. Can be posted to other threads. */
export interface SharedFile {
  path: string;
  size: number;
  /** See {@link identityOf}. */
  identity: FileIdentity;
  /** The whole file; null if it is read by position. */
  memory: SharedMemory | null;
  /** For `pread` and `sendfile`; -1 if there is none. */
  descriptor: number;
}

/** Which file this is, and which version of its content. */
export interface FileIdentity {
  inode: string;
  version: string;
}

/** A rename over a path changes its `inode`; a write in place changes only its `version`. */
export function identityOf(info: Deno.FileInfo): FileIdentity {
  return { inode: `${info.dev}:${info.ino}`, version: `${info.size}:${info.mtime?.getTime()}` };
}

/** Why opening fails when the path names another file from one step to the next. Try again. */
export const REPLACED = "the file was replaced while it was being opened";

const READ_SIZE = 1 << 20;

/** Opens a file. Where it cannot be mapped, warns and reads by position. */
export function openSharedFile(path: string, mode: ReadMode, preload = false): SharedFile {
  // Before opening, which would wait for ever on a pipe.
  const info = Deno.statSync(path);
  const { size } = info;
  if (!info.isFile) throw new Error(info.isDirectory ? "it is a folder" : "not a regular file");
  if (size === 0) throw new Error("the file is empty");
  if (size < HEADER_SIZE) throw new Error(`not a CDB file, or one cut short at ${size} bytes`);
  if (size > MAX_FILE_SIZE) throw new Error("not a CDB file, which ends before 4 GiB");

  const identity = identityOf(info);
  const shared: SharedFile = { path, size, identity, memory: null, descriptor: -1 };
  const file = reopen(shared);
  try {
    if (mode === "inmem") {
      shared.memory = allocateShared(size);
      const bytes = new Uint8Array(bufferOf(shared.memory));
      for (let at = 0; at < size; at += READ_SIZE) {
        readFully(file, bytes.subarray(at, at + READ_SIZE));
      }
      return shared;
    }
    const scratch = new Uint8Array(preload ? READ_SIZE : 0);
    while (preload && file.readSync(scratch) !== null);
    if (hasLibc()) {
      shared.descriptor = openDescriptor(path);
      if (identityOf(Deno.statSync(path)).inode !== identity.inode) throw new Error(REPLACED);
    }
    if (mode === "mmap") shared.memory = tryMapping(shared);
    return shared;
  } catch (error) {
    closeSharedFile(shared);
    throw error;
  } finally {
    file.close();
  }
}

function tryMapping({ path, descriptor, size }: SharedFile): SharedMemory | null {
  try {
    return mapFile(descriptor, size);
  } catch (error) {
    log("warning", `Cannot map ${quote(path)}, so it is read by position: ${reasonOf(error)}`);
    return null;
  }
}

function reopen({ path, identity }: SharedFile): Deno.FsFile {
  const file = Deno.openSync(path);
  if (identityOf(file.statSync()).inode === identity.inode) return file;
  file.close();
  throw new Error(REPLACED);
}

/** This thread's source for the file. Release it before the file is closed. */
export function attachSource(shared: SharedFile): ByteSource {
  const { memory } = shared;
  const source = memory
    ? new MemorySource(new Uint8Array(bufferOf(memory)))
    : new FileSource(shared.descriptor >= 0 ? shared.descriptor : reopen(shared), shared.size);
  if (memory && "address" in memory) source.address = memory.address;
  source.descriptor = shared.descriptor;
  return source;
}

/** Frees what `openSharedFile` took. */
export function closeSharedFile({ memory, descriptor }: SharedFile): void {
  if (memory) releaseShared(memory);
  if (descriptor >= 0) libc().close(descriptor);
}
