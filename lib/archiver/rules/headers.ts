// The rules that give paths their headers and passwords.

import type { FieldChange } from "../../archive/header_block.ts";
import {
  HEADER_RULES_KEY,
  MAX_RULE_BYTES,
  sizeOfChange,
  type StoredHeaderRule,
} from "../../archive/header_rules.ts";
import type { PathPattern } from "../../archive/path_pattern.ts";
import type { ArchiveWriter } from "../../archive/writer.ts";
import { quote } from "../../errors.ts";
import { textOf } from "../../url_text.ts";
import { checkRuleLimit, checkWildcards } from "../limits.ts";
import { bytesOfText, normalized } from "../paths.ts";
import { codingNamed } from "./header_lines.ts";
import { type LockRule, Locks } from "./locks.ts";
import { RuleSet } from "./rule_set.ts";

/** A pattern, and the headers that it sets or removes. */
export interface HeaderRule extends LockRule {
  /** By lower-case name. Values that are sent on lines of their own have a newline between them. */
  changes: Map<string, FieldChange>;
}

/** Added to a rule's order, so that it overrides rules of a lower rank, whenever they are read. */
export const Rank = { FILE: 0, TOML: 2 ** 30, ROLE: 2 ** 31, EXCEPTION: 2 ** 32 } as const;

/** A change as the lines that are sent. */
export function fieldLinesOf([name, value]: FieldChange): FieldChange[] {
  return (value?.split("\n") ?? [null]).map((line) => [name, line]);
}

/** What a change counts towards {@link MAX_RULE_BYTES}. */
export function sizeOfLines(change: FieldChange): number {
  return fieldLinesOf(change).reduce((sum, line) => sum + sizeOfChange(line), 0);
}

/** An answer can take far less of a block, so what follows this much of one is not stored. */
const MOST_STORED_BYTES = 8 * MAX_RULE_BYTES;

function storedChangesOf({ changes }: HeaderRule): FieldChange[] {
  let room = MOST_STORED_BYTES;
  return [...changes.values()].filter((change) => {
    const size = sizeOfLines(change);
    return size <= MAX_RULE_BYTES && (room -= size) >= 0;
  }).flatMap(fieldLinesOf);
}

/** The rules of a site's `_headers` files. */
export class HeaderRules {
  readonly #rules = new RuleSet<HeaderRule>();
  #count = 0;
  #nameCodings = false;
  readonly locks: Locks;

  /**
   * `base` is the site's prefix: empty, or like `/docs`. `password` is for the whole site. With
   * `isBounded`, rules past the bounds of an upload stop the build.
   */
  constructor(readonly base = "", password?: string, readonly isBounded = false) {
    this.locks = new Locks(password, isBounded);
  }

  get isEmpty(): boolean {
    return this.#count === 0;
  }

  /** The rules that match a path, in order. */
  matching(rawPath: string): HeaderRule[] {
    if (this.#count === 0) return [];
    const rules = this.#rules.matching(normalized(rawPath));
    if (this.isBounded && rules.length > 1) {
      checkRuleLimit("blocksOfPath", rules.length, quote(textOf(rawPath)));
    }
    return rules;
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
    if (this.isBounded) {
      checkRuleLimit("headerBlocks", this.#count + 1, origin);
      checkWildcards([start, ...rest], origin);
    }
    return this.#add([normalized(bytesOfText(this.base)) + start, ...rest], origin, rank);
  }

  #add(pattern: PathPattern, origin: string, rank: number): HeaderRule {
    const order = this.#count++ + rank;
    const rule = { order, origin, pattern, changes: new Map() };
    this.#rules.add(rule);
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
    writer.addRecord("headerRules", HEADER_RULES_KEY, String(this.#rules.longestAnchor));
    for (const [anchor, rules] of this.#rules.byAnchor) {
      const stored = rules.map((rule): StoredHeaderRule => ({
        order: rule.order,
        pattern: rule.pattern,
        changes: storedChangesOf(rule),
        lock: exceptions.has(rule) ? exceptions.get(rule) : this.locks.numberOf(rule),
      }));
      writer.addRecord("headerRules", `${HEADER_RULES_KEY}:${anchor}`, JSON.stringify(stored));
    }
  }
}

/** Whether `no-transform` asks, at any of its paths, that a file be sent with no coding and no delta. */
export function forbidsTransform(rules: HeaderRules, paths: readonly string[]): boolean {
  return hasDirective(rules, paths, /(^|,)\s*no-transform\s*(,|$)/i);
}

/** Whether the rules tell browsers that the file at a path never changes. */
export function declaresImmutable(rules: HeaderRules, path: string): boolean {
  return hasDirective(rules, [path], /(^|,)\s*immutable\s*(,|$)/i);
}

function hasDirective(rules: HeaderRules, paths: readonly string[], directive: RegExp): boolean {
  return !rules.isEmpty && paths.some((path) => {
    const last = rules.matching(path).findLast(({ changes }) => changes.has("cache-control"));
    return directive.test(last?.changes.get("cache-control")?.[1] ?? "");
  });
}
