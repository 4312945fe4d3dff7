// Finds, among thousands of path patterns, the few that can match a path. Each pattern is filed
// under one run of up to four bytes that a path must hold, and a path looks up each of its own runs.

import { effort } from "../effort.ts";
import { literalsOf, type PathPattern } from "./path_pattern.ts";

const RUN_LENGTH = 4;
/** An entry is its run's 32 bits times this, plus its pattern's number: 53 bits, as a double holds. */
const MOST_PATTERNS = 2 ** 21;
/** The run of a pattern that has no literal byte. Every path holds it. */
const EMPTY_RUN = 0;

/** The last `length` bytes of a run, as a number. */
const lastBytes = (run: number, length: number) => (run & (-1 >>> 8 * (RUN_LENGTH - length))) >>> 0;

/** An index of patterns by their numbers. It takes eight bytes for each. */
export class PatternIndex {
  readonly #entries: Float64Array;
  readonly #runLengths = new Set<number>();

  constructor(patterns: Iterable<PathPattern>) {
    const counts = new Map<number, number>();
    const entries: number[] = [];
    for (const pattern of patterns) {
      if (entries.length === MOST_PATTERNS) throw new RangeError("too many patterns");
      const run = this.#rarestRun(pattern, counts);
      counts.set(run, (counts.get(run) ?? 0) + 1);
      entries.push(run * MOST_PATTERNS + entries.length);
    }
    this.#entries = Float64Array.from(entries).sort();
  }

  get byteLength(): number {
    return this.#entries.byteLength;
  }

  /** The numbers of the patterns that may match, in no order. The others cannot. */
  candidates(path: string): Set<number> {
    effort.spend(path.length * this.#runLengths.size / 20);
    const found = new Set<number>();
    this.#collect(EMPTY_RUN, found);
    for (const length of this.#runLengths) {
      for (let at = 0, run = 0; at < path.length; at++) {
        run = run << 8 | path.charCodeAt(at);
        if (at + 1 >= length) this.#collect(lastBytes(run, length), found);
      }
    }
    return found;
  }

  #collect(run: number, found: Set<number>): void {
    const entries = this.#entries;
    const first = run * MOST_PATTERNS;
    let low = 0;
    for (let high = entries.length; low < high;) {
      const middle = (low + high) >>> 1;
      if (entries[middle] < first) low = middle + 1;
      else high = middle;
    }
    for (; low < entries.length && entries[low] - first < MOST_PATTERNS; low++) {
      // The path has had this run before.
      if (found.has(entries[low] - first)) return;
      effort.spend(0.05);
      found.add(entries[low] - first);
    }
  }

  /** The run that the fewest patterns so far are filed under. */
  #rarestRun(pattern: PathPattern, counts: ReadonlyMap<number, number>): number {
    let [rarest, rarestLength, fewest] = [EMPTY_RUN, 0, Infinity];
    // From the end, since the patterns of one folder begin alike.
    for (const text of literalsOf(pattern).reverse()) {
      const length = Math.min(RUN_LENGTH, text.length);
      for (let at = 0, run = 0; at < text.length && fewest > 0; at++) {
        run = lastBytes(run << 8 | text.charCodeAt(at), length);
        const count = at + 1 >= length ? counts.get(run) ?? 0 : Infinity;
        if (count < fewest) [rarest, rarestLength, fewest] = [run, length, count];
      }
    }
    if (rarestLength > 0) this.#runLengths.add(rarestLength);
    return rarest;
  }
}
