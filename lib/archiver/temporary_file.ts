import { basename, dirname, join } from "node:path";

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
  /** The real path of the file to replace. */
  readonly target: string;
  /** How the paths of all temporary files for this target begin. */
  readonly prefix: string;
  /** Files named this, a dot and a word are removed along with it. */
  readonly path: string;
  readonly file: Deno.FsFile;
  #flushing: Promise<void> | undefined;

  constructor(target: string) {
    this.target = realTarget(target);
    const old = statOrNull(this.target);
    if (old && !old.isFile) {
      throw new Error(old.isDirectory ? "it is a folder" : "not a regular file");
    }
    // Shortened, so that the longest name still leaves room for the rest.
    const name = [...basename(this.target)].slice(0, 40).join("");
    this.prefix = join(dirname(this.target), `.${name}.kawipiko-`);
    this.path = `${this.prefix}${crypto.randomUUID().slice(0, 8)}.tmp`;
    this.#sweep();
    this.file = Deno.openSync(this.path, { read: true, write: true, createNew: true });
    try {
      this.file.lockSync(true);
      if (old?.mode) Deno.chmodSync(this.path, old.mode & 0o777);
    } catch {
      // Some file systems have no modes or no locks. The archive does not depend on either.
    }
  }

  /** Has the disk start on what is written so far, so that `commit` waits less. */
  startFlushing(): void {
    const flush = async () => {
      // A handle of its own, because Deno allows no write on one that is busy.
      using file = await Deno.open(this.path, { write: true });
      await file.syncData();
    };
    // `commit` meets the same failure, and reports it.
    this.#flushing = flush().catch(() => {});
  }

  /** Puts the file in the target's place, durably. */
  async commit(signal?: AbortSignal): Promise<void> {
    await this.file.sync();
    signal?.throwIfAborted();
    await Deno.rename(this.path, this.target);
    try {
      using folder = await Deno.open(dirname(this.target));
      await folder.sync();
    } catch {
      // Not every system can sync a folder, and the new archive is in place.
    }
  }

  /** Removes whatever is left of this run. */
  async [Symbol.asyncDispose](): Promise<void> {
    await this.#flushing;
    this.file.close();
    this.#sweep();
  }

  /** Removes the files of this run, and those that killed runs left. */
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

function statOrNull(path: string): Deno.FileInfo | null {
  try {
    return Deno.statSync(path);
  } catch {
    return null;
  }
}

/** Removes a temporary file. A failure to do so must not hide the outcome of the build. */
export function removeQuietly(path: string): void {
  try {
    Deno.removeSync(path);
  } catch {
    // The next run tries again.
  }
}
