// The path patterns of `_headers`, in the form that an archive stores.

import { effort } from "../effort.ts";

/** Stands for `*`, which matches anything. */
export const ANYTHING = 0;
/** Stands for `:name`, which matches one segment. */
export const SEGMENT = 1;

/** Literal text is a byte string in composed Unicode. The first part is always literal. */
export type PathPattern = [string, ...(string | typeof ANYTHING | typeof SEGMENT)[]];

/** The last folder or file that a pattern spells out, with no last slash. */
export function anchorOf(pattern: PathPattern): string {
  const [start] = pattern;
  const whole = pattern.length === 1 && !start.endsWith("/");
  return whole ? start : start.slice(0, start.lastIndexOf("/"));
}

/** The literal parts of a pattern, as far as a path must hold them: a last slash is optional. */
export function literalsOf(pattern: PathPattern): string[] {
  return pattern.flatMap((part, index) =>
    typeof part === "string" ? [index === pattern.length - 1 ? withoutLastSlash(part) : part] : []
  );
}

const withoutLastSlash = (text: string) => text.endsWith("/") ? text.slice(0, -1) : text;

/**
 * Whether a pattern matches a path, with or without its last slash. It follows all ways to match
 * at once, so that the time is at most the product of the two lengths.
 */
export function matchesPattern(pattern: PathPattern, path: string): boolean {
  const last = pattern.length - 1;
  // Where the parts so far can end, in rising order. After a `*`, anywhere from the first on.
  let ends = [0];
  let isOpen = false;
  for (let index = 0; index <= last; index++) {
    const part = pattern[index];
    if (part === ANYTHING) {
      effort.spend(0.01);
      isOpen = true;
      continue;
    }
    if (part === SEGMENT) ends = segmentEnds(path, ends, isOpen);
    else {
      const text = index === last ? withoutLastSlash(part) : part;
      // Only a literal that a segment follows needs all of its places.
      const needed = index === last ? "last" : pattern[index + 1] === ANYTHING ? "first" : "all";
      ends = isOpen ? endsAnywhere(path, text, ends[0], needed) : endsFrom(path, text, ends);
    }
    if (ends.length === 0) return false;
    isOpen = false;
  }
  return isOpen || ends.includes(path.length) ||
    (path.endsWith("/") && ends.includes(path.length - 1));
}

function segmentEnds(path: string, starts: number[], isOpen: boolean): number[] {
  effort.spend(0.05 + path.length / 100);
  const ends: number[] = [];
  for (const start of starts) {
    for (let end = Math.max(start, ends.at(-1) ?? 0); end < path.length; end++) {
      if (path[end] !== "/") ends.push(end + 1);
      else if (!isOpen) break;
    }
    if (isOpen) break;
  }
  return ends;
}

function endsFrom(path: string, text: string, starts: number[]): number[] {
  effort.spend(0.05 + starts.length * (20 + text.length) / 1000);
  return starts.filter((start) => path.startsWith(text, start)).map((start) => start + text.length);
}

/** Where `text` ends, from `from` on: at its first place, only at the path's end, or everywhere. */
function endsAnywhere(path: string, text: string, from: number, needed: "first" | "last" | "all") {
  if (needed === "last") {
    const start = path.length - text.length;
    return endsFrom(path, text, [start - 1, start].filter((at) => at >= from));
  }
  effort.spend(0.05 + (path.length - from) * (text.length + (needed === "all" ? 20 : 1)) / 1000);
  const ends: number[] = [];
  for (let at = from; at <= path.length && (at = path.indexOf(text, at)) >= 0; at++) {
    ends.push(at + text.length);
    if (needed === "first") break;
  }
  return ends;
}
