// The `Last-Modified` of each host. It is chosen here, once for all workers, and only moves forward.

import { secondOfSwitch } from "../../site/release_date.ts";

/** Gives each release of a host a later date than the one before, whatever the clock says. */
export class ReleaseDates {
  readonly #byHost = new Map<string, { releaseId: number | undefined; second: number }>();
  /** The latest date of any removed host, since one may come back. */
  #latestRemoved = 0;

  /** The date, in seconds of the Unix epoch, of the release that a host is about to be listed with. */
  of(host: string, releaseId: number | undefined): number {
    const last = this.#byHost.get(host);
    if (last && (releaseId === last.releaseId || releaseId === undefined)) return last.second;
    const second = Math.max(secondOfSwitch(), (last?.second ?? this.#latestRemoved) + 1);
    this.#byHost.set(host, { releaseId, second });
    return second;
  }

  forget(host: string): void {
    this.#latestRemoved = Math.max(this.#latestRemoved, this.#byHost.get(host)?.second ?? 0);
    this.#byHost.delete(host);
  }
}
