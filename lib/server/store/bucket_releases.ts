// The releases that publishing keeps in a bucket. Each site is a row of the table, and `exclusively` is a
// transaction, so no change is ever half made.

import { join } from "node:path";
import { newName } from "../bucket/layout.ts";
import type { BucketLink } from "../bucket/link.ts";
import {
  type BucketRelease,
  currentOf,
  keysOf,
  type ReleaseFiles,
  setSite,
  siteIn,
  type SiteRow,
  SITES,
  withCurrent,
} from "../bucket/site_rows.ts";
import type { LinkedTable } from "./linked_table.ts";
import { KEPT_RELEASES, surplusReleases } from "./retention.ts";
import type {
  PublishedRelease,
  ReleaseRecord,
  Releases,
  StagedRelease,
  WorkFolder,
} from "./store.ts";
import { WorkFolders } from "./work_folders.ts";

/** Releases in a bucket. */
export class BucketReleases implements Releases {
  readonly #work: WorkFolders;
  readonly #staged = new WeakMap<StagedRelease, ReleaseFiles>();

  /** `disk` is the folder that the server has for this bucket. */
  constructor(
    readonly table: LinkedTable,
    readonly link: BucketLink,
    readonly disk: string,
    readonly keptReleases: number = KEPT_RELEASES,
  ) {
    this.#work = new WorkFolders(join(disk, "uploads"));
  }

  async check(): Promise<void> {
    await using _folder = this.workFolder();
  }

  catchUp(): Promise<void> {
    return this.link.catchUp();
  }

  follow(listener: (host: string, isGone: boolean) => void): void {
    const births = new Map(this.hosts().map((host) => [host, this.#site(host)!.birth]));
    this.table.watchSection(SITES, (host) => {
      const [before, birth] = [births.get(host), this.#site(host)?.birth];
      if (birth) births.set(host, birth);
      else births.delete(host);
      listener(host, before !== undefined && before !== birth);
    });
    for (const host of births.keys()) listener(host, false);
  }

  exclusively<Result>(change: () => Result | Promise<Result>): Promise<Result> {
    return this.table.transact(change);
  }

  hosts(): string[] {
    return this.table.names(SITES);
  }

  ids(host: string): number[] {
    return this.#site(host)?.releases.map(({ id }) => id) ?? [];
  }

  release(host: string, id: number): BucketRelease | undefined {
    return this.#site(host)?.releases.find((release) => release.id === id);
  }

  currentId(host: string): number | undefined {
    return this.#site(host)?.current ?? undefined;
  }

  current(host: string): BucketRelease | undefined {
    return currentOf(this.#site(host));
  }

  /** The current one alone, since each would have to be fetched. */
  reusable(host: string): number[] {
    return this.ids(host).filter((id) => id === this.currentId(host));
  }

  async hold(host: string, id: number, until: DisposableStack): Promise<string | undefined> {
    const release = this.release(host, id);
    const copy = release && await this.link.fetch(release.files);
    if (copy) until.defer(() => this.#letGo(copy.hold));
    return copy?.folder;
  }

  /** Its bytes were checked as it was published, and are checked again by each server that fetches it. */
  async verify(host: string, id: number): Promise<void> {
    if (!await this.link.has(this.release(host, id)!.files.archive.key)) {
      throw new Error("the bucket has lost it");
    }
  }

  /** A bucket has no links. */
  aliasOf(): undefined {}

  workFolder(): WorkFolder {
    return this.#work.make();
  }

  async stage(host: string, folder: string): Promise<StagedRelease> {
    const { files, hold } = await this.link.stage(host, folder);
    const staged = Object.assign(new DisposableStack(), { folder });
    staged.defer(() => this.#letGo(hold));
    staged.use(this.table.uploaded(keysOf(files)));
    this.#staged.set(staged, files);
    return staged;
  }

  add(
    host: string,
    staged: StagedRelease,
    record: ReleaseRecord,
    goesLive: boolean,
  ): Promise<PublishedRelease> {
    const files = this.#staged.get(staged)!;
    const before = this.#site(host) ?? { birth: newName(), current: null, releases: [] };
    const id = (before.releases[0]?.id ?? 0) + 1;
    const site = {
      ...before,
      releases: [{ ...record, id, bytes: files.archive.bytes, files }, ...before.releases],
    };
    setSite(this.table, host, goesLive ? withCurrent(site, id) : site);
    return Promise.resolve(this.release(host, id)!);
  }

  switchTo(host: string, { id }: PublishedRelease, expires: string | null): Promise<void> {
    const site = this.#site(host)!;
    const releases = site.releases.map((release) =>
      release.id === id ? { ...release, expires } : release
    );
    return Promise.resolve(setSite(this.table, host, withCurrent({ ...site, releases }, id)));
  }

  switchOff(host: string): void {
    setSite(this.table, host, { ...this.#site(host)!, current: null });
  }

  unpublish(host: string): void {
    this.table.set(SITES, host, null);
  }

  /** The commit has made it last. */
  flush(): Promise<void> {
    return Promise.resolve();
  }

  discardRelease(host: string, id: number): void {
    const site = this.#site(host)!;
    setSite(this.table, host, {
      ...site,
      releases: site.releases.filter((release) => release.id !== id),
    });
  }

  tidy(host: string): void {
    for (const id of surplusReleases(this.ids(host), this.current(host), this.keptReleases)) {
      this.discardRelease(host, id);
    }
  }

  /** The controller sweeps the bucket itself. */
  sweep(): Promise<void> {
    return this.#work.sweep();
  }

  #site(host: string): SiteRow | undefined {
    return siteIn(this.table, host);
  }

  #letGo(hold: number): void {
    this.link.letGo(hold).catch(() => {});
  }
}
