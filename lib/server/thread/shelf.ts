// A thread's copy of the catalog: it turns listings into the site's hosts.

import { attachArchive } from "../../archive/shared_archive.ts";
import type { Release } from "../../site/archive_site.ts";
import { ReleaseDate } from "../../site/headers/release_date.ts";
import type { Site } from "../../site/site.ts";
import type { Lease, LentChanges, ReleaseFile } from "../messages.ts";
import { noteWorkOnSites } from "../release_file.ts";
import { LazyRelease, type OpenReleases } from "./lazy_release.ts";

/** A release that some listings name. */
interface Entry {
  key: number;
  release: Release;
  mentions: number;
  close(): void;
}

/** Keeps a site's hosts as the changes say. */
export class Shelf {
  readonly #site: Site;
  readonly #opened: OpenReleases;
  readonly #giveBack: (leaseId: number) => void;
  /** By the release's id, or by the negated id of its lease. */
  readonly #entries = new Map<number, Entry>();
  readonly #byHost = new Map<string, Entry[]>();

  /** `giveBack` is called once the thread no longer touches a lease's archive. */
  constructor(site: Site, opened: OpenReleases, giveBack: (leaseId: number) => void) {
    this.#site = site;
    this.#opened = opened;
    this.#giveBack = giveBack;
  }

  apply({ listings, removedHosts, leases }: LentChanges): void {
    noteWorkOnSites(listings.length);
    const replaced = [...listings.map(({ host }) => host), ...removedHosts]
      .flatMap((host) => this.#byHost.get(host) ?? []);
    for (const host of removedHosts) {
      this.#byHost.delete(host);
      this.#site.hosts.delete(host);
    }
    let date: ReleaseDate | undefined;
    for (const { host, date: second, current, neighbours } of listings) {
      const entries = (current ? [current, ...neighbours] : [])
        .map((file) => this.#mention(file, file.isShared ? leases.get(file.id) : undefined));
      const [first = null, ...others] = entries.map(({ release }) => release);
      // The hosts of one change mostly have one date, and so share its text.
      if (date?.second !== second) date = new ReleaseDate(second);
      this.#byHost.set(host, entries);
      this.#site.hosts.set({ name: host, current: first, date, neighbours: others });
    }
    for (const entry of replaced) {
      if (--entry.mentions > 0) continue;
      this.#entries.delete(entry.key);
      entry.close();
    }
  }

  #mention(file: ReleaseFile, lease: Lease | undefined): Entry {
    const key = lease ? -lease.id : file.id;
    const entry = this.#entries.get(key) ??
      { key, mentions: 0, ...lease ? this.#attach(file, lease) : this.#lazily(file) };
    this.#entries.set(key, entry);
    // Its pin may have gone.
    if (entry.release instanceof LazyRelease) entry.release.file = file;
    entry.mentions++;
    return entry;
  }

  #lazily(file: ReleaseFile): Pick<Entry, "release" | "close"> {
    const release = new LazyRelease(file, this.#opened);
    return { release, close: release.close.bind(release) };
  }

  #attach(file: ReleaseFile, lease: Lease): Pick<Entry, "release" | "close"> {
    try {
      const archive = attachArchive(lease.archive);
      archive.source.onClosed = () => this.#giveBack(lease.id);
      return { release: this.#site.siteOf(archive), close: () => archive.source.release() };
    } catch {
      // It has been written over, or without FFI replaced. Opening it again finds and reports that.
      const { release, close } = this.#lazily(file);
      return { release, close: () => (close(), this.#giveBack(lease.id)) };
    }
  }
}
