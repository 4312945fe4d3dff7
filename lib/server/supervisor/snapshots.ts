import { Counter, sumCounters } from "../monitoring/counters.ts";
import type { Snapshot } from "../messages.ts";

/** The figures of several processes as one. */
export function sumSnapshots(snapshots: Snapshot[]): Snapshot {
  return {
    counters: sumCounters(snapshots.map(({ counters }) => counters)),
    cpuSeconds: snapshots.reduce((sum, { cpuSeconds }) => sum + cpuSeconds, 0),
    residentBytes: snapshots.reduce((sum, { residentBytes }) => sum + residentBytes, 0),
  };
}

/** The figures of a process that has done nothing yet. */
export const NO_FIGURES: Snapshot = sumSnapshots([]);

/** What still counts of a process that has ended: its totals, but no memory or open connections. */
export function totalsOf(snapshot: Snapshot): Snapshot {
  const counters = snapshot.counters.with(Counter.CONNECTIONS_OPEN, 0);
  return { ...snapshot, counters, residentBytes: 0 };
}
