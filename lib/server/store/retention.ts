// What every store keeps of a host's releases and history.

import type { HistoryEvent } from "../publishing_protocol.ts";
import type { PublishedRelease } from "./store.ts";

/** The usual `--keep-releases`. */
export const KEPT_RELEASES = 5;
/** Counted apart, so that refusals cannot push a change out. */
const KEPT_EVENTS = { changes: 200, refusals: 50 };
/** Of hosts that have no site, so many histories are kept, and for so long. */
const [MOST_GONE, GONE_MS] = [5000, 90 * 86_400_000];

/** Which of `ids`, the newest first, are too many. After a rollback, the one to go back to may be the oldest. */
export function surplusReleases(
  ids: number[],
  current: PublishedRelease | undefined,
  kept: number,
): number[] {
  const needed = ids.filter((id) => id === current?.id || id === current?.replaced);
  return [...new Set([...needed, ...ids])].slice(kept);
}

/** Those of `events`, the newest first, that are kept. */
export function keptEvents(events: HistoryEvent[]): HistoryEvent[] {
  const room = { ...KEPT_EVENTS };
  return events.filter(({ kind }) => room[kind === "refusal" ? "refusals" : "changes"]-- > 0);
}

/** Of the hosts that have no site, those whose histories go. `at` is the time of the last event. */
export function surplusHistories(gone: { host: string; at: number }[]): string[] {
  return gone.toSorted((a, b) => b.at - a.at)
    .flatMap(({ host, at }, place) => place >= MOST_GONE || at < Date.now() - GONE_MS ? host : []);
}
