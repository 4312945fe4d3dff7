// From a bucket into a folder of sites, which one server can then serve and publish into.

import { basename, dirname, join } from "node:path";
import { currentOf, siteIn, SITES } from "../../bucket/site_rows.ts";
import { downloadFile, LostFile } from "../../bucket/transfer.ts";
import { ACME, fileIn } from "../../certificates/acme/shared_files.ts";
import { canonicalHost } from "../../host_names.ts";
import { StateFolder } from "../../state_folder.ts";
import { BucketHistory } from "../../store/bucket_history.ts";
import { BucketVisits } from "../../store/bucket_visits.ts";
import { exists } from "../../store/files.ts";
import { ARCHIVE, CONTENTS } from "../../store/store.ts";
import { TaskPool } from "../../task_queue.ts";
import { holdsCertificate, isBetter, type Places } from "./places.ts";

const AT_ONCE = 8;

/** The names become paths, so the bucket's word is not taken for them. */
const isHost = (name: string) => canonicalHost(name) === name;
const isAcmePath = (path: string) => /^[-\w][-\w.]*\/[-\w][-\w.]*\.json$/.test(path);

/** Copies sites, histories, visits and certificates. */
export async function copyOutOfBucket(places: Places): Promise<void> {
  const { table, folder } = places;
  Deno.mkdirSync(folder.releases.sites, { recursive: true });
  await folder.releases.check();
  const copied = new Set<string>();
  await new TaskPool(AT_ONCE).map(table.names(SITES).filter(isHost), async (host) => {
    if (await copySite(places, host)) copied.add(host);
  });

  const [history, known] = [new BucketHistory(table), new Set(await folder.history.hosts())];
  await new TaskPool(AT_ONCE).map(
    (await history.hosts()).filter((host) => isHost(host) && !known.has(host)),
    async (host) => {
      for (const event of (await history.of(host)).reverse()) await folder.history.add(host, event);
    },
  );

  const visits = new BucketVisits(table);
  if (places.canWrite) await visits.sum();
  for (const shard of visits.shards()) {
    await folder.visits.add(
      new Map((await visits.shard(shard)).entries().filter(([host]) => copied.has(host))),
    );
  }
  await copyCertificates(places);
}

/** False if the folder serves that host already. */
async function copySite(
  { table, journal: { bucket }, folder: { releases }, tally }: Places,
  host: string,
): Promise<boolean> {
  const site = siteIn(table, host)!;
  const isOwn = (id: number) =>
    releases.release(host, id)?.created === site.releases.find((it) => it.id === id)?.created;
  if (exists(join(releases.sites, `${host}.cdb`)) || !releases.ids(host).every(isOwn)) {
    tally.noteKnown(host, currentOf(site), releases.current(host));
    return false;
  }
  for (
    const { id, bytes: _bytes, files, since: _since, replacedAt: _replacedAt, ...record } of site
      .releases.toReversed()
  ) {
    if (releases.ids(host).includes(id)) continue;
    await using work = await releases.exclusively(() => releases.workFolder());
    const folder = join(work.path, "release");
    Deno.mkdirSync(folder);
    try {
      await downloadFile(bucket, files.archive, join(folder, ARCHIVE));
      if (files.contents) await downloadFile(bucket, files.contents, join(folder, CONTENTS));
    } catch (error) {
      if (!(error instanceof LostFile)) throw error;
      tally.leaveOut(`Release ${id} of ${host}`, error);
      continue;
    }
    using staged = await releases.stage(host, folder);
    await releases.exclusively(() => releases.add(host, staged, record, false, id));
    tally.releases++;
  }
  const current = site.current === null ? undefined : releases.release(host, site.current);
  if (current) await releases.exclusively(() => releases.switchTo(host, current, current.expires));
  tally.sites++;
  return true;
}

async function copyCertificates({ table, stateDir, tally }: Places): Promise<void> {
  for (
    const [ca, paths] of Map.groupBy(table.names(ACME).filter(isAcmePath), (path) => dirname(path))
  ) {
    const folder = StateFolder.open(stateDir, `${ACME}/${ca}`);
    for (const path of paths) {
      const [text, known] = [fileIn(table, path)!, folder.readText(basename(path))];
      if (!isBetter(text, known)) continue;
      await folder.writeText(basename(path), text);
      if (holdsCertificate(text)) tally.certificates++;
    }
  }
}
