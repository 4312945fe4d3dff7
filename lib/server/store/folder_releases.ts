// The releases that publishing keeps in the folder of sites.
//
//   HOST.cdb                  a link to the current release's archive
//   .releases/HOST/7/         site.cdb, release.json, and contents.txt (see `contents.ts`)
//   .releases/.work/NAME/     an upload under way, or rubbish; it is locked while it is in use
//
// Each change takes effect by one rename of a link, and the same rename tells `tidy` what to finish
// or undo after a crash:
//
//   a new release   arrives with its link inside, which is then moved out to HOST.cdb
//   a rollback      makes the link as HOST/link, which is then moved to HOST.cdb
//   a deletion      moves HOST.cdb to HOST/deleted, and then discards the rest

import { basename, join, relative, resolve, sep } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { openArchive } from "../../archive/shared_archive.ts";
import { cannot, diskTroubleOf, quote, reasonOf } from "../../errors.ts";
import { log } from "../../log.ts";
import { factsOf } from "../../system/files.ts";
import { PacedTask } from "../paced_task.ts";
import { hostOfFile, namesLinkedFrom } from "../site_names.ts";
import { TaskQueue } from "../task_queue.ts";
import { exists, namesIn, sync, syncFilesIn, unlessMissing } from "./files.ts";
import { KEPT_RELEASES, surplusReleases } from "./retention.ts";
import {
  ARCHIVE,
  type PublishedRelease,
  type ReleaseRecord,
  type Releases,
  type StagedRelease,
  type WorkFolder,
} from "./store.ts";
import { WorkFolders } from "./work_folders.ts";

/** The folder, among the sites, of all that is stored. */
export const RELEASES = ".releases";
const RECORD = "release.json";
const LINK = "link";
const DELETED = "deleted";
const LOCK = ".lock";
const LOCK_POLL_MS = 10;
const ID = /^[1-9]\d{0,14}$/;

/** Releases in a folder of sites. */
export class FolderReleases implements Releases {
  readonly sites: string;
  readonly #root: string;
  readonly #work: WorkFolders;
  #onChange: (host: string, isGone: boolean) => void = () => {};
  readonly #changes = new TaskQueue();
  readonly #sweeping = new PacedTask(() => this.#sweepNow(), 0);

  /** `stopping` ends the wait for a lock that another server holds. */
  constructor(
    sites: string,
    readonly stopping: AbortSignal,
    readonly keptReleases: number = KEPT_RELEASES,
  ) {
    this.sites = resolve(sites);
    this.#root = join(this.sites, RELEASES);
    this.#work = new WorkFolders(join(this.#root, ".work"));
  }

  get disk(): string {
    return this.sites;
  }

  /** The folder is read for each question. */
  catchUp(): Promise<void> {
    return Promise.resolve();
  }

  /** Hosts are named as they are tidied, which comes before and after each change. */
  follow(listener: (host: string, isGone: boolean) => void): void {
    this.#onChange = listener;
  }

  async check(): Promise<void> {
    try {
      await this.exclusively(async () => {
        await using folder = this.workFolder();
        Deno.symlinkSync(ARCHIVE, join(folder.path, LINK), { type: "file" });
      });
    } catch (error) {
      throw cannot(`publish into ${quote(this.sites)} (--sites)`, error);
    }
  }

