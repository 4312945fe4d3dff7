// The table's row for a site: its releases, and which of them is current.

import { join } from "node:path";
import { openArchive } from "../../archive/shared_archive.ts";
import { factsOf } from "../../system/files.ts";
import { ARCHIVE, CONTENTS, type PublishedRelease } from "../store/store.ts";
import type { Bucket } from "./client.ts";
import { newName } from "./layout.ts";
import type { Table } from "./table.ts";
import { type StoredFile, uploadFile } from "./transfer.ts";

/** The section of the sites, by host. */
export const SITES = "sites";

/** A release's files in the bucket, and what a server must know of them before it has fetched them. */
export interface ReleaseFiles {
  archive: StoredFile;
  contents?: StoredFile;
  hasLocks: boolean;
  hasImmutables: boolean;
  /** Whether the files of earlier releases must stop answering. */
  withdraws: boolean;
}

/** A kept release. */
export interface BucketRelease extends PublishedRelease {
  files: ReleaseFiles;
  /** The second of the Unix epoch in which it last went live. Every server gives that as `Last-Modified`. */
  since?: number;
  /** When another took its place, in milliseconds. Unset once its files are withdrawn. */
  replacedAt?: number;
}

/** One site. */
export interface SiteRow {
  /** Differs for a site that is deleted and published anew, perhaps by somebody else. */
  birth: string;
  current: number | null;
  /** The newest first. */
  releases: BucketRelease[];
}

/** The row of a host, if it has releases. */
export function siteIn(table: Table, host: string): SiteRow | undefined {
  return table.get<SiteRow>(SITES, host);
}

/** Undefined while the site has none. */
export function currentOf(site: SiteRow | undefined): BucketRelease | undefined {
  return site?.releases.find(({ id }) => id === site.current);
}

/** The keys of a release's objects. */
export function keysOf({ archive, contents }: ReleaseFiles): string[] {
  return contents ? [archive.key, contents.key] : [archive.key];
}

/** Writes a site's row, or deletes it with its last release. Call it inside a transaction. */
export function setSite(table: Table, host: string, site: SiteRow): void {
  const objects = site.releases.flatMap(({ files }) => keysOf(files));
  table.set(SITES, host, site.releases.length > 0 ? { ...site, objects } : null);
}

/** The site with this release in service from now on. */
export function withCurrent(site: SiteRow, id: number): SiteRow {
  const now = Date.now();
  // Later than any before it, whatever the servers' clocks say.
  const since = Math.max(Math.floor(now / 1000), ...site.releases.map(({ since = 0 }) => since)) +
    1;
  const { withdraws } = site.releases.find((release) => release.id === id)!.files;
  const releases = site.releases.map((release) => {
    if (release.id === id) return { ...release, since, replacedAt: undefined };
    if (withdraws) return { ...release, replacedAt: undefined };
    return release.id === site.current ? { ...release, replacedAt: now } : release;
  });
  return { ...site, current: id, releases };
}

/** Puts an archive into the bucket, with the list of its contents if `folder` has one. No row names them yet. */
export async function uploadRelease(
  bucket: Bucket,
  host: string,
  archivePath: string,
  folder?: string,
): Promise<ReleaseFiles> {
  const { hasLocks, features, withdraws, source } = openArchive(archivePath);
  source.release();
  const place = `releases/${host}/${newName()}`;
  const list = folder && join(folder, CONTENTS);
  const contents = list && factsOf(list)
    ? await uploadFile(bucket, `${place}/${CONTENTS}`, list)
    : undefined;
  const archive = await uploadFile(bucket, `${place}/${ARCHIVE}`, archivePath).catch((error) => {
    if (contents) bucket.remove(contents.key).catch(() => {});
    throw error;
  });
  return { archive, contents, hasLocks, hasImmutables: features.immutables, withdraws };
}
