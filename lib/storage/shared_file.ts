// The three ways to read a file: by position, loaded whole, and mapped. One thread opens the
// file, and any thread of the process attaches to it.

import { quote, reasonOf } from "../errors.ts";
import { log } from "../log.ts";
import { type FileIdentity, OpenFile, REPLACED } from "../system/files.ts";
import { libc } from "../system/libc.ts";
import {
  allocateShared,
  bufferOf,
  mapFile,
  releaseShared,
  type SharedMemory,
} from "../system/memory.ts";
import { FileSource, readAt } from "./file_source.ts";
import { MappedSource } from "./mapped_source.ts";
import { MemorySource } from "./memory_source.ts";
import type { ByteSource } from "./source.ts";

/** How a file is read. */
export type ReadMode = "file" | "inmem" | "mmap";

/** An open file. Can be posted to other threads. */
export interface SharedFile {
  path: string;
  size: number;
  identity: FileIdentity;
  /** The whole file; null if it is read by position. */
  memory: SharedMemory | null;
  /** For `pread` and `sendfile`; -1 if there is none. */
  descriptor: number;
}

const READ_SIZE = 1 << 20;

/** Opens a file, or takes over one that is open. Where it cannot be mapped, warns and reads by position. */
export function openSharedFile(
  path: string,
  mode: ReadMode,
  preload = false,
  given?: OpenFile,
): SharedFile {
  using opened = given ?? new OpenFile(path);
  const { size, identity } = opened.facts;
  const shared: SharedFile = { path, size, identity, memory: null, descriptor: -1 };
  const readAll = (placeOf: (at: number, length: number) => Uint8Array) => {
    for (let at = 0; at < size; at += READ_SIZE) {
      readAt(opened.file ?? opened.descriptor, at, placeOf(at, Math.min(READ_SIZE, size - at)));
    }
  };
  try {
    if (mode === "inmem") {
      const bytes = new Uint8Array(bufferOf(shared.memory = allocateShared(size)));
      readAll((at, length) => bytes.subarray(at, at + length));
      return shared;
    }
    if (preload) {
      const scratch = new Uint8Array(Math.min(size, READ_SIZE));
      readAll((_, length) => scratch.subarray(0, length));
    }
    shared.descriptor = opened.takeDescriptor();
    if (mode === "mmap") shared.memory = tryMapping(shared);
    return shared;
  } catch (error) {
    closeSharedFile(shared);
    throw error;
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

/** Without FFI, threads cannot share a descriptor. */
function reopen({ path, identity }: SharedFile): Deno.FsFile {
  const opened = new OpenFile(path);
  if (opened.facts.identity.inode === identity.inode) return opened.file!;
  opened.close();
  throw new Error(REPLACED);
}

/** This thread's source for the file. Release it before the file is closed. */
export function attachSource(shared: SharedFile): ByteSource {
  const { memory } = shared;
  const source = memory
    ? new (shared.descriptor >= 0 ? MappedSource : MemorySource)(new Uint8Array(bufferOf(memory)))
    : new FileSource(shared.descriptor >= 0 ? shared.descriptor : reopen(shared), shared.size);
  if (memory && "address" in memory) source.address = memory.address;
  source.descriptor = shared.descriptor;
  return source;
}

/** Closes the descriptor. No source may use it afterwards. */
export function closeDescriptor(shared: SharedFile): void {
  if (shared.descriptor >= 0) libc().close(shared.descriptor);
  shared.descriptor = -1;
}

/** Frees what `openSharedFile` took. */
export function closeSharedFile(shared: SharedFile): void {
  if (shared.memory) releaseShared(shared.memory);
  closeDescriptor(shared);
}
