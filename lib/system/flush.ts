// Getting a file's bytes to its disk.

import { utf8 } from "../bytes.ts";
import { hasLibc, libc, O_CLOEXEC, O_RDONLY, openLibc, systemError } from "./libc.ts";

const SYMBOLS = { fsync: { parameters: ["i32"], result: "i32" } } as const;
/** macOS's `ENOTSUP`. Deno has no class for it. */
const NOT_SUPPORTED = /\(os error 45\)/;

/**
 * Flushes `file`, which is open at `path`. On macOS Deno asks for `F_FULLFSYNC`, which network
 * shares refuse; they do take a plain `fsync`.
 */
export async function flush(file: Pick<Deno.FsFile, "sync">, path: string): Promise<void> {
  try {
    await file.sync();
  } catch (error) {
    if (!NOT_SUPPORTED.test(String(error)) || !hasLibc()) throw error;
    const descriptor = libc().open(utf8(`${path}\0`), O_RDONLY | O_CLOEXEC);
    if (descriptor < 0) throw systemError("open");
    try {
      if (openLibc(SYMBOLS).fsync(descriptor) !== 0) throw systemError("fsync");
    } finally {
      libc().close(descriptor);
    }
  }
}
