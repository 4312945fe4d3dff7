// A release that a thread opens when it is asked for, and closes when others need the room.
//
//   closed --(asked for)--> open --(descriptors are short)--> parked --(asked for)--> open
//      ^---(too many are open, or it leaves the catalog)---------+
//
// A parked release keeps its caches, so coming back costs only a descriptor. A mapped one needs
// none, and stays open without it.

import {
  attachArchive,
  closeSharedArchive,
  openSharedArchive,
} from "../../archive/shared_archive.ts";
import { reasonOf } from "../../errors.ts";
import { logSparingly } from "../../log.ts";
import type { ArchiveSite, ServedRelease } from "../../site/archive_site.ts";
import type { Site } from "../../site/site.ts";
import { withBlockingReads } from "../../storage/misses.ts";
import { closeDescriptor, type SharedFile } from "../../storage/shared_file.ts";
import { factsOf } from "../../system/files.ts";
import { Errno } from "../../system/libc.ts";
import type { ReleaseFile } from "../messages.ts";
import { noteWorkOnSites, openExactly } from "../release_file.ts";

/** After a failure, the file system is left alone for this long. */
const RETRY_MS = 1000;
/** Room is made for this share of a budget at a time, since V8 is slow to find a set's oldest. */
const SHED_SHARE = 1 / 16;

/** Releases that share something scarce, and give it up by the clock algorithm. */
class Budget {
  readonly holders = new Set<LazyRelease>();

  constructor(readonly size: number, readonly giveUp: (release: LazyRelease) => void) {}

  /** Makes room for one more, or with `isDire` frees half. One with answers under way stays. */
  makeRoom(isDire = false): void {
    const { holders, size } = this;
    if (holders.size < size && !isDire) return;
    const goal = isDire ? holders.size / 2 : size - Math.max(1, size * SHED_SHARE);
    let steps = 2 * holders.size;
    for (const release of holders) {
      if (holders.size <= goal || steps-- === 0) return;
      holders.delete(release);
      if (release.takeSecondChance()) holders.add(release);
      else this.giveUp(release);
    }
  }
}

/** What a thread's lazy releases need of it. */
export interface LazyContext {
  site: Site;
  maps: boolean;
  mostOpen: number;
  mostDescriptors: number;
  reportLost(id: number): void;
  /** Connections have taken all descriptors. */
  makeRoom(): void;
}

/** The lazy releases that one thread has open. */
export class OpenReleases {
  readonly open: Budget;
  readonly descriptors: Budget;

  constructor(readonly context: LazyContext) {
    this.open = new Budget(context.mostOpen, (release) => release.close());
    this.descriptors = new Budget(context.mostDescriptors, (release) => release.park());
  }

  /** Frees their descriptors and mappings, which would outlive the thread. */
  closeAll(): void {
    for (const release of this.open.holders) release.close();
  }
}

/** A release that is opened when it is asked for, within the budgets of its thread. */
export class LazyRelease implements ServedRelease {
  readonly #all: OpenReleases;
  #opened: { site: ArchiveSite; file: SharedFile } | null = null;
  /** Null while it is closed or parked. */
  #ready: ArchiveSite | null = null;
  #wasAsked = false;
  #retryAt = 0;
  #isGone = false;

  constructor(public file: ReleaseFile, all: OpenReleases) {
    this.#all = all;
  }

  open(): ArchiveSite | null | undefined {
    this.#wasAsked = true;
    return this.#ready ?? this.#tryOpening();
  }

  /** Clears its mark of recent use. True if it had the mark, or has answers under way. */
  takeSecondChance(): boolean {
    const wasAsked = this.#wasAsked;
    this.#wasAsked = false;
    return wasAsked || this.#opened!.site.archive.source.isInUse;
  }

  /** Gives up its descriptor. No answer may be under way. */
  park(): void {
    const { site: { archive: { source } }, file } = this.#opened!;
    if (file.descriptor < 0) return this.close();
    closeDescriptor(file);
    source.descriptor = -1;
    if (!file.memory) this.#ready = null;
  }

  /** Closes the archive, once the answers under way are done with it. */
  close(): void {
    this.#opened?.site.archive.source.release();
    this.#opened = this.#ready = null;
    this.#all.open.holders.delete(this);
    this.#all.descriptors.holders.delete(this);
  }

  #tryOpening(): ArchiveSite | null | undefined {
    const { descriptors, context } = this.#all;
    for (let tries = 0; performance.now() >= this.#retryAt; tries++) {
      try {
        descriptors.makeRoom(tries > 0);
        this.#ready = this.#unpark() ?? withBlockingReads(() => this.#openAnew());
        descriptors.holders.add(this);
        return this.#ready;
      } catch (error) {
        const code = ((error as Error).cause as Error | undefined)?.cause;
        if (code !== Errno.EMFILE && code !== Errno.ENFILE) this.#fail(error);
        else if (tries > 0) {
          logSparingly("error", "Out of descriptors for archives", reasonOf(error));
          context.makeRoom();
          return null;
        }
      }
    }
    return this.#isGone ? undefined : null;
  }

  #unpark(): ArchiveSite | undefined {
    if (!this.#opened) return undefined;
    const { site, file } = this.#opened;
    using again = openExactly({ ...this.file, identity: file.identity });
    if (!again) return void this.close();
    site.archive.source.descriptor = file.descriptor = again.takeDescriptor();
    return site;
  }

  /** If the listed file is gone, its path names the host's next release, which the catalog will find. */
  #openAnew(): ArchiveSite {
    const { context, open } = this.#all;
    const { id, path, identity } = this.file;
    open.makeRoom();
    noteWorkOnSites(1);
    const exact = identity && openExactly(this.file);
    const shared = openSharedArchive(path, { mode: context.maps ? "mmap" : "file" }, exact);
    try {
      const archive = attachArchive(shared);
      archive.source.onClosed = () => closeSharedArchive(shared);
      this.#opened = { site: context.site.siteOf(archive, this.file.terms), file: shared.file };
    } catch (error) {
      closeSharedArchive(shared);
      throw error;
    }
    if (identity && !exact) context.reportLost(id);
    open.holders.add(this);
    return this.#opened.site;
  }

  #fail(error: unknown): void {
    const { id, path, inFolder = false } = this.file;
    const isMissing = (error as Error).cause instanceof Deno.errors.NotFound;
    this.#isGone = inFolder && isMissing && isRemoved(path);
    this.#retryAt = performance.now() + RETRY_MS;
    if (!isMissing) logSparingly("error", "A site gets 503", reasonOf(error));
    this.#all.context.reportLost(id);
  }
}

/** Whether a path's folder is there, without even a link of that name. */
function isRemoved(path: string): boolean {
  try {
    Deno.lstatSync(path);
    return false;
  } catch {
    return factsOf(path.replace(/[^/\\]*$/, ""))?.kind === "folder";
  }
}
