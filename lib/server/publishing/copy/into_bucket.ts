// From a folder of sites into a bucket. The folder is only read.

import { dirname, join } from "node:path";
import { quote } from "../../../errors.ts";
import { log } from "../../../log.ts";
import { newName } from "../../bucket/layout.ts";
import {
  type BucketRelease,
  currentOf,
  keysOf,
  setSite,
  siteIn,
  type SiteRow,
  uploadRelease,
  withCurrent,
} from "../../bucket/site_rows.ts";
import { ACME, fileIn } from "../../certificates/acme/shared_files.ts";
import { byPrecedence, hostOfFile } from "../../site_names.ts";
import { BucketHistory } from "../../store/bucket_history.ts";
import { BucketVisits } from "../../store/bucket_visits.ts";
import { namesIn } from "../../store/files.ts";
import type { PublishedRelease } from "../../store/store.ts";
import { termsAt } from "../../store/stored_terms.ts";
import { TaskPool } from "../../task_queue.ts";
import { OpenLocks } from "../protection.ts";
import { holdsCertificate, isBetter, type Places } from "./places.ts";

const [ROWS_PER_COMMIT, SITES_AT_ONCE] = [250, 8];

/** A release, and where its archive is. */
interface Source {
  release: PublishedRelease;
  archive: string;
  isCurrent: boolean;
}

/** Copies sites, histories, visits and certificates. */
export async function copyIntoBucket(places: Places): Promise<void> {
  const { table, journal, folder } = places;
  const files = filesByHost(folder.releases.sites);
  const visits = new BucketVisits(table);
  for (const hosts of groupsOf([...new Set([...files.keys(), ...folder.releases.hosts()])])) {
    const copied = await copySites(places, hosts, files);
    const records = await Promise.all(
      copied.map(async (host) => [host, await folder.visits.of(host)] as const),
    );
    await visits.add(new Map(records.filter(([, record]) => Object.keys(record.days).length > 0)));
  }
  await visits.sum();
  for (const hosts of groupsOf(await folder.history.hosts())) {
    await new BucketHistory(table).adopt(hosts, (host) => folder.history.of(host));
  }
  await copyCertificates(places);
  if (journal.number > 0) await journal.writeSnapshot();
}

function groupsOf<Item>(items: Item[]): Item[][] {
  return [...Map.groupBy(items, (_, place) => Math.floor(place / ROWS_PER_COMMIT)).values()];
}

/** The file that a server would choose for each host. */
function filesByHost(sites: string): Map<string, string> {
  const files = new Map<string, string>();
  const all = Array.from(Deno.readDirSync(sites), ({ name }) => name).sort();
  for (const [host, names] of Map.groupBy(all, hostOfFile)) {
    if (host) files.set(host, join(sites, byPrecedence(host, names)[0]));
  }
  return files;
}

/** Gives the hosts that it has added. */
async function copySites(
  places: Places,
  hosts: string[],
  files: Map<string, string>,
): Promise<string[]> {
  const { table, tally } = places;
  using uploads = new DisposableStack();
  const sites = await new TaskPool(SITES_AT_ONCE).map(hosts, async (host) => {
    const sources = await Promise.try(() => sourcesOf(places, host, files.get(host))).catch((
      error,
    ) => tally.leaveOut(host, error));
    const known = siteIn(table, host);
    if (known && sources) {
      tally.noteKnown(
        host,
        sources.find(({ isCurrent }) => isCurrent)?.release,
        currentOf(known),
      );
    }
    return known || !sources ? undefined : await upload(places, host, sources, uploads);
  });
  const added = await table.transact(() =>
    hosts.filter((host, place) => {
      const site = !siteIn(table, host) && sites[place];
      if (site) setSite(table, host, site);
      return site && site.releases.length > 0;
    })
  );
  tally.sites += added.length;
  for (const host of added) tally.releases += siteIn(table, host)?.releases.length ?? 0;
  return added;
}

/** The newest first. A file that was put there by hand becomes a release, as an upload would make it. */
function sourcesOf(
  { folder: { releases } }: Places,
  host: string,
  file: string | undefined,
): Source[] {
  const currentId = releases.currentId(host);
  const kept = releases.ids(host).flatMap((id) => releases.release(host, id) ?? [])
    .map((release) => ({
      release,
      archive: releases.archiveOf(host, release.id),
      isCurrent: release.id === currentId,
    }));
  if (!file || currentId !== undefined) return kept;
  const { size: bytes, mtime } = Deno.statSync(file);
  const site = releases.aliasOf(host, file);
  if (site) {
    log(
      "warning",
      `${host} is a link to ${site}. A bucket has none, so it becomes a site of its own`,
    );
  }
  const byHand = { created: new Date(mtime ?? 0).toISOString(), token: null, expires: null };
  // A link must not give a token's release the rights of the operator's.
  const terms = termsAt(file);
  const record = (site && releases.current(site)) ||
    (terms ? { ...byHand, token: "unknown", reach: terms.reach } : byHand);
  const release = { ...record, id: (kept[0]?.release.id ?? 0) + 1, bytes, replaced: null };
  return [{ release, archive: file, isCurrent: true }, ...kept];
}

async function upload(
  places: Places,
  host: string,
  sources: Source[],
  until: DisposableStack,
): Promise<SiteRow> {
  const releases: BucketRelease[] = [];
  let current: number | undefined;
  for (const { release, archive, isCurrent } of sources) {
    using locks = OpenLocks.at(archive);
    if (!locks) {
      places.tally.leaveOut(
        `Release ${release.id} of ${host}`,
        `${quote(archive)} is no archive that can be served`,
      );
      continue;
    }
    const isProtected = release.protected ??
      (locks.archive.hasLocks && await locks.firstPublic(() => true) === undefined);
    const folder = dirname(archive) === places.folder.releases.sites ? undefined : dirname(archive);
    const files = await uploadRelease(places.journal.bucket, host, archive, folder);
    until.use(places.table.uploaded(keysOf(files)));
    releases.push({ ...release, protected: isProtected, files });
    if (isCurrent) current = release.id;
  }
  const site = { birth: newName(), current: null, releases };
  return current === undefined ? site : withCurrent(site, current);
}

async function copyCertificates({ table, stateDir, tally }: Places): Promise<void> {
  const root = join(stateDir, ACME);
  const paths = namesIn(root).flatMap((ca) =>
    namesIn(join(root, ca)).map((name) => `${ca}/${name}`)
  );
  for (const group of groupsOf(paths.filter((path) => path.endsWith(".json")))) {
    tally.certificates += await table.transact(() =>
      group.filter((path) => {
        const [text, known] = [Deno.readTextFileSync(join(root, path)), fileIn(table, path)];
        const isNew = isBetter(text, known);
        if (isNew) table.set(ACME, path, { text });
        return isNew && holdsCertificate(text);
      }).length
    );
  }
}
