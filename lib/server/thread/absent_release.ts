// Stands for a site whose release is in a bucket, and not yet on this disk.

import type { ServedRelease } from "../../site/archive_site.ts";
import { CheckUnderWay } from "../../site/auth/guard.ts";

/** After a fetch that has not helped, requests get 503 for this long. */
const RETRY_MS = 1000;
/** Past this, requests get 503: each that waits is kept in memory, also if its client has left. */
const MOST_WAITING = 8192;

let waiting = 0;

/** Has its requests wait until the controller has listed the release in its place. */
export class AbsentRelease implements ServedRelease {
  #fetching: Promise<void> | undefined;
  #requests = 0;
  #retryAt = 0;

  constructor(readonly host: string, readonly fetchSite: (host: string) => Promise<void>) {}

  open(): null {
    if (performance.now() < this.#retryAt || waiting >= MOST_WAITING) return null;
    waiting++;
    this.#requests++;
    throw new CheckUnderWay(this.#fetching ??= this.#fetch());
  }

  async #fetch(): Promise<void> {
    await this.fetchSite(this.host).catch(() => {});
    waiting -= this.#requests;
    [this.#fetching, this.#requests, this.#retryAt] = [undefined, 0, performance.now() + RETRY_MS];
  }
}
