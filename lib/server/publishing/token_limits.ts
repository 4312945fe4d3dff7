// What a token's limits refuse, beside its hosts.

import { Pacer } from "../../archiver/pacer.ts";
import { formatDuration } from "../../durations.ts";
import { formatSize } from "../../units.ts";
import type { PublishedRelease, Releases } from "../store/store.ts";
import { Refusal } from "./refusal.ts";
import type { SiteIndex } from "./site_index.ts";
import type { Grant } from "./tokens.ts";

/** A client's clock may be a little ahead. */
const CLOCK_SLACK_MS = 60_000;

/** Throws unless a site that ends at `expires` is within the token's longest life. */
export function checkLifetime({ limits: { maxLifetimeMs } }: Grant, expires: string | null): void {
  if (maxLifetimeMs === undefined) return;
  if (Date.parse(expires ?? "") <= Date.now() + maxLifetimeMs + CLOCK_SLACK_MS) return;
  const longest = formatDuration(maxLifetimeMs);
  throw new Refusal(
    403,
    `The token may publish only previews that last at most ${longest}; deploy with --expires ${longest}`,
  );
}

/** Throws if the token needs a password on every page, and the site has none. */
export function checkPassword({ limits }: Grant, isProtected: boolean): void {
  if (!limits.requirePassword || isProtected) return;
  throw new Refusal(
    403,
    "The token may publish only sites that have a password on every page; deploy with --protect",
  );
}

/** A kept release, and its host. */
export interface Kept {
  host: string;
  release: PublishedRelease;
}

/**
 * The releases that must go, the oldest first, so that `bytes` more for `host` stay within the token's
 * quota. Throws if its current releases alone would pass that.
 */
export async function roomFor(
  { id, limits: { quotaBytes } }: Grant,
  { host, bytes }: { host: string; bytes: number },
  releases: Releases,
  index: SiteIndex,
): Promise<Kept[]> {
  if (quotaBytes === undefined) return [];
  const earlier: Kept[] = [];
  let live = bytes;
  for await (const each of new Pacer().paced(index.hosts())) {
    const currentId = each === host ? undefined : index.currentOf(each)?.id;
    for (const release of index.keptOf(each, releases)) {
      if (release.token !== id) continue;
      if (release.id === currentId) live += release.bytes;
      else earlier.push({ host: each, release });
    }
  }
  if (live > quotaBytes) {
    throw new Refusal(
      413,
      `The token's sites would take ${formatSize(live)}, and its quota is ${
        formatSize(quotaBytes)
      }; ` +
        "delete some, or have the quota raised",
    );
  }
  earlier.sort((a, b) => a.release.created < b.release.created ? 1 : -1);
  return earlier.filter(({ release }) => (live += release.bytes) > quotaBytes).reverse();
}
