import { basename, dirname, join } from "node:path";
import { quote } from "../../errors.ts";
import { log } from "../../log.ts";
import { replaceFile } from "../../replace_file.ts";
import { flush } from "../../system/flush.ts";
import { isReplaceable } from "./replaceable.ts";

/** What follows the prefix: a run's mark, and for a spool file, its own name. */
const RUN_FILE = /^([\da-f]{8}\.tmp)(\.[\w-]+)?$/;

/** The real path of a file that may not exist yet. */
export function realTarget(path: string): string {
  try {
    return Deno.realPathSync(path);
  } catch (error) {
    if (!(error instanceof Deno.errors.NotFound)) throw error;
    return join(Deno.realPathSync(dirname(path)), basename(path));
  }
}

/** The next version of a file. Until `commit`, the old one stays whole whatever happens. */
export class TemporaryFile {
  /** The file to replace, in its real folder. A link there is itself replaced, as by `mv`. */
  readonly target: string;
  /** How the paths of all temporary files for this target begin. */
  readonly prefix: string;
  /** Files named this, a dot and a word are removed along with it. */
  readonly path: string;
  readonly file: Deno.FsFile;
  #flushing: Promise<void> | undefined;

  constructor(target: string) {
    this.target = join(Deno.realPathSync(dirname(target)), basename(target));
    const old = statOrNull(this.target);
    if (old && !old.isFile) {
      throw new Error(old.isDirectory ? "it is a folder" : "not a regular file");
    }
    if (old && old.size > 0 && !isReplaceable(this.target)) {
      throw new Error("the file there is not an archive; remove it first if it is to be replaced");
    }
    // Shortened, so that the longest name still leaves room for the rest.
    const name = [...basename(this.target)].slice(0, 40).join("");
    this.prefix = join(dirname(this.target), `.${name}.kawipiko-`);
    this.path = `${this.prefix}${crypto.randomUUID().slice(0, 8)}.tmp`;
    this.#sweep();
    // Nobody may open it under a wider mode than the old file's, so it begins private.
    const mode = old ? 0o600 : 0o666;
    this.file = Deno.openSync(this.path, { read: true, write: true, createNew: true, mode });
    try {
      this.file.lockSync(true);
    } catch {
      // Some file systems have no locks. The archive does not depend on them.
    }
    // Were this run killed now, only a file that is not empty would be swept, with its spools.
    attempt(() => this.file.truncateSync(1));
    if (old) this.#takeAccessFrom(old);
  }

  /** Whoever could read the old file, such as a server in its group, must read the new one too. */
  #takeAccessFrom({ uid, gid, mode }: Deno.FileInfo): void {
    const own = this.file.statSync();
    // Only root may give a file away; its owner may give it any group that they are in.
    const keepsGroup = (own.uid !== uid && attempt(() => Deno.chownSync(this.path, uid, gid))) ||
      own.gid === gid || attempt(() => Deno.chownSync(this.path, null, gid));
    if (mode === null) return;
    attempt(() => Deno.chmodSync(this.path, mode & 0o777));
    const onlyGroupReads = (mode & 0o044) === 0o040;
    if (keepsGroup || !onlyGroupReads) return;
    log(
      "warning",
      `Cannot give ${quote(this.target)} its group ${gid} again, since you are not in it; ` +
        "a server that reads it through that group needs a chgrp",
    );
  }

  /** Has the disk start on what is written so far, unless it is at that. `commit` then waits less. */
  startFlushing(): void {
    const flushSoFar = async () => {
      // A handle of its own, because Deno allows no write on one that is busy.
      using file = await Deno.open(this.path, { write: true });
      await file.syncData();
    };
    // `commit` meets the same failure, and reports it.
    this.#flushing ??= flushSoFar().catch(() => {}).finally(() => this.#flushing = undefined);
  }

  /** Puts the file in the target's place, durably. */
  async commit(signal?: AbortSignal): Promise<void> {
    await flush(this.file, this.path);
    signal?.throwIfAborted();
    const link = await Deno.readLink(this.target).catch(() => null);
    await this.rename();
    if (link !== null) {
      log("info", `${quote(this.target)} is no longer a link; ${quote(link)} is left as it was`);
    }
    try {
      using folder = await Deno.open(dirname(this.target));
      await folder.sync();
    } catch {
      // Not every system can sync a folder, and the new archive is in place.
    }
  }

  /** Puts the file in the target's place, and waits for no disk. */
  async rename(): Promise<void> {
    // On Windows the lock would keep out a server that is quick to read the new file.
    if (Deno.build.os === "windows") attempt(() => this.file.unlockSync());
    await replaceFile(this.path, this.target);
  }

  /** Removes whatever is left of this run. */
  async [Symbol.asyncDispose](): Promise<void> {
    await this.#flushing;
    this.file.close();
    this.#sweep();
  }

  /** Removes the temporary files of this run, and any that killed runs left. */
  #sweep(): void {
    const start = basename(this.prefix);
    try {
      for (const { name } of [...Deno.readDirSync(dirname(this.prefix))]) {
        const match = name.startsWith(start) && RUN_FILE.exec(name.slice(start.length));
        if (!match) continue;
        const owner = this.prefix + match[1];
        if (owner === this.path || isAbandoned(owner)) removeQuietly(this.prefix + match[0]);
      }
    } catch {
      // A folder may be writable and not readable.
      removeQuietly(this.path);
    }
  }
}

/** A run locks its file before it writes, and the lock ends with the process. */
function isAbandoned(path: string): boolean {
  try {
    using file = Deno.openSync(path);
    return file.statSync().size > 0 && file.tryLockSync(true);
  } catch (error) {
    return error instanceof Deno.errors.NotFound;
  }
}

/** Whether a change worked. Some file systems have no owners and no modes. */
function attempt(change: () => void): boolean {
  try {
    change();
    return true;
  } catch {
    return false;
  }
}

function statOrNull(path: string): Deno.FileInfo | null {
  try {
    return Deno.statSync(path);
  } catch {
    return null;
  }
}

/** Makes a file that only this user can read, for a run's own use. */
export function createSpool(path: string): Deno.FsFile {
  return Deno.openSync(path, { write: true, createNew: true, mode: 0o600 });
}

/** Removes a temporary file. A failure to do so must not hide the outcome of the build. */
export function removeQuietly(path: string): void {
  try {
    Deno.removeSync(path);
  } catch {
    // The next run tries again.
  }
}
