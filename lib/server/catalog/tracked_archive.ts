// One archive path: its state, the release that is in service for it, and that one's neighbours.

import { quote, reasonOf } from "../../errors.ts";
import { log } from "../../log.ts";
import { factsOf, type FileFacts, type FileIdentity, sameFile } from "../../system/files.ts";
import type { Listing, ReleaseFile } from "../messages.ts";
import { afterLoad, type ArchiveState, needsLoad } from "./archive_state.ts";
import { NEIGHBOUR_MS, type Offer } from "./origin.ts";
import { nextReleaseId, PinnedFile, type Pins } from "./pinned_file.ts";

/** File times are this coarse: a write so soon after another may leave them as they are. */
const FILE_CLOCK_MS = 20;
const NO_RESTART = "the server would not start again without it";

/** What the archives of a catalog share. */
export interface TrackingContext {
  pins: Pins;
  watch: boolean;
  /** Whether a shared release is a copy in memory, which no write to its file can harm. */
  copies: boolean;
  /** Whether workers can open files only as they start. */
  isSealed: boolean;
  /** Its listing must be sent again. */
  onChange(archive: TrackedArchive): void;
}

interface Releases {
  current?: PinnedFile;
  /** See `Offer.owner`. */
  owner?: string;
  previous?: { file: PinnedFile; until: number };
}

/** A load that has begun. It has a checked `file`, which is listed from now on, or a `failure`. */
export interface Attempt {
  stamp: string;
  /** Whether somebody may still be writing to the file. */
  stillWarm: boolean;
  before: Releases;
  file?: PinnedFile;
  failure?: string;
}

/** Follows an archive path through the states of `archive_state.ts`. */
export class TrackedArchive {
  state: ArchiveState = { name: "unsettled" };
  readonly hosts = new Set<string>();
  readonly #context: TrackingContext;
  #releases: Releases = {};
  #upcoming: PinnedFile | undefined;
  /** Whether some worker could not open the current release. */
  #isLost = false;
  #confirmed: PinnedFile | undefined;
  #wasMissing = false;

  constructor(readonly offer: Offer, readonly isShared: boolean, context: TrackingContext) {
    this.#context = context;
  }

  /** The file that was last loaded, unless it has been taken out of service. */
  get inService(): FileIdentity | undefined {
    return this.#releases.current?.identity;
  }

  /** The file that all workers have loaded. During a load, some may still answer from it. */
  get confirmed(): FileIdentity | undefined {
    return this.#confirmed?.identity;
  }

  /** Undefined while no file is in service. */
  get hasLocks(): boolean | undefined {
    return this.#releases.current?.hasLocks;
  }

  /** The id that it is listed under, while its file has not been looked at. */
  get uncheckedId(): number | undefined {
    return this.state.name === "unchecked" ? this.state.id : undefined;
  }

  get currentId(): number | undefined {
    return this.#releases.current?.id ?? this.uncheckedId;
  }

  /** The line of the log for a state that a load has failed into. */
  get complaint(): string | undefined {
    const { state } = this;
    if (!("reason" in state)) return undefined;
    const meanwhile = state.name === "stale" ? "the old one stays in service" : "its site gets 503";
    const later = this.offer.kind === "flag" ? `, and ${NO_RESTART}` : "";
    return `${state.reason}; ${meanwhile} until it can be loaded${later}`;
  }

  listUnchecked(): void {
    this.state = { name: "unchecked", id: nextReleaseId() };
  }