  /** A stop ends the wait for the lock only after `graceMs`. */
  exclusively<Result>(change: () => Result | Promise<Result>, graceMs = 0): Promise<Result> {
    return this.#changes.add(async () => {
      const patientUntil = performance.now() + graceMs;
      using lock = this.#openLock();
      while (lock && !lock.tryLockSync(true)) {
        if (performance.now() >= patientUntil) this.stopping.throwIfAborted();
        await sleep(LOCK_POLL_MS);
      }
      return await change();
    });
  }

  /** Undefined if there is no lock and none can be made, so that no other server holds one either. */
  #openLock(): Deno.FsFile | undefined {
    const path = join(this.#root, LOCK);
    try {
      // Each time, since the folder of sites may have been replaced.
      this.#makeFolders();
      return Deno.openSync(path, { write: true, create: true });
    } catch {
      // On a full or read-only disk, sites can still be listed, and perhaps deleted.
      return unlessMissing(() => Deno.openSync(path));
    }
  }

  #makeFolders(): void {
    for (const folder of [this.#root, this.#work.path]) makeFolder(folder);
  }

  hosts(): string[] {
    return namesIn(this.#root).filter((name) => !name.startsWith("."));
  }

  /** The path that serves a host. */
  #liveFile(host: string): string {
    return join(this.sites, `${host}.cdb`);
  }

  folderOf(host: string, id: number): string {
    return join(this.#root, host, String(id));
  }

  archiveOf(host: string, id: number): string {
    return join(this.folderOf(host, id), ARCHIVE);
  }

  aliasOf(host: string, path: string): string | undefined {
    const linked = namesLinkedFrom(this.sites, basename(path)).at(-1);
    const owner = linked ? hostOfFile(linked) : this.#keeperOf(path);
    return owner === host ? undefined : owner;
  }

  /** The host among whose releases a file lies. */
  #keeperOf(path: string): string | undefined {
    if (!factsOf(path) || !factsOf(this.#root)) return undefined;
    const [first] = relative(Deno.realPathSync(this.#root), Deno.realPathSync(path)).split(sep);
    return first === ".." ? undefined : first;
  }

  ids(host: string): number[] {
    return idsAmong(namesIn(join(this.#root, host)));
  }

  release(host: string, id: number): PublishedRelease | undefined {
    const folder = this.folderOf(host, id);
    const archive = unlessMissing(() => Deno.statSync(join(folder, ARCHIVE)));
    if (!archive) return undefined;
    const created = new Date(archive.mtime ?? 0).toISOString();
    let stored: Partial<PublishedRelease> = {};
    try {
      stored = JSON.parse(Deno.readTextFileSync(join(folder, RECORD)));
    } catch (error) {
      log("warning", `Cannot read ${quote(join(folder, RECORD))}: ${reasonOf(error)}`);
    }
    const unknown = { created, token: null, replaced: null, expires: null };
    return { ...unknown, ...stored, id, bytes: archive.size };
  }

  currentId(host: string): number | undefined {
    let link: string;
    try {
      link = Deno.readLinkSync(this.#liveFile(host));
    } catch (error) {
      // It is missing, or no link.
      if (!unlessMissing(() => Deno.lstatSync(this.#liveFile(host)))?.isSymlink) return undefined;
      throw error;
    }
    const id = Number(/(\d+)[\\/][^\\/]+$/.exec(link)?.[1]);
    const isOwn = link === `${RELEASES}/${host}/${id}/${ARCHIVE}` ||
      resolve(this.sites, link) === this.archiveOf(host, id);
    return isOwn ? id : undefined;
  }

  current(host: string): PublishedRelease | undefined {
    const id = this.currentId(host);
    return id === undefined ? undefined : this.release(host, id);
  }

  reusable(host: string): number[] {
    return this.ids(host);
  }

  hold(host: string, id: number): Promise<string | undefined> {
    return Promise.try(() => unlessMissing(() => Deno.realPathSync(this.folderOf(host, id))));
  }

  verify(host: string, id: number): Promise<void> {
    return Promise.try(() => openArchive(this.archiveOf(host, id)).source.release())
      .catch((error) => Promise.reject(error.cause));
  }

  workFolder(): WorkFolder {
    this.#makeFolders();
    return this.#work.make();
  }

  async stage(_host: string, folder: string): Promise<StagedRelease> {
    await syncFilesIn(folder);
    // It goes with its work folder.
    return { folder, [Symbol.dispose]() {} };
  }

  /** `id` is for a release that comes from another store. It must be higher than any that the host has. */
  async add(
    host: string,
    { folder }: StagedRelease,
    record: ReleaseRecord,
    goesLive: boolean,
    id = (this.ids(host)[0] ?? 0) + 1,
  ): Promise<PublishedRelease> {
    const place = this.folderOf(host, id);
    Deno.writeTextFileSync(join(folder, RECORD), `${JSON.stringify(record)}\n`);
    await sync(join(folder, RECORD));
    if (goesLive) makeLink(host, id, join(folder, LINK));
    makeFolder(join(this.#root, host));
    Deno.renameSync(folder, place);
    await sync(place, join(this.#root, host), this.#root);
    if (goesLive) await this.#goLive(host, join(place, LINK));
    return this.release(host, id)!;
  }

  async switchTo(host: string, release: PublishedRelease, expires: string | null): Promise<void> {
    if (expires !== release.expires) {
      await using folder = this.workFolder();
      const { id: _id, bytes: _bytes, ...record } = release;
      const next = join(folder.path, RECORD);
      Deno.writeTextFileSync(next, `${JSON.stringify({ ...record, expires })}\n`);
      await sync(next);
      Deno.renameSync(next, join(this.folderOf(host, release.id), RECORD));
      await sync(this.folderOf(host, release.id));
    }
    const link = join(this.#root, host, LINK);
    makeLink(host, release.id, link);
    await this.#goLive(host, link);
  }

  switchOff(host: string): void {
    Deno.removeSync(this.#liveFile(host));
  }

  unpublish(host: string): void {
    const [folder, live] = [join(this.#root, host), this.#liveFile(host)];
    if (!exists(live)) this.#discard(folder);
    else if (!exists(folder)) Deno.removeSync(live);
    else if (!renameIfRoom(live, join(folder, DELETED))) {
      Deno.removeSync(live);
      this.#discard(folder);
    }
    this.#onChange(host, true);
  }

  flush(): Promise<void> {
    return sync(this.sites);
  }

  discardRelease(host: string, id: number): void {
    this.#discard(this.folderOf(host, id));
  }

  tidy(host: string): void {
    this.#onChange(host, false);
    const folder = join(this.#root, host);
    const names = namesIn(folder);
    if (names.includes(DELETED)) return this.#discard(folder);
    if (names.includes(LINK)) Deno.removeSync(join(folder, LINK));
    const ids = idsAmong(names);
    if (ids.length > 0 && exists(join(this.folderOf(host, ids[0]), LINK))) {
      this.discardRelease(host, ids.shift()!);
    }
    if (ids.length === 0) this.#discard(folder);
    if (ids.length <= this.keptReleases) return;
    for (const id of surplusReleases(ids, this.current(host), this.keptReleases)) {
      this.discardRelease(host, id);
    }
  }

  sweep(): Promise<void> {
    return this.#sweeping.run();
  }

  async #sweepNow(): Promise<void> {
    await this.#work.sweep(await this.exclusively(() => this.#work.abandoned()));
  }

  async #goLive(host: string, link: string): Promise<void> {
    Deno.renameSync(link, this.#liveFile(host));
    await this.flush();
  }

  /** By a rename, so that no half of it is ever seen, unless the disk is too full even for that. */
  #discard(folder: string): void {
    if (!exists(folder)) return;
    const isMoved = exists(this.#work.path) &&
      renameIfRoom(folder, join(this.#work.path, crypto.randomUUID()));
    if (!isMoved) Deno.removeSync(folder, { recursive: true });
  }
}

function idsAmong(names: string[]): number[] {
  return names.filter((name) => ID.test(name)).map(Number).sort((a, b) => b - a);
}

/** Its target is as seen from the folder of sites, where it will be moved to. */
function makeLink(host: string, id: number, path: string): void {
  Deno.symlinkSync(join(RELEASES, host, String(id), ARCHIVE), path, { type: "file" });
}

/** False if the disk has no room for the new name. */
function renameIfRoom(from: string, to: string): boolean {
  try {
    Deno.renameSync(from, to);
    return true;
  } catch (error) {
    if (diskTroubleOf(error) === "full") return false;
    throw error;
  }
}

function makeFolder(path: string): void {
  if (!exists(path)) Deno.mkdirSync(path);
}
