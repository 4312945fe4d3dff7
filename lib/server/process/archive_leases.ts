// A process's copy of the catalog, and the shared releases that it has open. One is closed when no
// listing names it and no thread still sends from it.

import {
  type ArchiveOptions,
  closeSharedArchive,
  openSharedArchive,
} from "../../archive/shared_archive.ts";
import { closeDescriptor } from "../../cdb/shared_file.ts";
import { cannot, quote, reasonOf } from "../../errors.ts";
import { REPLACED } from "../../system/files.ts";
import type {
  Changes,
  Lease,
  LentChanges,
  Listing,
  LoadFailures,
  ReleaseFile,
} from "../messages.ts";
import { noteWorkOnSites, openExactly, releasesOf } from "../release_file.ts";

/** Past this many, a mapped archive gives up its descriptor, which only `sendfile` would use. */
const MAPPED_WITH_DESCRIPTORS = 16;

const sharedIn = (listing: Listing | undefined) =>
  listing ? releasesOf(listing).filter(({ isShared }) => isShared) : [];

/** Opens shared releases, and tracks who holds each. */
export class ArchiveLeases {
  readonly #options: ArchiveOptions;
  readonly #listings = new Map<string, Listing>();
  /** By the release's id, with the number of listings that name it. */
  readonly #listed = new Map<number, { lease: Lease; mentions: number }>();
  /** By the lease's id. */
  readonly #lent = new Map<number, { lease: Lease; holders: Set<object> }>();
  #lastId = 0;

  constructor(options: ArchiveOptions) {
    this.#options = options;
  }

  /** Gives the changes that it could make. A host whose release does not open stays as it was. */
  apply({ listings, removedHosts }: Changes): { applied: Changes; failures: LoadFailures } {
    const failures: LoadFailures = {};
    noteWorkOnSites(listings.length);
    const opens = (release: ReleaseFile) => !release.isShared || this.#open(release, failures);
    const accepted = listings.flatMap(({ host, date, current, neighbours }): Listing[] => {
      if (current && opens(current)) {
        return [{ host, date, current, neighbours: neighbours.filter(opens) }];
      }
      return current && this.#listings.has(host)
        ? []
        : [{ host, date, current: null, neighbours: [] }];
    });
    const replaced = [...accepted.map(({ host }) => host), ...removedHosts]
      .flatMap((host) => sharedIn(this.#listings.get(host)));
    for (const host of removedHosts) this.#listings.delete(host);
    for (const listing of accepted) {
      this.#listings.set(listing.host, listing);
      for (const { id } of sharedIn(listing)) this.#listed.get(id)!.mentions++;
    }
    for (const { id } of replaced) {
      const entry = this.#listed.get(id)!;
      if (--entry.mentions > 0) continue;
      this.#listed.delete(id);
      this.release(this, entry.lease.id);
    }
    return { applied: { listings: accepted, removedHosts }, failures };
  }

  #open(release: ReleaseFile, failures: LoadFailures): boolean {
    const { id, path } = release;
    if (this.#listed.has(id) || id in failures) return !(id in failures);
    try {
      const file = openExactly(release);
      if (!file) {
        closeSharedArchive(openSharedArchive(path));
        throw cannot(`open archive ${quote(path)}`, REPLACED);
      }
      const lease = { id: ++this.#lastId, archive: openSharedArchive(path, this.#options, file) };
      if (lease.archive.file.memory && this.#lent.size >= MAPPED_WITH_DESCRIPTORS) {
        closeDescriptor(lease.archive.file);
      }
      this.#listed.set(id, { lease, mentions: 0 });
      this.#lent.set(lease.id, { lease, holders: new Set([this]) });
      return true;
    } catch (error) {
      failures[id] = reasonOf(error);
      return false;
    }
  }

  /** Adds the leases that `holder` must later release. With no changes given, it gets the whole. */
  lendTo(
    holder: object,
    changes: Changes = { listings: [...this.#listings.values()], removedHosts: [] },
  ): LentChanges {
    const leases = new Map<number, Lease>();
    for (const { id } of changes.listings.flatMap(sharedIn)) {
      const { lease } = this.#listed.get(id)!;
      this.#lent.get(lease.id)!.holders.add(holder);
      leases.set(id, lease);
    }
    return { ...changes, leases };
  }

  /** Ends one lease of `holder`, or all of them. */
  release(holder: object, id?: number): void {
    for (const leaseId of id === undefined ? [...this.#lent.keys()] : [id]) {
      const entry = this.#lent.get(leaseId);
      if (!entry?.holders.delete(holder) || entry.holders.size > 0) continue;
      this.#lent.delete(leaseId);
      closeSharedArchive(entry.lease.archive);
    }
  }
}
