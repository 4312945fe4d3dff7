// The path patterns of `_headers`: `*` matches anything, and `:name` one segment.

import { anchorPath, decodeName, LineError } from "./lines.ts";

const ANYTHING = Symbol("*");
const SEGMENT = Symbol(":name");

/** Literal text is a byte string in composed Unicode. The first part is always literal. */
export type PathPattern = [string, ...(string | typeof ANYTHING | typeof SEGMENT)[]];

/** The pattern on a line of a file in `folder`. Throws a `LineError` if it is none. */
export function parsePattern(text: string, folder: string): PathPattern {
  if (/^(https?)?:\/\//i.test(text)) throw new LineError("headers cannot depend on the host");
  const [base, path] = anchorPath(text, folder);
  const [start, ...rest] = path.split(/(\*+|(?<=\/):[A-Za-z_]\w*)/);
  // Splitting on a group leaves literals and wildcards in turns.
  const parts = rest.map((part, i) =>
    i % 2 ? decodeName(part) : part[0] === "*" ? ANYTHING : SEGMENT
  );
  return [base + decodeName(start), ...parts.filter((part) => part !== "")];
}

/**
 * Whether a pattern matches a path, with or without its last slash. It follows all ways to match
 * at once, so that the time is at most the product of the two lengths.
 */
export function matchesPattern(pattern: PathPattern, path: string): boolean {
  // Where the parts so far can end, in rising order.
  let ends = [0];
  for (const [index, part] of pattern.entries()) {
    const next: number[] = [];
    if (part === ANYTHING) {
      if (index === pattern.length - 1) return true;
      for (let end = ends[0]; end <= path.length; end++) next.push(end);
    } else if (part === SEGMENT) {
      for (const start of ends) {
        let end = Math.max(start, next.at(-1) ?? 0);
        while (end < path.length && path[end] !== "/") next.push(++end);
      }
    } else {
      const slashOptional = index === pattern.length - 1 && part.endsWith("/");
      const text = slashOptional ? part.slice(0, -1) : part;
      for (const start of ends) if (path.startsWith(text, start)) next.push(start + text.length);
    }
    if (next.length === 0) return false;
    ends = next;
  }
  return ends.includes(path.length) || (path.endsWith("/") && ends.includes(path.length - 1));
}
