// The blocks of `_headers`. A file's own headers are worked out when it is archived. The blocks are
// stored as well, for the paths that have no file: redirects, rewrites, fallbacks and errors.

import { BoundedCache } from "../bounded_cache.ts";
import { fromByteString, toByteString } from "../bytes.ts";
import { DamageError } from "../cdb/format.ts";
import type { CdbReader } from "../cdb/reader.ts";
import { FIELD_NAME, FIELD_VALUE, type FieldChange, MAX_BLOCK_SIZE } from "./header_block.ts";
import { ANYTHING, matchesPattern, type PathPattern, SEGMENT } from "./path_pattern.ts";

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
const CACHED_BYTES = 2 << 20;
/** Those of all archives of a thread, by source and position. */
const cachedRecords = new BoundedCache<string, StoredHeaderRule[]>(CACHED_BYTES);

/** What a change counts towards {@link MAX_RULE_BYTES}. */
export function sizeOfChange([name, value]: FieldChange): number {
  return name.length + (value?.length ?? 0) + FIELD_OVERHEAD;
}

/** The rules that match a path, in order. `rulesAt` gives those with one anchor. */
export function rulesMatching<Rule extends Pick<StoredHeaderRule, "order" | "pattern">>(
  path: string,
  longestAnchor: number,
  rulesAt: (anchor: string) => readonly Rule[] | undefined,
): Rule[] {
  const matches: Rule[] = [];
  for (let end = 0; end <= path.length && end <= longestAnchor; end++) {
    if (end < path.length && path[end] !== "/") continue;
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
    return rulesMatching(path, this.longestAnchor(), (anchor) => this.#rulesAt(anchor));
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

  #rulesAt(anchor: string): StoredHeaderRule[] | undefined {
    const cdb = this.#cdb;
    if (!cdb.has(fromByteString(`${HEADER_RULES_KEY}:${anchor}`))) return undefined;
    const { valuePosition: position, valueLength: length } = cdb;
    if (length > MAX_RECORD_SIZE) throw new DamageError("a header rule is too long");
    // A huge record must stay in the cache too, or each request would parse it again.
    const weight = Math.min(length, CACHED_BYTES / 4);
    const place = `${cdb.source.serial} ${position}`;
    return cachedRecords.get(place) ??
      cachedRecords.set(place, decodeHeaderRules(cdb.read(position, length)), weight);
  }
}

/** The rules in a record. Throws if it is damaged. */
export function decodeHeaderRules(record: Uint8Array): StoredHeaderRule[] {
  try {
    const rules: StoredHeaderRule[] = JSON.parse(toByteString(record));
    if (rules.every(isRule)) return rules;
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
