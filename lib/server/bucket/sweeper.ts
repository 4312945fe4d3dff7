// Removes what servers that died have left in a bucket, and the entries that a snapshot has replaced.
//
// An object is uploaded before a row names it, so one that no row names may be about to be needed. The
// sweeper therefore first commits a fence, after which no row may begin to name an older object. What
// is then older than the fence, and in no row, can never be needed, however wrong any clock is.

import { TaskPool } from "../task_queue.ts";
import { ENTRIES_KEPT_MS, FENCE, type Fence, type Journal } from "./journal.ts";
import { birthOf, JOURNAL, numberOf, OBJECT_FOLDERS } from "./layout.ts";
import { abortUpload, unfinishedUploads } from "./transfer.ts";

/** How often one server of the fleet sweeps, and how long an upload has to become a release. */
const SWEEP_INTERVAL_MS = 6 * 3600_000;
const DELETIONS_AT_ONCE = 8;

/** Sweeps, unless some server has done so lately. */
export async function sweepIfDue(journal: Journal, intervalMs = SWEEP_INTERVAL_MS): Promise<void> {
  const { table, bucket } = journal;
  const before = await table.transact(() => {
    const [last, now] = [table.get<Fence>(...FENCE), Date.now()];
    if (last && Math.abs(now - last.setAt) < intervalMs) return undefined;
    const fence = { before: Math.max(last?.before ?? 0, now - intervalMs), setAt: now };
    table.set(...FENCE, fence satisfies Fence);
    return fence.before;
  });
  if (before === undefined) return;
  const needed = new Set(table.rows().flatMap(([, , row]) => row!.objects ?? []));
  const isRubbish = (key: string) =>
    OBJECT_FOLDERS.some((folder) => key.startsWith(folder)) && birthOf(key) < before &&
    !needed.has(key);
  for (const folder of OBJECT_FOLDERS) {
    const keys = (await bucket.list(folder)).objects.map(({ key }) => key).filter(isRubbish);
    await new TaskPool(DELETIONS_AT_ONCE).map(keys, (key) => bucket.remove(key));
  }
  await pruneJournal(journal);
  for await (const { key, uploadId } of unfinishedUploads(bucket)) {
    if (isRubbish(key)) await abortUpload(bucket, key, uploadId);
  }
}

/** One by one and in order, which writers rely on. The entry of the oldest snapshot stays. */
async function pruneJournal(journal: Journal): Promise<void> {
  const [covered = 0] = await journal.snapshots();
  const { objects, time: now } = await journal.bucket.list(JOURNAL);
  for (const { key, time } of objects) {
    if (!(numberOf(key)! < covered && time < now - ENTRIES_KEPT_MS)) return;
    await journal.bucket.remove(key);
  }
}
