// What each host serves. Origins say where the files are; the catalog checks them, and sends the
// workers what has changed, one round at a time.

import { quote } from "../../errors.ts";
import { log } from "../../log.ts";
import type { FileIdentity } from "../../system/files.ts";
import { isSealed, type ServerConfig, type Sharing, sharingOf } from "../config.ts";
import type { Listing, LoadFailures, Workers } from "../messages.ts";
import { descriptorsForArchives, noteWorkOnSites } from "../release_file.ts";
import { TaskQueue } from "../task_queue.ts";
import { logChange, startFailure } from "./news.ts";
import type { CatalogInput, Offer } from "./origin.ts";
import { Patrol } from "./patrol.ts";
import { Pins } from "./pinned_file.ts";
import { ReleaseDates } from "./release_dates.ts";
import { TrackedArchive, type TrackingContext } from "./tracked_archive.ts";

const MOST_PINS = 4096;
const MOST_LOADS_PER_ROUND = 512;
/** The sites of the folder that this time does not reach are checked while the server runs. */
const CHECKING_AT_START_MS = 150;

/** How many rounds of loading have worked, and how many have not. */
export interface ReloadCounts {
  ok: number;
  failed: number;
}

/** What becomes of a host: it is offered, it has an archive that opens, and it is removed. */
export type HostEvent = "offered" | "serving" | "removed";

/** What a catalog needs of the controller. */
export interface CatalogContext {
  workers: Pick<Workers, "apply">;
  reloads: ReloadCounts;
  onHost(host: string, event: HostEvent, kind: Offer["kind"]): void;
}

/** Keeps the workers serving the right files. */
export class Catalog implements CatalogInput {
  readonly #context: CatalogContext;
  readonly #tracking: TrackingContext;
  readonly #sharing: Sharing;
  readonly #byHost = new Map<string, TrackedArchive>();
  readonly #byPath = new Map<string, TrackedArchive>();
  readonly #byRelease = new Map<number, TrackedArchive>();
  /** The hosts that need no tracking, since their origin makes their listings. */
  readonly #listed = new Map<string, Listing>();
  readonly #patrol = new Patrol<TrackedArchive>();
  readonly #dates = new ReleaseDates();
  readonly #rounds = new TaskQueue();
  /** The hosts whose listings the workers do not have yet. */
  readonly #unsent = new Set<string>();
  /** The archives that no host has any more. They are closed between rounds. */
  #abandoned: TrackedArchive[] = [];
  #continuing: ReturnType<typeof setTimeout> | undefined;
  #state: "new" | "running" | "stopped" = "new";

  constructor(config: ServerConfig, context: CatalogContext) {
    this.#context = context;
    this.#sharing = sharingOf(config);
    this.#tracking = {
      pins: new Pins(Math.min(MOST_PINS, descriptorsForArchives())),
      watch: config.watch,
      copies: config.archiveOptions.mode === "inmem",
      isSealed: isSealed(config),
      onChange: ({ hosts }) => hosts.forEach((host) => this.#unsent.add(host)),
    };
  }

