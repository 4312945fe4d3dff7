// `--sites s3://...`: every site of the table is listed at once, and is fetched when it is first asked for.
//
//   absent --(a request; its release is fetched)--> served --(room is short, or its copy must not answer)--> absent
//
// Threads do not say which sites are busy. Instead, the site that has been served for longest becomes
// absent while its copy is still there. If it has visitors, the next brings it back in a millisecond;
// if not, its copy is the first to go.

import { reasonOf } from "../../../errors.ts";
import { log, logSparingly } from "../../../log.ts";
import { formatCount } from "../../../units.ts";
import { roomOf } from "../../bucket/copies.ts";
import type { Fleet } from "../../bucket/fleet.ts";
import {
  type BucketRelease,
  currentOf,
  siteIn,
  type SiteRow,
  SITES,
} from "../../bucket/site_rows.ts";
import { LostFile } from "../../bucket/transfer.ts";
import type { ReleaseFile } from "../../messages.ts";
import type { MetricFamily } from "../../monitoring/metric_family.ts";
import { endsWithin } from "../../paced_task.ts";
import { termsOf } from "../../store/stored_terms.ts";
import { type CatalogInput, NEIGHBOUR_MS, type Origin } from "../origin.ts";
import { nextReleaseId } from "../pinned_file.ts";

/** The rest of the room is for the copies that are about to go. */
const SERVED_SHARE = 3 / 4;
const MOST_NEIGHBOURS = 4;
/** A request waits this long for a release, and then gets 503. The download goes on. */
const FETCH_WAIT_MS = 30_000;
const REVIEW_MS = 1000;

/** A release that the workers have been told of. */
interface Listed {
  release: BucketRelease;
  file: ReleaseFile;
  hold: Disposable;
}

const isSame = (a: BucketRelease | undefined, b: BucketRelease | undefined) =>
  a?.files.archive.key === b?.files.archive.key;
const roomOfAll = (listed: Listed[]) =>
  listed.reduce((sum, { release }) => sum + roomOf(release.files), 0);

/** Lists the sites of a bucket. */
export class BucketSites implements Origin {
  readonly #fleet: Fleet;
  readonly #catalog: CatalogInput;
  readonly #isTaken: (host: string) => boolean;
  /** Each listed host, with the `birth` of its site. */
  readonly #hosts = new Map<string, string>();
  /**
   * For each host with a copy in service, the release that answers and then its neighbours. The host that
   * has been served for longest comes first.
   */
  readonly #served = new Map<string, Listed[]>();
  #servedBytes = 0;
  /** The hosts that serve an earlier release than their current one. */
  readonly #behind = new Set<string>();
  /** When each host's preview, or the time of one of its neighbours, ends. */
  readonly #dueAt = new Map<string, number>();
  #reviewedAt = 0;
  #withdrawnAt = 0;

  /** `isTaken` says whether a flag names a host, which then wins. */
  constructor(fleet: Fleet, catalog: CatalogInput, isTaken: (host: string) => boolean) {
    this.#fleet = fleet;
    this.#catalog = catalog;
    this.#isTaken = isTaken;
  }

