// The `Last-Modified` of each host. It is chosen here, once for all workers, and only moves forward.

import { BoundedCache } from "../../bounded_cache.ts";
import { secondOfSwitch } from "../../site/headers/release_date.ts";

/** More than a folder of 10,000 sites loses when it is emptied and filled again. */
const REMEMBERED_HOSTS = 16_384;

/** Gives each release of a host a later date than the one before, whatever the clock says. */
export class ReleaseDates {
  readonly #byHost = new Map<string, { releaseId: number | undefined; second: number }>();
  /** The last date of each removed host, since it may come back. */
  readonly #removed = new BoundedCache<string, number>(REMEMBERED_HOSTS);

  /** The date, in seconds of the Unix epoch, of the release that a host is about to be listed with. */
  of(host: string, releaseId: number | undefined): number {
    const last = this.#byHost.get(host);
    if (last && (releaseId === last.releaseId || releaseId === undefined)) return last.second;
    const before = last?.second ?? this.#removed.get(host) ?? 0;
    const second = Math.max(secondOfSwitch(), before + 1);
    this.#byHost.set(host, { releaseId, second });
    return second;
  }

  forget(host: string): void {
    const last = this.#byHost.get(host);
    if (last) this.#removed.set(host, last.second);
    this.#byHost.delete(host);
  }
}