  offer(host: string, offer: Offer): void {
    const known = this.#byHost.get(host);
    if (known?.offer.path === offer.path) return;
    if (known) this.#leave(host, known);
    const archive = this.#byPath.get(offer.path) ?? this.#track(offer);
    archive.hosts.add(host);
    this.#byHost.set(host, archive);
    if (!known) this.#context.onHost(host, "offered", offer.kind);
    if (archive.state.name !== "unsettled") this.#unsent.add(host);
    else if (this.#state !== "new") this.#patrol.hint(archive);
  }

  remove(host: string): void {
    const archive = this.#byHost.get(host);
    if (!archive) return;
    this.#leave(host, archive);
    this.#byHost.delete(host);
    this.#dates.forget(host);
    this.#unsent.add(host);
    this.#context.onHost(host, "removed", archive.offer.kind);
  }

  list(host: string, listing: Omit<Listing, "host"> | undefined): void {
    const isNew = !this.#listed.has(host);
    if (listing) this.#listed.set(host, { host, ...listing });
    else this.#listed.delete(host);
    if (isNew || !listing) this.#context.onHost(host, listing ? "serving" : "removed", "folder");
    this.#unsent.add(host);
    this.#continueSoon();
  }

  hint(path: string): void {
    const archive = this.#byPath.get(path);
    if (!archive || this.#state === "new") return;
    this.#patrol.hint(archive);
    this.#continueSoon();
  }

  announce(path: string, next: string | undefined): void {
    this.#rounds.add(async () => {
      if (this.#state !== "stopped") this.#byPath.get(path)?.announce(next);
      if (this.#state === "running") await this.#send();
    });
  }

  inService(path: string): FileIdentity | undefined {
    return this.#byPath.get(path)?.confirmed;
  }

  has(host: string): boolean {
    return this.#byHost.has(host) || this.#listed.has(host);
  }

  /** False if the archive of a host is known to have no password. */
  mayHaveLocks(host: string): boolean {
    return this.#byHost.get(host)?.hasLocks ?? true;
  }

  /** The whole, for a worker that starts now. */
  listings(): Listing[] {
    const tracked = [...this.#byHost].flatMap(([host, archive]) =>
      archive.currentId === undefined && archive.state.name === "unsettled"
        ? []
        : [this.#listingOf(host)]
    );
    return [...tracked, ...this.#listed.values()];
  }

  /** Checks the archives that are offered so far, and then runs `startWorkers`. */
  start<Result>(startWorkers: () => Promise<Result>): Promise<Result> {
    return this.#rounds.add(async () => {
      const deadline = performance.now() + CHECKING_AT_START_MS;
      for (const archive of this.#byPath.values()) {
        const mayWait = archive.offer.kind === "folder" && !archive.isShared;
        if (mayWait && performance.now() > deadline) {
          archive.listUnchecked();
          this.#patrol.defer(archive);
        } else this.#loadAtStart(archive);
        this.#index(archive);
      }
      this.#unsent.clear();
      const result = await startWorkers();
      noteWorkOnSites(this.#byPath.size);
      if (this.#state === "new") this.#state = "running";
      return result;
    });
  }

  /** A worker has not found a release where its listing says. */
  reportLost(id: number): void {
    const archive = this.#byRelease.get(id);
    archive?.noteLost();
    if (archive) this.hint(archive.offer.path);
  }

  /** Looks at the archives whose turn has come, and loads any that need it. */
  look(): void {
    if (this.#state !== "running" || !this.#rounds.idle) return;
    for (const archive of this.#patrol.nextTurn()) {
      if (archive.look()) this.#patrol.hint(archive);
    }
    this.#continue();
  }

  /** Loads every archive that has changed. Resolves to a sentence for each that could not be loaded. */
  reloadAll(): Promise<string[]> {
    return this.#rounds.add(async () => {
      if (this.#state !== "running") return [];
      const all = [...this.#byPath.values()];
      const due = all.filter((archive) => archive.lookForReload());
      while (due.length > 0) await this.#load(due.splice(0, this.#roundSize()));
      await this.#send();
      if (this.#state !== "running") return [];
      const left = all.filter(({ hosts }) => hosts.size > 0);
      const failed = left.filter(({ complaint }) => complaint);
      for (const { complaint } of failed) log("error", complaint!);
      this.#context.reloads[failed.length > 0 ? "failed" : "ok"]++;
      if (left.length + this.#listed.size === 0) {
        log("info", "Reloaded no archive, since none is in use");
      }
      logChange("Reloaded", left.filter(({ complaint }) => !complaint).map(labelOf));
      return failed.flatMap(({ state }) => "reason" in state ? [state.reason] : []);
    });
  }

  settle(hosts: string[]): Promise<string | undefined> {
    return this.#rounds.add(async () => {
      const archives = hosts.map((host) => this.#byHost.get(host));
      const due = [...new Set(archives)].flatMap((each) => each?.lookForReload() ? [each] : []);
      do await this.#loadAndTell(due.splice(0, this.#roundSize())); while (due.length > 0);
      if (this.#state !== "running") return "the server is not running";
      const state = archives[0]?.state;
      return state && "reason" in state ? state.reason : undefined;
    });
  }

  /** Ends the time in which earlier releases' files still answer. An origin has done so for the hosts `others`. */
  withdrawEarlier(others: string[] = []): Promise<void> {
    return this.#rounds.add(async () => {
      if (this.#state !== "running") return;
      const changed = [...this.#byPath.values()].filter((archive) => archive.dropPrevious());
      await this.#send();
      if (changed.length + others.length === 0) {
        log("info", "No earlier release was still answering");
      }
      logChange("Withdrew the earlier release of", [...changed.map(labelOf), ...others]);
    });
  }

  /** Stops loading at once, and resolves when a round under way has ended. */
  async stop(): Promise<void> {
    this.#state = "stopped";
    clearTimeout(this.#continuing);
    await this.#rounds.drained();
  }

  /** Closes the files. Until then, workers that finish their answers can still open them. */
  close(): void {
    for (const archive of [...this.#byPath.values(), ...this.#abandoned]) archive.close();
    this.#tracking.pins.closeDropped();
  }

  #listingOf(host: string): Listing {
    const archive = this.#byHost.get(host);
    if (!archive) return this.#listed.get(host)!;
    return { host, date: this.#dates.of(host, archive.currentId), ...archive.releases() };
  }

  #track(offer: Offer): TrackedArchive {
    const isShared = offer.kind === "folder" ? this.#sharing.folder : this.#sharing.named;
    const archive = new TrackedArchive(offer, isShared, this.#tracking);
    this.#byPath.set(offer.path, archive);
    this.#patrol.add(archive);
    return archive;
  }

  #leave(host: string, archive: TrackedArchive): void {
    archive.hosts.delete(host);
    if (archive.hosts.size > 0) return;
    this.#byPath.delete(archive.offer.path);
    this.#patrol.delete(archive);
    this.#abandoned.push(archive);
  }

  #index(archive: TrackedArchive): void {
    if (archive.currentId !== undefined) this.#byRelease.set(archive.currentId, archive);
    if (!archive.inService) return;
    for (const host of archive.hosts) this.#context.onHost(host, "serving", archive.offer.kind);
  }

  #loadAtStart(archive: TrackedArchive): void {
    const attempt = archive.beginLoad(false);
    archive.endLoad(attempt);
    if (attempt.failure === undefined || archive.hosts.size === 0) return;
    if (archive.offer.kind !== "folder") throw startFailure(attempt.failure, archive.hosts);
    log("error", archive.complaint!);
  }

  /** Each load holds a descriptor until the workers have heard of it. */
  #roundSize(): number {
    const { free, size } = this.#tracking.pins;
    return Math.min(MOST_LOADS_PER_ROUND, Math.max(free, Math.ceil(size / 4)));
  }

  /** After a turn of the event loop, so that a long backlog holds up no log line or signal. */
  #continueSoon(): void {
    if (this.#continuing !== undefined || this.#state !== "running") return;
    this.#continuing = setTimeout(() => {
      this.#continuing = undefined;
      this.#continue();
    });
  }

  #continue(): void {
    if (this.#state !== "running" || !this.#rounds.idle) return;
    if (!this.#patrol.hasWaiting && this.#unsent.size === 0) return;
    this.#rounds.add(async () => {
      const due = this.#patrol.takeWaiting(this.#roundSize()).filter((archive) => archive.look());
      await this.#loadAndTell(due);
      if (this.#patrol.hasWaiting) this.#continueSoon();
    });
  }

  async #loadAndTell(archives: TrackedArchive[]): Promise<void> {
    const before = archives.map((archive) => ({
      complaint: archive.complaint,
      isNew: !archive.inService && archive.offer.kind === "folder",
      // Its first check is no news, unless it fails.
      isQuiet: archive.uncheckedId !== undefined,
    }));
    await this.#load(archives);
    if (this.#state !== "running") return;
    const [added, reloaded, complaints]: string[][] = [[], [], []];
    archives.forEach((archive, i) => {
      const { complaint, hosts } = archive;
      if (hosts.size === 0 || (!complaint && before[i].isQuiet)) return;
      if (!complaint && before[i].isNew) added.push(...hosts);
      else if (!complaint) reloaded.push(labelOf(archive));
      // A retry that fails as the last one did is not news.
      else if (complaint !== before[i].complaint) complaints.push(complaint);
    });
    if (complaints.length > 0) this.#context.reloads.failed++;
    else if (added.length + reloaded.length > 0) this.#context.reloads.ok++;
    for (const complaint of complaints) log("error", complaint);
    logChange("Added", added);
    logChange("Reloaded", reloaded);
  }

  async #load(due: TrackedArchive[]): Promise<void> {
    if (this.#state !== "running") return;
    const archives = due.filter(({ hosts }) => hosts.size > 0);
    noteWorkOnSites(archives.length);
    const attempts = archives.map((archive) => {
      this.#byRelease.delete(archive.currentId ?? 0);
      const attempt = archive.beginLoad(archive.uncheckedId === undefined);
      if (attempt.file) this.#byRelease.set(attempt.file.id, archive);
      return attempt;
    });
    const failures = await this.#send(false);
    archives.forEach((archive, i) => {
      const { file } = attempts[i];
      const isFirst = archive.state.name === "unsettled" && !archive.inService;
      this.#byRelease.delete(file?.id ?? 0);
      archive.endLoad({ failure: file && failures[file.id], ...attempts[i] });
      if (isFirst) this.#tracking.onChange(archive);
      this.#index(archive);
    });
    await this.#send();
  }

  /** `isFinal` says that no load under way could still bring an earlier listing back. */
  async #send(isFinal = true): Promise<LoadFailures> {
    const hosts = [...this.#unsent];
    this.#unsent.clear();
    const abandoned = isFinal ? this.#abandoned.splice(0) : [];
    const removedHosts = hosts.filter((host) => !this.has(host));
    const listings = hosts.filter((host) => this.has(host)).map((host) => this.#listingOf(host));
    const isNeeded = hosts.length > 0 && this.#state === "running";
    const failures = isNeeded ? await this.#context.workers.apply({ listings, removedHosts }) : {};
    logChange("Removed", removedHosts);
    for (const archive of abandoned) {
      this.#byRelease.delete(archive.currentId ?? 0);
      archive.close();
    }
    if (isFinal) this.#tracking.pins.closeDropped();
    return failures;
  }
}

const labelOf = ({ offer }: TrackedArchive) => quote(offer.label ?? offer.path);
