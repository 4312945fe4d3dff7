// The blocks of `_headers`. A file's own headers are worked out when it is archived. The blocks are
// stored as well, for the paths that have no file: redirects, rewrites, fallbacks and errors.
//
// They are grouped by their anchor, the last folder or file that the pattern spells out: `/data` for
// `/data/*.json`, and nothing for `/*`. A request looks up each beginning of its path.
//
//   key                  value
//   `x:headers`          the length of the longest anchor, in decimal
//   `x:headers:ANCHOR`   a JSON list of that anchor's rules
//   `x:page:/folder/`    the path of that folder's fallback page, which tells which rules its block reflects already
//
// A rule is like
// `{"order":0,"pattern":["/data/",0,".json"],"changes":[["X-A","1"],["X-Frame-Options",null]]}`. In a
// pattern, 0 stands for `*` and 1 for `:name`. A change to `null` removes the header. The highest
// `order` wins.

import { BoundedCache } from "../bounded_cache.ts";
import { fromByteString, toByteString } from "../bytes.ts";
import type { CdbReader } from "../cdb/reader.ts";
import { effort } from "../effort.ts";
import { DamageError } from "../errors.ts";
import { withBlockingReads } from "../storage/misses.ts";
import { FIELD_NAME, FIELD_VALUE, type FieldChange, MAX_BLOCK_SIZE } from "./header_block.ts";
import { objectBoundsIn } from "./json_items.ts";
import { ANYTHING, matchesPattern, type PathPattern, SEGMENT } from "./path_pattern.ts";
import { PatternIndex } from "./pattern_index.ts";

/** A path pattern, and the headers that it sets or removes. */
export interface StoredHeaderRule {
  /** Later rules override earlier ones. */
  order: number;
  pattern: PathPattern;
  changes: FieldChange[];
  /** The number of the lock that it puts on its paths. Null takes an earlier rule's away. */
  lock?: number | null;
}

/** The key of the length of the longest anchor. A colon and an anchor make the key of its rules. */
export const HEADER_RULES_KEY = "x:headers";
/** With a folder's path after it, the key of the path of that folder's fallback page. */
export const FALLBACK_PAGE_PREFIX = "x:page:";

/** What rules may add to one answer. The rest of a block is for our own fields. */
export const MAX_RULE_BYTES = MAX_BLOCK_SIZE - 512;
const FIELD_OVERHEAD = 16;
const MAX_RECORD_SIZE = 64 << 20;
const MAX_RULE_SIZE = 1 << 20;
/** A larger record is not parsed whole: it gets an index, and its rules are read one by one. */
const SMALL_RECORD_SIZE = 16 * 1024;
const INDEX_CACHE_BYTES = 4 << 20;

/** Where the rules of a large record lie in it, and which of them a path needs. */
interface RecordIndex {
  patterns: PatternIndex;
  bounds: Uint32Array;
}

// Of all archives of a thread, by source and position.
const cachedRules = new BoundedCache<string, StoredHeaderRule[]>(4 << 20);
const cachedIndexes = new BoundedCache<string, RecordIndex>(INDEX_CACHE_BYTES);

/** About how much memory JSON of this length takes once it is parsed. */
export function weightOfParsed(length: number): number {
  return 3 * length + 256;
}

/** What a change counts towards {@link MAX_RULE_BYTES}. */
export function sizeOfChange([name, value]: FieldChange): number {
  return name.length + (value?.length ?? 0) + FIELD_OVERHEAD;
}

/** The rules that match a path, in order. `rulesAt` gives the candidates that have one anchor. */
export function rulesMatching<Rule extends Pick<StoredHeaderRule, "order" | "pattern">>(
  path: string,
  longestAnchor: number,
  rulesAt: (anchor: string) => readonly Rule[] | undefined,
): Rule[] {
  const matches: Rule[] = [];
  for (let end = 0; end <= path.length && end <= longestAnchor; end++) {
    if (end < path.length && path[end] !== "/") continue;
    effort.spend(0.2 + end / 200);
    for (const rule of rulesAt(path.slice(0, end)) ?? []) {
      if (matchesPattern(rule.pattern, path)) matches.push(rule);
    }
  }
  return matches.sort((a, b) => a.order - b.order);
}

/** Matches paths against the stored blocks of an archive. */
export class StoredHeaderRules {
  readonly #cdb: CdbReader;
  #longestAnchor: number | undefined;

  constructor(cdb: CdbReader) {
    this.#cdb = cdb;
  }

