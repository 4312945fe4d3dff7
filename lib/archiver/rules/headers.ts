// `_headers`: a path pattern on a line, then lines of `Name: value` or `! Name`.

import { FIELD_NAME, type FieldChange } from "../../archive/header_block.ts";
import { quote } from "../../errors.ts";
import type { Warn } from "../failure.ts";
import { bytesOfText, normalized } from "../paths.ts";
import { LineError, linesOf, parseLine, requireLegible, type RuleFile, wordsOf } from "./lines.ts";
import { matchesPattern, parsePattern, type PathPattern } from "./path_pattern.ts";

/** A pattern, and the headers that it sets or removes. */
export interface HeaderRule {
  /** Later rules override earlier ones. */
  order: number;
  origin: string;
  pattern: PathPattern;
  /** By lower-case name. */
  changes: Map<string, FieldChange>;
}

/** They describe one message or one connection, so only the server can know them. */
const FRAMING_FIELDS = new Set([
  "connection",
  "content-encoding",
  "content-length",
  "content-range",
  "keep-alive",
  "proxy-connection",
  "te",
  "trailer",
  "transfer-encoding",
  "upgrade",
]);

/** What is meant as a header, validly or not. Anything else begins a new block. */
const HEADER_LINE = /^!|^[^/*:]+:(?!\/\/)/;
const PATH_LINE = /^[/*:.]|^https?:\/\/|^[^\s:]*\//i;

/** The rules of a site's `_headers` files. */
export class HeaderRules {
  /** By the last folder or file that the pattern spells out, with no last slash. */
  readonly #byAnchor = new Map<string, HeaderRule[]>();
  #count = 0;

  /** Adds the rules of a file. */
  read(file: RuleFile, warn: Warn): void {
    // Null under a pattern that was skipped, whose headers must not fall to the one before.
    let rule: HeaderRule | null | undefined;
    for (const line of linesOf(file)) {
      if (PATH_LINE.test(line.text) && !HEADER_LINE.test(line.text)) {
        const pattern = parseLine(line, warn, (text) => {
          // A path may hold raw spaces, since nothing else stands on its line.
          return parsePattern(wordsOf(text).join(" "), file.folder);
        });
        rule = pattern ? this.#add(pattern, line.origin) : null;
      } else if (rule !== null) {
        parseLine(line, warn, (text) => {
          const change = parseChange(text);
          if (!rule) throw new LineError("no path stands before it");
          addChange(rule, change);
        });
      }
    }
  }

  /** The rules that match a path, in order. */
  matching(rawPath: string): HeaderRule[] {
    if (this.#count === 0) return [];
    const path = normalized(rawPath);
    const matches: HeaderRule[] = [];
    for (let end = 0; end <= path.length; end++) {
      if (end < path.length && path[end] !== "/") continue;
      for (const rule of this.#byAnchor.get(path.slice(0, end)) ?? []) {
        if (matchesPattern(rule.pattern, path)) matches.push(rule);
      }
    }
    return matches.sort((a, b) => a.order - b.order);
  }

  #add(pattern: PathPattern, origin: string): HeaderRule {
    const rule = { order: this.#count++, origin, pattern, changes: new Map() };
    const [start] = pattern;
    const whole = pattern.length === 1 && !start.endsWith("/");
    const anchor = whole ? start : start.slice(0, start.lastIndexOf("/"));
    if (!this.#byAnchor.get(anchor)?.push(rule)) this.#byAnchor.set(anchor, [rule]);
    return rule;
  }
}

function parseChange(line: string): FieldChange {
  const text = withoutComment(line);
  requireLegible(text);
  const removal = text[0] === "!";
  const colon = text.indexOf(":");
  if (!removal && colon < 0) {
    throw new LineError(`${quote(text)} is neither a path nor "Name: value"`);
  }
  const name = (removal ? text.slice(1) : text.slice(0, colon)).trim();
  if (!FIELD_NAME.test(name) || name[0] === "!") {
    throw new LineError(`${quote(name)} is not a header's name`);
  }
  if (FRAMING_FIELDS.has(name.toLowerCase())) {
    throw new LineError(`only the server may set ${name}`);
  }
  if (name.toLowerCase() === "basic-auth") {
    throw new LineError("passwords are not supported: these pages are open to everyone");
  }
  return [name, removal ? null : bytesOfText(text.slice(colon + 1).trim())];
}

/** In a value, `#` begins a comment only outside quotes and between spaces: `#fff` is none. */
function withoutComment(text: string): string {
  let quoted = false;
  for (const { 0: mark, index } of text.matchAll(/"|\s#(?=\s|$)/g)) {
    if (mark === '"') quoted = !quoted;
    else if (!quoted) return text.slice(0, index);
  }
  return text;
}

function addChange({ changes }: HeaderRule, [name, value]: FieldChange): void {
  const key = name.toLowerCase();
  const earlier = changes.get(key)?.[1];
  changes.set(key, [name, earlier && value !== null ? `${earlier}, ${value}` : value]);
}
