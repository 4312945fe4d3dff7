// Notices changes in the file or folder of `--sources`, by walking it as the archiver does. Unlike change
// notifications, that follows links, survives the folder's deletion, and works on every mount.

import { createHash } from "node:crypto";
import { dirname } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import type { SiteShape } from "../../../../archiver/options.ts";
import { Pacer } from "../../../../archiver/pacer.ts";
import { DiskTree } from "../../../../archiver/sources/disk_tree.ts";
import { createFilter, type Filter } from "../../../../archiver/sources/ignore.ts";
import { walk } from "../../../../archiver/sources/walk.ts";
import { reasonOf } from "../../../../errors.ts";
import { factsOf } from "../../../../system/files.ts";

const LOOK_INTERVAL_MS = 150;
/** In a large folder, the pause is this many times as long as a walk, to bound the CPU it takes. */
const PAUSE_PER_WALK = 20;
/** A generator writes many files, so a build waits until it pauses, but no longer than this. */
const LONGEST_WAIT_MS = 3000;

/** What to watch. */
export interface WatchedFolder {
  sources: string;
  shape: SiteShape;
  /** The real path of the folder that the archive is built in, which may lie within `sources`. */
  buildFolder: string;
  accessLog?: string;
  /** Resolves once no build is under way. A request may be waiting for one, so a walk gives way. */
  idle(): Promise<void>;
}

function inodesOf(...paths: string[]): string[] {
  return paths.flatMap((path) => factsOf(path)?.identity.inode ?? []);
}

/** Tells when a folder differs from what was last archived. */
export class FolderWatcher {
  readonly #folder: WatchedFolder;
  readonly #signal: AbortSignal;
  /** Asked now, because Deno closes /dev to a process that has given up any permission. */
  readonly #standardStreams = inodesOf("/dev/stdout", "/dev/stderr");
  #filter: Filter | undefined;
  #archived = "";

  /** Once `signal` is aborted, every method rejects. */
  constructor(folder: WatchedFolder, signal: AbortSignal) {
    this.#folder = folder;
    this.#signal = signal;
  }

  /** Notes the folder as it is now. Call it before a build, so that no edit during one is missed. */
  async mark(): Promise<void> {
    this.#archived = await this.#fingerprint();
  }

  /** Resolves once the folder has changed since `mark`, and has come to rest. */
  async changed(): Promise<void> {
    const signal = this.#signal;
    let seen = this.#archived;
    for (let walkMs = 0; seen === this.#archived;) {
      await sleep(Math.max(LOOK_INTERVAL_MS, PAUSE_PER_WALK * walkMs), null, { signal });
      const start = performance.now();
      seen = await this.#fingerprint();
      walkMs = performance.now() - start;
    }
    for (const deadline = performance.now() + LONGEST_WAIT_MS; performance.now() < deadline;) {
      await sleep(LOOK_INTERVAL_MS, null, { signal });
      if (seen === (seen = await this.#fingerprint())) return;
    }
  }

  async #fingerprint(): Promise<string> {
    const { sources, shape, buildFolder, accessLog = "" } = this.#folder;
    const filter = this.#filter ??= await createFilter(shape.include, shape.exclude);
    const pacer = new Pacer(this.#signal, this.#folder.idle);
    const hash = createHash("sha256");
    // The server's own logs may lie in the folder, and a line about one build must not cause the next.
    const logInodes = [...this.#standardStreams, ...inodesOf(accessLog)];
    const add = (path: string) => {
      const facts = factsOf(path);
      if (facts && logInodes.includes(facts.identity.inode)) return;
      hash.update(`${path}\0${facts?.stamp}\0`);
    };
    if (shape.rules) add(shape.rules);
    try {
      if (Deno.statSync(sources).isFile) {
        // SQLite may keep its newest changes in a second file.
        for (const path of [sources, `${sources}-wal`]) add(path);
        return hash.digest("hex");
      }
      const folders = walk(new DiskTree(sources), {
        filter,
        pacer,
        isOwnFile: (path) => path === buildFolder,
        ownFolders: [dirname(buildFolder)],
        onIgnored() {},
        warn() {},
      });
      for await (const { location, files } of folders) {
        for (const name of files) {
          add(location + name);
          if (pacer.due()) await pacer.pause();
        }
      }
    } catch (error) {
      this.#signal.throwIfAborted();
      return reasonOf(error);
    }
    return hash.digest("hex");
  }
}
