// The life of one archive path, as a state machine without I/O. Again and again the catalog
// looks at the files and asks `needsLoad`. Each load then leads to the state that fits its outcome,
// whatever the state was before:
//
//   outcome of the load                        state       the next load comes
//   -----------------------------------------  ----------  ------------------------------------
//   it worked                                  serving     when `needsLoad` sees a reason
//   it worked, but the file was still changing unsettled   at the next look
//   it failed, and the old file is intact      stale       when the path changes, or at `retryAt`
//   it failed, and nothing can be served       down        when the path changes, or at `retryAt`
//
// Every decision rests on what is seen now, not on an event that could be missed, and only
// `serving` can last. So once the file is whole, the path returns to `serving` and stays there.

const FIRST_RETRY_MS = 1000;
const LONGEST_RETRY_MS = 30_000;

/** `stamp` is that of the path, taken just before the last load. */
export type ArchiveState =
  | { name: "serving"; stamp: string }
  | { name: "unsettled" }
  /** Listed without a look at its file, so that a start with many sites need not wait. */
  | { name: "unchecked"; id: number }
  | { name: "stale" | "down"; stamp: string; reason: string; retryMs: number; retryAt: number };

/** What the catalog sees when it looks. */
export interface Sight {
  now: number;
  /** Changes with the content, owner or mode of the file that the path names, or its absence. */
  stamp: string;
  /** Whether a change of `stamp` concerns us: with `--watch`, or if it is the file being read. */
  followsPath: boolean;
  /** Whether the file that answers are read from has changed, under whatever name it has now. */
  overwritten: boolean;
  /** Whether some worker could not open the file that was last loaded. */
  isLost: boolean;
}

/** How a load ended. */
export type Outcome =
  | { stamp: string; settled: boolean }
  | { stamp: string; failure: string; oldFileServes: boolean };

/** Whether to load the path now. SIGHUP loads it without asking. */
export function needsLoad(state: ArchiveState, sight: Sight): boolean {
  if (sight.overwritten) return true;
  switch (state.name) {
    case "serving":
      return sight.isLost || (sight.followsPath && sight.stamp !== state.stamp);
    case "unsettled":
    case "unchecked":
      return true;
    case "stale":
    case "down":
      return sight.stamp !== state.stamp || sight.now >= state.retryAt;
  }
}

/** The state after a load. Retries slow down for as long as the same file keeps failing. */
export function afterLoad(state: ArchiveState, outcome: Outcome, now: number): ArchiveState {
  const { stamp } = outcome;
  if ("settled" in outcome) {
    return outcome.settled ? { name: "serving", stamp } : { name: "unsettled" };
  }
  const retryMs = "retryMs" in state && state.stamp === stamp
    ? Math.min(2 * state.retryMs, LONGEST_RETRY_MS)
    : FIRST_RETRY_MS;
  const name = outcome.oldFileServes ? "stale" : "down";
  return { name, stamp, reason: outcome.failure, retryMs, retryAt: now + retryMs };
}
