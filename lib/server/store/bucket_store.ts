// The store in a bucket.

import type { BucketLink } from "../bucket/link.ts";
import { SITES } from "../bucket/site_rows.ts";
import type { Update } from "../bucket/table.ts";
import { BucketHistory, HISTORY } from "./bucket_history.ts";
import { BucketReleases } from "./bucket_releases.ts";
import { BucketVisits, VISITS } from "./bucket_visits.ts";
import type { LinkedTable } from "./linked_table.ts";
import type { Store } from "./store.ts";

/** `disk` is a folder for its work. */
export function bucketStore(
  table: LinkedTable,
  link: BucketLink,
  disk: string,
  keptReleases?: number,
): Store {
  return {
    releases: new BucketReleases(table, link, disk, keptReleases),
    history: new BucketHistory(table),
    visits: new BucketVisits(table),
  };
}

/** An update without the rows that are not the store's, such as the key of the CA's account. */
export function forStore({ head, writes }: Update): Update {
  return { head, writes: writes.filter(([section]) => [SITES, HISTORY, VISITS].includes(section)) };
}
