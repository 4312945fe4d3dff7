// Folders for uploads and downloads under way, and for rubbish. Each is locked while it is in use, so
// that a server can tell those of another from those that a dead one has left.

import { join } from "node:path";
import { quote, reasonOf } from "../../errors.ts";
import { log } from "../../log.ts";
import { exists, namesIn, unlessMissing } from "./files.ts";
import type { WorkFolder } from "./store.ts";

const LOCK = ".lock";

/** The work folders in one place. */
export class WorkFolders {
  constructor(readonly path: string) {}

  /** Only this user may enter it, since an upload holds its passwords as they were typed. */
  make(): WorkFolder {
    if (!exists(this.path)) Deno.mkdirSync(this.path);
    const path = join(this.path, crypto.randomUUID());
    Deno.mkdirSync(path, { mode: 0o700 });
    try {
      const lock = Deno.openSync(join(path, LOCK), { write: true, create: true });
      lock.lockSync(true);
      return { path, [Symbol.asyncDispose]: () => remove(path).finally(() => lock.close()) };
    } catch (error) {
      Deno.removeSync(path, { recursive: true });
      throw error;
    }
  }

  /** The folders that nobody uses. */
  abandoned(): string[] {
    return namesIn(this.path).map((name) => join(this.path, name)).filter((path) => {
      using lock = unlessMissing(() => Deno.openSync(join(path, LOCK)));
      return lock?.tryLockSync(true) ?? true;
    });
  }

  /** Removes folders that nobody uses. */
  async sweep(abandoned?: string[]): Promise<void> {
    for (const path of abandoned ?? this.abandoned()) await remove(path);
  }
}

async function remove(path: string): Promise<void> {
  // The next sweep tries again.
  await Deno.remove(path, { recursive: true }).catch((error) => {
    if (exists(path)) log("debug", `Cannot remove ${quote(path)} yet: ${reasonOf(error)}`);
  });
}
