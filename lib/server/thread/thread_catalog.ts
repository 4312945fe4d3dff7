// A thread's copy of the catalog: it turns listings into the site's hosts.

import { attachArchive } from "../../archive/shared_archive.ts";
import type { ServedRelease } from "../../site/archive_site.ts";
import { ReleaseDate } from "../../site/headers/release_date.ts";
import type { Site } from "../../site/site.ts";
import type { Lease, LentChanges, Listing, ReleaseFile } from "../messages.ts";
import { noteWorkOnSites, releasesOf } from "../release_file.ts";
import { UsagePool } from "../usage_pool.ts";
import { AbsentRelease } from "./absent_release.ts";
import { LazyRelease, type OpenReleases } from "./lazy_release.ts";

/** A release, and how to let go of it. */
interface Held {
  release: ServedRelease;
  close(): void;
}

/** Keeps a site's hosts as the changes say. */
export class ThreadCatalog {
  readonly #site: Site;
  readonly #opened: OpenReleases;
  readonly #giveBack: (leaseId: number) => void;
  /** By the release's id, or by the negated id of its lease. Its users are listings. */
  readonly #held = new UsagePool<number, Held>((held) => held.close());
  readonly #listings = new Map<string, Listing>();

  /** `giveBack` is called once the thread no longer touches a lease's archive. */
  constructor(
    site: Site,
    opened: OpenReleases,
    giveBack: (leaseId: number) => void,
    readonly fetchSite: (host: string) => Promise<void>,
  ) {
    this.#site = site;
    this.#opened = opened;
    this.#giveBack = giveBack;
  }

  apply({ listings, removedHosts, leases }: LentChanges): void {
    noteWorkOnSites(listings.length);
    const replaced = [...listings.map(({ host }) => host), ...removedHosts]
      .flatMap((host) => this.#listings.get(host) ?? []);
    const reborn = listings.flatMap(({ host, birth }) =>
      birth === (this.#listings.get(host)?.birth ?? birth) ? [] : host
    );
    for (const host of removedHosts) {
      this.#listings.delete(host);
      this.#site.hosts.delete(host);
    }
    const ended = [...removedHosts, ...reborn];
    if (ended.length > 0) this.#site.visits?.forget(ended);
    let date: ReleaseDate | undefined;
    for (const listing of listings) {
      const absent = listing.isAbsent ? new AbsentRelease(listing.host, this.fetchSite) : null;
      const [current = absent, ...neighbours] = (listing.current ? releasesOf(listing) : [])
        .map((file) => this.#hold(listing, file, file.isShared ? leases.get(file.id) : undefined));
      // The hosts of one change mostly have one date, and so share its text.
      if (date?.second !== listing.date) date = new ReleaseDate(listing.date);
      this.#listings.set(listing.host, listing);
      this.#site.hosts.set({ name: listing.host, current, date, neighbours, tally: null });
    }
    for (const listing of replaced) this.#held.release(listing);
  }

  #hold(listing: Listing, file: ReleaseFile, lease: Lease | undefined): ServedRelease {
    const { release } = lease
      ? this.#held.acquire(listing, -lease.id, () => this.#attach(file, lease))
      : this.#held.acquire(listing, file.id, () => this.#openLazily(file));
    // Its pin may have gone.
    if (release instanceof LazyRelease) release.file = file;
    return release;
  }

  #openLazily(file: ReleaseFile): Held {
    const release = new LazyRelease(file, this.#opened);
    return { release, close: release.close.bind(release) };
  }

  #attach(file: ReleaseFile, lease: Lease): Held {
    try {
      const archive = attachArchive(lease.archive);
      archive.source.onClosed = () => this.#giveBack(lease.id);
      return {
        release: this.#site.siteOf(archive, file.terms),
        close: () => archive.source.release(),
      };
    } catch {
      // It has been written over, or without FFI replaced. Opening it again finds and reports that.
      const { release, close } = this.#openLazily(file);
      return { release, close: () => (close(), this.#giveBack(lease.id)) };
    }
  }
}