  start(): void {
    const { table, copies, bucket } = this.#fleet;
    for (const host of table.names(SITES)) this.#show(host);
    table.watchSection(SITES, (host) => this.#follow(host));
    copies.shed = () => this.#shed();
    this.#fleet.onPoll = () => this.#behind.forEach((host) => this.#bring(host));
    log("info", `Found ${formatCount(this.#hosts.size, "site")} in ${bucket.name}`);
  }

  look(): void {
    const now = Date.now();
    if (Math.abs(now - this.#reviewedAt) < REVIEW_MS) return;
    this.#reviewedAt = now;
    for (const [host, time] of this.#dueAt) if (time <= now) this.#show(host);
  }

  async refresh(): Promise<string[]> {
    return await this.#fleet.catchUp().then(() => [], (error) => [reasonOf(error)]);
  }

  sites(): { host: string; file: string }[] {
    return Array.from(this.#hosts.keys(), (host) => ({ host, file: "" }));
  }

  async fetchSite(host: string): Promise<void> {
    if (this.#hosts.has(host)) await endsWithin(FETCH_WAIT_MS, this.#bring(host));
    await this.#catalog.settle([]);
  }

  async reviewSite(host: string): Promise<void> {
    if (this.#isTaken(host)) return;
    await this.#fleet.catchUpForVisitor();
    const site = this.#liveSite(host);
    const fetches = site
      ? [this.#bring(host), ...this.#neighboursOf(site).map((it) => this.#bring(host, it))]
      : [];
    await endsWithin(FETCH_WAIT_MS, Promise.all(fetches));
    await this.#catalog.settle([]);
  }

  noteLost(id: number): void {
    for (const [host, listed] of this.#served) {
      const lost = listed.find(({ file }) => file.id === id);
      if (!lost) continue;
      log(
        "warning",
        `The copy of release ${lost.release.id} of ${host} cannot be opened, so it is fetched again`,
      );
      this.#fleet.copies.noteLost(lost.release.files);
      return this.#list(host, undefined, []);
    }
  }

  withdrawEarlier(): string[] {
    this.#withdrawnAt = Date.now();
    const hosts = [...this.#served].flatMap(([host, listed]) => listed.length > 1 ? host : []);
    for (const host of hosts) this.#show(host);
    return hosts;
  }

  metrics(): MetricFamily[] {
    const { journal, bucket, copies, confirmedAt } = this.#fleet;
    const figures: [name: string, type: string, help: string, value: number][] = [
      ["change", "gauge", "The number of the last change that this server has.", journal.number],
      [
        "confirmed_timestamp_seconds",
        "gauge",
        "When it last had every change.",
        confirmedAt / 1000,
      ],
      ["requests_total", "counter", "Requests to the bucket.", bucket.requests],
      ["cache_bytes", "gauge", "What the copies of releases take.", copies.used],
      [
        "sites_behind",
        "gauge",
        "Sites that serve an earlier release than their current one.",
        this.#behind.size,
      ],
    ];
    return figures.map(([name, type, help, value]) => ({
      name: `bucket_${name}`,
      type,
      help,
      samples: [["", value]],
    }));
  }

  /** A site that has visitors here is fetched without waiting for the next. */
  #follow(host: string): void {
    const wasServed = this.#served.has(host);
    this.#show(host);
    if (wasServed) this.#bring(host);
  }

  /** Fetches a release, by default the current one, and puts the site in service. Never rejects. */
  async #bring(host: string, wanted?: BucketRelease): Promise<void> {
    const release = wanted ?? currentOf(this.#liveSite(host));
    if (!release) return;
    try {
      using _held = await this.#fleet.holdCopy(release.files);
      this.#show(host, true);
    } catch (error) {
      // Later changes may have discarded it.
      if (error instanceof LostFile) await this.#fleet.catchUpForVisitor();
      if (wanted) return;
      if (isSame(release, currentOf(this.#liveSite(host)))) {
        if (!this.#fleet.isDown) {
          logSparingly("error", "Cannot fetch a site", `${host}: ${reasonOf(error)}`, 10);
        }
        return this.#show(host, true);
      }
    }
    const isOutrun = !wanted && !isSame(release, currentOf(this.#liveSite(host)));
    if (isOutrun) await this.#bring(host);
  }

  /** Lists a host as the table and the disk now allow. One that is absent stays so, unless it `isAsked` for. */
  #show(host: string, isAsked = false): void {
    if (this.#isTaken(host)) return;
    const site = this.#liveSite(host);
    const isWanted = isAsked || this.#served.has(host);
    const release = site && isWanted ? this.#bestOf(host, site) : undefined;
    const isAtHand = (other: BucketRelease) =>
      !isSame(other, release) && this.#fleet.copies.has(other.files);
    const neighbours = release ? this.#neighboursOf(site!).filter(isAtHand) : [];
    this.#list(host, site, release ? [release, ...neighbours] : []);
    const dueAt = Math.min(
      this.#endOf(site),
      ...neighbours.map(({ replacedAt }) => replacedAt! + NEIGHBOUR_MS),
    );
    if (dueAt < Infinity) this.#dueAt.set(host, dueAt);
    else this.#dueAt.delete(host);
    while (this.#servedBytes > SERVED_SHARE * this.#fleet.copies.room && this.#rest(host));
  }

  /** The current release, or while that is not here, the last one that is. */
  #bestOf(host: string, site: SiteRow): BucketRelease | undefined {
    const { copies } = this.#fleet;
    const current = currentOf(site)!;
    if (copies.has(current.files)) return current;
    // An earlier release could give away what this one locks up or takes back.
    if (current.files.hasLocks || current.files.withdraws) return undefined;
    const served = this.#served.get(host);
    const inService = served && this.#hosts.get(host) === site.birth ? [served[0].release] : [];
    return [...site.releases.filter(({ replacedAt }) => replacedAt), ...inService]
      .filter(({ files }) => copies.has(files)).sort((a, b) => b.since! - a.since!)[0];
  }

  /** The releases whose pages may still be open, or may come from a server that is behind. */
  #neighboursOf({ releases }: SiteRow): BucketRelease[] {
    const earliest = Math.max(this.#withdrawnAt, Date.now() - NEIGHBOUR_MS);
    return releases.filter(({ replacedAt = 0, files }) =>
      replacedAt > earliest && files.hasImmutables
    )
      .sort((a, b) => b.since! - a.since!).slice(0, MOST_NEIGHBOURS);
  }

  /** Tells the catalog, if this is news. No `releases` make the host absent, or remove it if its site is gone. */
  #list(host: string, site: SiteRow | undefined, releases: BucketRelease[]): void {
    const before = this.#served.get(host) ?? [];
    const listed = releases.map((release) =>
      before.find((it) => isSame(it.release, release) && it.release.since === release.since) ??
        this.#hold(release)
    );
    const birth = this.#liveSite(host)?.birth;
    if (listed.length > 0 && !isSame(releases[0], currentOf(site))) this.#behind.add(host);
    else this.#behind.delete(host);
    const isAsBefore = listed.length === before.length &&
      listed.every((it, place) => it === before[place]);
    if (isAsBefore && birth === this.#hosts.get(host)) return;

    this.#servedBytes += roomOfAll(listed) - roomOfAll(before);
    if (listed.length > 0) this.#served.set(host, listed);
    else this.#served.delete(host);
    if (birth) this.#hosts.set(host, birth);
    else this.#hosts.delete(host);
    const [current = null, ...neighbours] = listed.map(({ file }) => file);
    this.#catalog.list(
      host,
      birth
        ? { birth, current, neighbours, date: releases[0]?.since ?? 0, isAbsent: !current }
        : undefined,
    );
    if (current && before.length > 0 && before[0] !== listed[0]) {
      log("info", `Serving release ${releases[0].id} of ${host}`);
    }
    const dropped = before.filter((it) => !listed.includes(it));
    // Only once no thread could still open them.
    if (dropped.length > 0) {
      this.#catalog.settle([]).finally(() => dropped.forEach(({ hold }) => hold[Symbol.dispose]()));
    }
  }

  #hold(release: BucketRelease): Listed {
    const { copies } = this.#fleet;
    const file = {
      id: nextReleaseId(),
      path: copies.archiveOf(release.files),
      terms: termsOf(release),
    };
    return { release, file, hold: copies.hold(release.files) };
  }

  /** Makes the site that has been served for longest absent. False if there is none but `spared`. */
  #rest(spared?: string): boolean {
    const host = this.#served.keys().find((other) => other !== spared);
    if (host !== undefined) this.#list(host, undefined, []);
    return host !== undefined;
  }

  async #shed(): Promise<boolean> {
    const hasShed = this.#rest();
    await this.#catalog.settle([]);
    return hasShed;
  }

  /** Undefined unless it has a current release, whose time has not come. */
  #liveSite(host: string): SiteRow | undefined {
    const site = siteIn(this.#fleet.table, host);
    return currentOf(site) && this.#endOf(site) > Date.now() ? site : undefined;
  }

  /** When a preview ends, or the one that an alias leads to. That needs no word from the bucket. */
  #endOf(site: SiteRow | undefined): number {
    const current = currentOf(site);
    const target = current?.aliasOf
      ? currentOf(siteIn(this.#fleet.table, current.aliasOf))
      : current;
    return Date.parse(target?.expires ?? "") || Infinity;
  }
}
