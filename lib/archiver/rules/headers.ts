// The rules that give paths their headers and passwords.

import type { FieldChange } from "../../archive/header_block.ts";
import {
  HEADER_RULES_KEY,
  MAX_RULE_BYTES,
  rulesMatching,
  sizeOfChange,
  type StoredHeaderRule,
} from "../../archive/header_rules.ts";
import { anchorOf, type PathPattern } from "../../archive/path_pattern.ts";
import type { ArchiveWriter } from "../../archive/writer.ts";
import { bytesOfText, normalized } from "../paths.ts";
import { codingNamed } from "./header_lines.ts";
import { type LockRule, Locks } from "./locks.ts";

/** A pattern, and the headers that it sets or removes. */
export interface HeaderRule extends LockRule {
  pattern: PathPattern;
  /** By lower-case name. Values that are sent on lines of their own have a newline between them. */
  changes: Map<string, FieldChange>;
}

/** Added to a rule's order, so that it overrides those of a lower rank, whenever they are read. */
export const Rank = { FILE: 0, TOML: 2 ** 30, ROLE: 2 ** 31, EXCEPTION: 2 ** 32 } as const;

/** A change as the lines that are sent. */
export function fieldLinesOf([name, value]: FieldChange): FieldChange[] {
  return (value?.split("\n") ?? [null]).map((line) => [name, line]);
}

/** What a change counts towards {@link MAX_RULE_BYTES}. */
export function sizeOfLines(change: FieldChange): number {
  return fieldLinesOf(change).reduce((sum, line) => sum + sizeOfChange(line), 0);
}

/** The rules of a site's `_headers` files. */
export class HeaderRules {
  /** By the last folder or file that the pattern spells out, with no last slash. */
  readonly #byAnchor = new Map<string, HeaderRule[]>();
  #count = 0;
  #longestAnchor = 0;
  #nameCodings = false;
  readonly locks: Locks;

  /** `base` is the site's prefix: empty, or like `/docs`. `password` is for the whole site. */
  constructor(readonly base = "", password?: string) {
    this.locks = new Locks(this, password);
  }

  get isEmpty(): boolean {
    return this.#count === 0;
  }

  /** The rules that match a path, in order. */
  matching(rawPath: string): HeaderRule[] {
    if (this.#count === 0) return [];
    const rulesAt = (anchor: string) => this.#byAnchor.get(anchor);
    return rulesMatching(normalized(rawPath), this.#longestAnchor, rulesAt);
  }

  /** The number of the coding that the rules say a file is in, given its paths; or undefined. */
  codingOf(paths: readonly string[]): number | undefined {
    if (!this.#nameCodings) return undefined;
    const change = paths.flatMap((path) => this.matching(path)).sort((a, b) => a.order - b.order)
      .map((rule) => rule.changes.get("content-encoding")).findLast(Boolean);
    return change && codingNamed(change[1] ?? "identity");
  }

  /** Begins a rule. */
  begin([start, ...rest]: PathPattern, origin: string, rank: number = Rank.FILE): HeaderRule {
    return this.#add([normalized(bytesOfText(this.base)) + start, ...rest], origin, rank);
  }

  #add(pattern: PathPattern, origin: string, rank: number): HeaderRule {
    const order = this.#count++ + rank;
    const rule = { order, origin, pattern, changes: new Map() };
    const anchor = anchorOf(pattern);
    if (!this.#byAnchor.get(anchor)?.push(rule)) this.#byAnchor.set(anchor, [rule]);
    this.#longestAnchor = Math.max(this.#longestAnchor, anchor.length);
    return rule;
  }

  /** Adds a header to a rule. The values of one name are joined, but a file has one coding. */
  change({ changes }: HeaderRule, [name, value]: FieldChange): void {
    const key = name.toLowerCase();
    const isCoding = key === "content-encoding";
    this.#nameCodings ||= isCoding;
    const earlier = isCoding ? null : changes.get(key)?.[1];
    // A browser would take cookies that are joined for one (RFC 9110, section 5.3).
    const joint = key === "set-cookie" ? "\n" : ", ";
    changes.set(key, [name, earlier && value !== null ? earlier + joint + value : value]);
  }

  /** Stores the rules, for the server to match requested paths against. */
  writeTo(writer: ArchiveWriter): void {
    if (this.isEmpty) return;
    const exceptions = new Map<HeaderRule, number | null>();
    for (const [path, lock] of this.locks.exceptions) {
      exceptions.set(this.#add([path], "", Rank.EXCEPTION), lock);
    }
    writer.addRecord("headerRules", HEADER_RULES_KEY, String(this.#longestAnchor));
    for (const [anchor, rules] of this.#byAnchor) {
      const stored = rules.map((rule): StoredHeaderRule => ({
        order: rule.order,
        pattern: rule.pattern,
        changes: [...rule.changes.values()]
          .filter((change) => sizeOfLines(change) <= MAX_RULE_BYTES).flatMap(fieldLinesOf),
        lock: exceptions.has(rule) ? exceptions.get(rule) : this.locks.numberOf(rule),
      }));
      writer.addRecord("headerRules", `${HEADER_RULES_KEY}:${anchor}`, JSON.stringify(stored));
    }
  }
}
