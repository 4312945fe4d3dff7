// When a file's stamp can be trusted to show the next change.

import { setTimeout as sleep } from "node:timers/promises";
import { factsOf, type FileFacts } from "../../../../system/files.ts";

/** Two writes this close may leave the same times: on most file systems, and on those that count seconds. */
const ClockStepMs = { FINE: 20, COARSE: 2000 } as const;
/** An editor empties a file before it writes it. */
const EMPTY_REST_MS = 150;
/** A file that never rests, such as a log, is served as it is after this long. */
const LONGEST_WAIT_MS = 150;

/** A file or folder as it was just before it was read. */
export interface Sighting {
  /** Empty if it was missing. */
  stamp: string;
  size: number;
  /** Whether its last change was so long ago that the next must change its stamp. */
  isSettled: boolean;
}

const ageOf = ({ changedAt }: FileFacts) => Date.now() - changedAt;

/** Looks at a file or folder. */
export function sight(location: string): Sighting {
  const facts = factsOf(location);
  if (!facts) return { stamp: "", size: 0, isSettled: true };
  const step = facts.changedAt % 1000 === 0 ? ClockStepMs.COARSE : ClockStepMs.FINE;
  return { stamp: facts.stamp, size: facts.size, isSettled: ageOf(facts) > step };
}

/** Whether what was read after `earlier` is sure to be what a read after `now` would give. */
export function isSameAs(earlier: Sighting, now: Sighting): boolean {
  return earlier.isSettled && earlier.stamp === now.stamp;
}

/** Waits until nobody seems to be in the middle of saving any of these. */
export async function atRest(locations: string[]): Promise<void> {
  const waitFor = (location: string) => {
    const facts = factsOf(location);
    if (!facts) return 0;
    const rest = facts.kind === "file" && facts.size === 0 ? EMPTY_REST_MS : ClockStepMs.FINE;
    // A time in the future comes from another machine's clock, and tells nothing.
    return ageOf(facts) < -ClockStepMs.FINE ? 0 : rest + 1 - ageOf(facts);
  };
  for (const deadline = performance.now() + LONGEST_WAIT_MS; performance.now() < deadline;) {
    const wait = Math.max(...locations.map(waitFor));
    if (wait <= 0) return;
    await sleep(Math.min(wait, ClockStepMs.FINE));
  }
}