  /** What its hosts serve. */
  releases(): Pick<Listing, "current" | "neighbours"> {
    const { copies, isSealed } = this.#context;
    const { current, previous } = this.#releases;
    const { path, kind } = this.offer;
    const own = current?.describe() ??
      (this.uncheckedId ? { id: this.uncheckedId, path, terms: this.offer.terms?.() } : null);
    const neighbours: ReleaseFile[] = [];
    if (previous) {
      // A second copy in memory would cost more than a few old scripts are worth.
      const isShared = this.isShared && (isSealed || !copies);
      neighbours.push({ ...previous.file.describe(), isShared });
    }
    if (this.#upcoming) neighbours.push(this.#upcoming.describe());
    const inFolder = kind === "folder";
    return { current: own && { ...own, isShared: this.isShared, inFolder }, neighbours };
  }

  /** Looks at the files, and drops the neighbours whose time has come. Says whether to load. */
  look(): boolean {
    const { previous, current } = this.#releases;
    if (previous && (performance.now() > previous.until || previous.file.hasChanged())) {
      this.dropPrevious();
    }
    const facts = factsOf(this.offer.path);
    if (!facts && this.offer.explainsAbsence?.()) return false;
    const { watch } = this.#context;
    if (!facts && !this.#wasMissing && !watch && current) this.#warnOfDeletion(current);
    this.#wasMissing = !facts;
    return needsLoad(this.state, {
      now: performance.now(),
      stamp: facts?.stamp ?? "",
      followsPath: watch || this.#isBeingRead(facts),
      overwritten: this.#isOverwritten(facts),
      isLost: this.#isLost,
    });
  }

  /** Looks at the files for a reload, and says whether one would find or repair anything. */
  lookForReload(): boolean {
    const { state } = this;
    return this.look() || state.name !== "serving" ||
      state.stamp !== factsOf(this.offer.path)?.stamp;
  }

  /** A worker could not open the current release. */
  noteLost(): void {
    this.#isLost = true;
    if (this.state.name === "stale") this.state = { ...this.state, retryAt: 0 };
  }

  /** Checks the file at the path, and lists it. With `isUrgent`, another may lose its pin for it. */
  beginLoad(isUrgent: boolean): Attempt {
    const facts = factsOf(this.offer.path);
    const writtenInPlace = this.#isBeingRead(facts) || "reason" in this.state;
    const age = Date.now() - (facts?.changedAt ?? 0);
    const stillWarm = writtenInPlace && Math.abs(age) < FILE_CLOCK_MS;
    if (this.#isOverwritten(facts)) this.#dropOverwritten();
    if (this.state.name === "unchecked") {
      this.#context.onChange(this);
      this.state = { name: "unsettled" };
    }
    const attempt = { stamp: facts?.stamp ?? "", stillWarm, before: this.#releases };
    try {
      const file = this.#open();
      file.terms = this.offer.terms?.(file.identity);
      const owner = this.offer.owner?.();
      const previous = owner === this.#releases.owner ? this.#previousOf(file) : undefined;
      this.#releases = { current: file, owner, previous };
      this.#pin(file, this.isShared, isUrgent);
      return { ...attempt, file };
    } catch (error) {
      return { ...attempt, failure: reasonOf(error) };
    }
  }

  /** Takes the next state, once the workers have opened the attempt's file or failed to. */
  endLoad({ stamp, stillWarm, before, file, failure }: Attempt): void {
    const tried = this.#releases;
    if (failure === undefined) {
      this.#dropUnused(before);
      if (sameFile(this.#upcoming?.identity, file!.identity)) this.announce(undefined);
      this.#isLost = false;
      this.#confirmed = file;
      const settled = !stillWarm && !file!.hasChanged();
      this.state = afterLoad(this.state, { stamp, settled }, performance.now());
      return;
    }
    // A thread that has lost its release serves whatever it found, and nobody would watch that.
    this.#releases = this.#isLost && !this.isShared ? {} : before;
    this.#confirmed = this.#releases.current;
    if (this.#releases !== tried) this.#context.onChange(this);
    this.#dropUnused(tried);
    this.#dropUnused(before);
    const oldFileServes = this.#releases.current !== undefined && !this.#isLost;
    this.state = afterLoad(this.state, { stamp, failure, oldFileServes }, performance.now());
  }

  /** Makes the file at `path` a neighbour, in place of any that was announced before. */
  announce(path: string | undefined): void {
    this.#context.pins.drop(this.#upcoming);
    this.#upcoming = undefined;
    this.#context.onChange(this);
    try {
      if (path) this.#pin(this.#upcoming = new PinnedFile(path), false, true);
    } catch (error) {
      log("debug", `The next release cannot answer yet: ${reasonOf(error)}`);
    }
  }

  /** Says whether there was an earlier release to drop. */
  dropPrevious(): boolean {
    const before = this.#releases;
    if (!before.previous) return false;
    this.#releases = { ...before, previous: undefined };
    this.#dropUnused(before);
    this.#context.onChange(this);
    return true;
  }

  close(): void {
    const before = this.#releases;
    this.#releases = {};
    this.#dropUnused(before);
    this.#context.pins.drop(this.#upcoming);
  }

  /** The file may have gone since the look. Its origin then removes the host, or it is back again. */
  #open(): PinnedFile {
    const { path, explainsAbsence } = this.offer;
    try {
      return new PinnedFile(path);
    } catch (error) {
      const isMissing = (error as Error).cause instanceof Deno.errors.NotFound;
      if (!isMissing || !explainsAbsence || explainsAbsence()) throw error;
      return new PinnedFile(path);
    }
  }

  #pin(file: PinnedFile, isShared: boolean, isUrgent: boolean): void {
    const { pins, onChange } = this.#context;
    pins.add(file, isShared, isUrgent, () => onChange(this));
    onChange(this);
  }

  /** The neighbour that `next` will have. */
  #previousOf(next: PinnedFile): Releases["previous"] {
    const { current, previous } = this.#releases;
    if (next.withdraws) return undefined;
    if (!current || sameFile(current.identity, next.identity)) return previous;
    const canBeRead = current.isReachable || (this.isShared && !this.#context.copies);
    if (!current.hasImmutables || !canBeRead || current.hasChanged()) return undefined;
    this.#context.pins.renew(current);
    return { file: current, until: performance.now() + NEIGHBOUR_MS };
  }

  #dropUnused({ current, previous }: Releases): void {
    const kept = [this.#releases.current, this.#releases.previous?.file];
    for (const file of [current, previous?.file]) {
      if (!kept.includes(file)) this.#context.pins.drop(file);
    }
  }

  /** Whether answers are read from the file, and not from a copy in memory. */
  get #readsFile(): boolean {
    return !(this.isShared && this.#context.copies);
  }

  #isBeingRead(facts: FileFacts | undefined): boolean {
    return this.#readsFile && !!facts && facts.identity.inode === this.inService?.inode;
  }

  #isOverwritten(facts: FileFacts | undefined): boolean {
    return this.#readsFile && (this.#releases.current?.hasChanged(facts?.identity) ?? false);
  }

  #dropOverwritten(): void {
    const { current } = this.#releases;
    this.#releases = { ...this.#releases, current: undefined };
    this.#context.onChange(this);
    // The number of a file that is not kept open may be given to the next.
    const isCertain = current!.isPinned;
    this.#context.pins.drop(current);
    if (!isCertain) return;
    log(
      "warning",
      `Archive ${quote(this.offer.path)} was written over or touched while in use. A write ` +
        "breaks answers; next time, write the new archive beside it and rename it into place",
    );
  }

  #warnOfDeletion(current: PinnedFile): void {
    if (this.offer.kind !== "flag") return;
    const meanwhile = this.isShared || current.isReachable ? "stays in service" : "may get 503";
    const path = quote(this.offer.path);
    log("warning", `Archive ${path} is gone. Its site ${meanwhile}, but ${NO_RESTART}`);
  }
}
