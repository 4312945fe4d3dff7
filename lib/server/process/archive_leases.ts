// A process's copy of the catalog, and the shared releases that it has open. One is closed when no
// listing names it and no thread still sends from it.

import {
  type ArchiveOptions,
  closeSharedArchive,
  openSharedArchive,
} from "../../archive/shared_archive.ts";
import { cannot, quote, reasonOf } from "../../errors.ts";
import { closeDescriptor } from "../../storage/shared_file.ts";
import { REPLACED } from "../../system/files.ts";
import type {
  Changes,
  Lease,
  LentChanges,
  Listing,
  LoadFailures,
  ReleaseFile,
} from "../messages.ts";
import {
  descriptorsForArchives,
  noteWorkOnSites,
  openExactly,
  releasesOf,
} from "../release_file.ts";
import { UsagePool } from "../usage_pool.ts";

/** Opens shared releases, and lends them to threads. */
export class ArchiveLeases {
  readonly #options: ArchiveOptions;
  readonly #mostDescriptors = descriptorsForArchives();
  readonly #listings = new Map<string, Listing>();
  /** By the lease's id. Its users are threads, and this object while the release is listed. */
  readonly #lent = new UsagePool<number, Lease>(({ archive }) => closeSharedArchive(archive));
  /** By the release's id. Its users are listings. */
  readonly #listed = new UsagePool<number, Lease>(({ id }) => this.#lent.release(this, id));
  #lastId = 0;

  constructor(options: ArchiveOptions) {
    this.#options = options;
  }

  /** Gives the changes that it could make. A host whose release does not open stays as it was. */
  apply({ listings, removedHosts }: Changes): { applied: Changes; failures: LoadFailures } {
    const failures: LoadFailures = {};
    noteWorkOnSites(listings.length);
    const accepted = listings.flatMap((wanted) => this.#accept(wanted, failures) ?? []);
    for (const host of [...accepted.map(({ host }) => host), ...removedHosts]) {
      const replaced = this.#listings.get(host);
      if (replaced) this.#listed.release(replaced);
      this.#listings.delete(host);
    }
    for (const listing of accepted) this.#listings.set(listing.host, listing);
    return { applied: { listings: accepted, removedHosts }, failures };
  }

  /** As much of a listing as opens. Undefined if its host should keep the listing that it has. */
  #accept(
    { current, neighbours, ...rest }: Listing,
    failures: LoadFailures,
  ): Listing | undefined {
    const listing: Listing = { ...rest, current: null, neighbours: [] };
    const tryToOpen = (file: ReleaseFile) => {
      if (!file.isShared || file.id in failures) return !file.isShared;
      try {
        this.#listed.acquire(listing, file.id, () => this.#open(file));
      } catch (error) {
        failures[file.id] = reasonOf(error);
      }
      return !(file.id in failures);
    };
    if (current && tryToOpen(current)) {
      return Object.assign(listing, { current, neighbours: neighbours.filter(tryToOpen) });
    }
    return current && this.#listings.has(rest.host) ? undefined : listing;
  }

  #open(release: ReleaseFile): Lease {
    const { path } = release;
    const file = openExactly(release);
    if (!file) {
      // If the path cannot be opened at all, that is the better reason to give.
      closeSharedArchive(openSharedArchive(path));
      throw cannot(`open archive ${quote(path)}`, REPLACED);
    }
    const archive = openSharedArchive(path, this.#options, file);
    // A mapping works without its descriptor, though it then waits for the disk.
    if (archive.file.memory && this.#lent.size >= this.#mostDescriptors) {
      closeDescriptor(archive.file);
    }
    const id = ++this.#lastId;
    return this.#lent.acquire(this, id, () => ({ id, archive }));
  }

  /** Adds the leases that `holder` must later release. With no changes given, it gets the whole. */
  lendTo(
    holder: object,
    changes: Changes = { listings: [...this.#listings.values()], removedHosts: [] },
  ): LentChanges {
    const leases = new Map<number, Lease>();
    for (const { id, isShared } of changes.listings.flatMap(releasesOf)) {
      const lease = this.#listed.get(id)!;
      if (isShared) leases.set(id, this.#lent.acquire(holder, lease.id, () => lease));
    }
    return { ...changes, leases };
  }

  /** Ends one lease of `holder`, or all of its leases. */
  release(holder: object, leaseId?: number): void {
    this.#lent.release(holder, leaseId);
  }
}