  /** The rules that match a path in composed Unicode, in order. */
  matching(path: string): StoredHeaderRule[] {
    return rulesMatching(path, this.longestAnchor(), (anchor) => this.#rulesAt(anchor, path));
  }

  /** The path of the fallback page of a folder, which is written with its last slash. */
  fallbackPageOf(folder: string): string | null {
    const page = this.#cdb.get(fromByteString(FALLBACK_PAGE_PREFIX + folder), MAX_BLOCK_SIZE);
    return page ? toByteString(page) : null;
  }

  /** No longer beginning of a path needs looking up. Throws if the record is damaged. */
  longestAnchor(): number {
    if (this.#longestAnchor !== undefined) return this.#longestAnchor;
    const record = this.#cdb.get(fromByteString(HEADER_RULES_KEY), 8);
    const text = record ? toByteString(record) : "";
    if (!/^\d+$/.test(text)) throw new DamageError(`the record ${HEADER_RULES_KEY} is not valid`);
    return this.#longestAnchor = Number(text);
  }

  #rulesAt(anchor: string, path: string): StoredHeaderRule[] | undefined {
    const cdb = this.#cdb;
    if (!cdb.has(fromByteString(`${HEADER_RULES_KEY}:${anchor}`))) return undefined;
    const { valuePosition: position, valueLength: length } = cdb;
    if (length <= SMALL_RECORD_SIZE) return this.#cached(position, length, rulesInRecord);
    const { patterns, bounds } = this.#indexOf(position, length);
    return [...patterns.candidates(path)].flatMap((n) =>
      this.#cached(position + bounds[2 * n], bounds[2 * n + 1] - bounds[2 * n], oneRuleAt)
    );
  }

  #cached(position: number, length: number, read: typeof oneRuleAt): StoredHeaderRule[] {
    const cdb = this.#cdb;
    const place = `${cdb.source.serial} ${position}`;
    const known = cachedRules.get(place);
    effort.spend(known ? 0.3 : 3 + length / 100);
    return known ?? cachedRules.set(place, read(cdb, position, length), weightOfParsed(length));
  }

  #indexOf(position: number, length: number): RecordIndex {
    const cdb = this.#cdb;
    const place = `${cdb.source.serial} ${position}`;
    const known = cachedIndexes.get(place);
    if (known) return known;
    effort.invest(Math.min(length, MAX_RECORD_SIZE) / 80);
    // Begun anew after each miss, it would read the record again and again.
    const index = withBlockingReads(() => {
      const bounds = Uint32Array.from(boundsOfRules(cdb, position, length));
      const patterns = rulesWithin(cdb, position, bounds).map(({ pattern }) => pattern);
      return { patterns: new PatternIndex(patterns), bounds };
    });
    // Only an archive that was not uploaded can have a larger index, and it must stay too.
    const size = Math.min(
      index.patterns.byteLength + index.bounds.byteLength,
      INDEX_CACHE_BYTES / 2,
    );
    return cachedIndexes.set(place, index, size + 1024);
  }
}

/** The rules in a record, one at a time. Throws if it is damaged. */
export function headerRulesIn(
  cdb: CdbReader,
  position: number,
  length: number,
): IteratorObject<StoredHeaderRule> {
  return rulesWithin(cdb, position, boundsOfRules(cdb, position, length));
}

function boundsOfRules(cdb: CdbReader, position: number, length: number): number[] {
  if (length > MAX_RECORD_SIZE) throw new DamageError("a header rule is too long");
  return objectBoundsIn(cdb, position, length);
}

function* rulesWithin(cdb: CdbReader, position: number, bounds: ArrayLike<number>) {
  for (let i = 0; i < bounds.length; i += 2) {
    yield* oneRuleAt(cdb, position + bounds[i], bounds[i + 1] - bounds[i]);
  }
}

function oneRuleAt(cdb: CdbReader, position: number, length: number): StoredHeaderRule[] {
  if (length > MAX_RULE_SIZE) throw new DamageError("a header rule is too long");
  return decodeRules(`[${toByteString(cdb.read(position, length))}]`);
}

function rulesInRecord(cdb: CdbReader, position: number, length: number): StoredHeaderRule[] {
  return decodeRules(toByteString(cdb.read(position, length)));
}

function decodeRules(json: string): StoredHeaderRule[] {
  try {
    const rules: StoredHeaderRule[] = JSON.parse(json);
    // Without any other members, whose memory the caches would not count.
    if (rules.every(isRule)) {
      return rules.map(({ order, pattern, changes, lock }) => ({
        order,
        pattern,
        changes: changes.map(([name, value]) => [name, value]),
        lock,
      }));
    }
  } catch {
    // Reported below, like a rule of the wrong shape.
  }
  throw new DamageError("a header rule is not valid");
}

function isRule({ order, pattern, changes, lock }: StoredHeaderRule): boolean {
  const matches = (text: unknown, form: RegExp) => typeof text === "string" && form.test(text);
  return Number.isInteger(order) && Number.isInteger(lock ?? 0) &&
    pattern.every((part) => typeof part === "string" || part === ANYTHING || part === SEGMENT) &&
    changes.every(([name, value]) =>
      matches(name, FIELD_NAME) && (value === null || matches(value, FIELD_VALUE))
    );
}
