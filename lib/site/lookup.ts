// Which record or rule answers a path. `docs/http.md` gives the order in words.

import type { Archive } from "../archive/reader.ts";
import { type RuleMatch, RuleTree } from "../archive/rule_tree.ts";
import { PathKind } from "../archive/schema.ts";
import { copyBytes, fromByteString, writeByteString } from "../bytes.ts";
import { HASH_SEED, hashByte, hashBytes } from "../cdb/format.ts";
import { MAX_HEAD_SIZE } from "./request.ts";
import { PATH_START, Target } from "./target.ts";
import { escapePath, fillPlaceholders, inUnicodeForm } from "../url_text.ts";

/** What a lookup found. */
export const Found = {
  NOTHING: 0,
  /** The archive's `blockId` and `bodyId`; under `status` if that is not 0. */
  RECORD: 1,
  /** A redirect with `status` and `location`. */
  RULE_REDIRECT: 2,
  /** The built-in icon. */
  FAVICON: 3,
  /** A rule's `status`, with no page to show. */
  RULE_ERROR: 4,
} as const;
/** One of {@link Found}. */
export type Found = typeof Found[keyof typeof Found];

const COLON = 0x3a;
const SLASH = 0x2f;
const STAR = 0x2a;
const FAVICON_PATH = "/favicon.ico";
/** Escaping triples a path at most. The rest is room for the host. */
const MAX_KEY_SIZE = 3 * MAX_HEAD_SIZE + 512;
const NO_MATCHES: readonly RuleMatch[] = [];
const NO_SPELLINGS: readonly string[] = [];

/** Looks paths up in one archive. Finding a plain path's own record allocates nothing. */
export class Lookup {
  status = 0;
  location = "";

  readonly #archive: Archive;
  readonly #rules: RuleTree | null;
  readonly #rewritten = new Target();
  /** The key being tried: a kind, a colon, perhaps `://host`, then from `#pathStart` a path. */
  readonly #key = new Uint8Array(MAX_KEY_SIZE);
  #pathStart = 0;
  #keyLength = 0;
  // The best wildcard so far.
  #nearestDepth = -1;
  #nearestBlockId = 0;
  #nearestBodyId = 0;

  constructor(archive: Archive) {
    this.#archive = archive;
    this.#rules = archive.features.rules ? new RuleTree(archive.cdb) : null;
    this.#key[1] = COLON;
  }

  /** Tries each of `hosts`, then no host. */
  find(target: Target, hosts: readonly string[]): Found {
    this.status = 0;
    for (let i = 0; i < hosts.length; i++) {
      const found = this.#findUnder(hosts[i], target);
      if (found !== Found.NOTHING) return found;
    }
    return this.#findUnder("", target);
  }

  #findUnder(host: string, target: Target): Found {
    let rules = this.#archive.features.forcedRules ? this.#match(host, target) : null;
    const forced = rules?.find(isForced);
    this.#load(host, target);
    if (this.#has(PathKind.FILE)) return forced ? this.#apply(forced) : Found.RECORD;

    const spellings = target.plain ? NO_SPELLINGS : otherSpellings(target.path());
    if (this.#hasSpelling(PathKind.FILE, spellings, target)) {
      return forced ? this.#apply(forced) : Found.RECORD;
    }
    if (rules && forced) return this.#apply(rules[0]);
    if (
      this.#has(PathKind.REDIRECT) || this.#hasSpelling(PathKind.REDIRECT, spellings, target) ||
      this.#hasEscapedRedirect(spellings, target) ||
      this.#has(PathKind.LISTING) || this.#hasSpelling(PathKind.LISTING, spellings, target)
    ) return Found.RECORD;

    rules ??= this.#match(host, target);
    // A rule that names the icon is its owner's choice; a catch-all is not.
    const isFavicon = host === "" && target.keyLength === PATH_START + FAVICON_PATH.length &&
      target.path() === FAVICON_PATH;
    if (isFavicon && !(rules[0]?.fixedDepth > 0)) return Found.FAVICON;

    let depth = this.#findWildcard(spellings, target);
    if (rules.length > 0 && depth <= rules[0].fixedDepth) {
      const found = this.#apply(rules[0]);
      if (found !== Found.NOTHING) return found;
      // A rewrite to a missing page: the site's own 404 page is the best answer left.
      this.#load(host, target);
      depth = this.#findWildcard(spellings, target);
    }
    return depth >= 0 ? Found.RECORD : Found.NOTHING;
  }

  #match(host: string, target: Target): readonly RuleMatch[] {
    return this.#rules?.match(host, inUnicodeForm(target.path(), "NFC")) ?? NO_MATCHES;
  }

  #apply({ status, target, values }: RuleMatch): Found {
    const location = fillPlaceholders(target, values);
    if (status >= 300 && status < 400) {
      this.status = status;
      this.location = location;
      return Found.RULE_REDIRECT;
    }
    const found = this.#findPage(location);
    if (status === 200) return found ? Found.RECORD : Found.NOTHING;
    this.status = status;
    return found ? Found.RECORD : Found.RULE_ERROR;
  }

  /** Finds the file that a rule serves in place, with or without a last slash. */
  #findPage(location: string): boolean {
    const page = this.#rewritten;
    const bytes = fromByteString(location);
    if (bytes.length > MAX_HEAD_SIZE || !page.decode(bytes, 0, bytes.length)) return false;
    const path = page.path();
    const twin = path.endsWith("/") ? path.slice(0, -1) : `${path}/`;
    this.#load("", page);
    const spellings = [path, ...otherSpellings(path), twin, ...otherSpellings(twin)];
    return this.#hasSpelling(PathKind.FILE, spellings, page);
  }

  #load(host: string, target: Target): void {
    const key = this.#key;
    this.#pathStart = host === ""
      ? PATH_START
      : writeByteString(host, key, writeByteString("://", key, PATH_START));
    this.#loadPath(target);
  }

  #loadPath(target: Target): void {
    const length = target.keyLength - PATH_START;
    this.#keyLength = copyBytes(target.key, PATH_START, length, this.#key, this.#pathStart);
  }

  #loadSpelling(path: string): void {
    const end = writeByteString(path, this.#key, this.#pathStart);
    this.#keyLength = Math.min(end, MAX_KEY_SIZE - 1);
  }

  #has(kind: PathKind): boolean {
    const key = this.#key;
    const length = this.#keyLength;
    key[0] = kind;
    return this.#archive.findPath(key, length, hashBytes(HASH_SEED, key, 0, length));
  }

  /** Tries each spelling, and leaves the key as `target` spells it. */
  #hasSpelling(kind: PathKind, spellings: readonly string[], target: Target): boolean {
    if (spellings.length === 0) return false;
    let found = false;
    for (let i = 0; i < spellings.length && !found; i++) {
      this.#loadSpelling(spellings[i]);
      found = this.#has(kind);
    }
    this.#loadPath(target);
    return found;
  }

  #hasEscapedRedirect(spellings: readonly string[], target: Target): boolean {
    if (target.plain) return false;
    const escaped = [target.path(), ...spellings].map(escapePath);
    return this.#hasSpelling(PathKind.REDIRECT, escaped, target);
  }

  /** Finds the nearest wildcard's record, and returns its folder's depth; -1 if there is none. */
  #findWildcard(spellings: readonly string[], target: Target): number {
    this.#nearestDepth = -1;
    this.#scanFolders(PathKind.FILE, target, spellings);
    if (this.#rules === null) {
      const all = target.plain
        ? spellings
        : [...spellings, ...[target.path(), ...spellings].map(escapePath)];
      this.#scanFolders(PathKind.REDIRECT, target, all);
    }
    this.#archive.blockId = this.#nearestBlockId;
    this.#archive.bodyId = this.#nearestBodyId;
    return this.#nearestDepth;
  }

  /** Tries `folder/*` for each folder. The hash grows along, so the cost is linear in the path. */
  #scanFolders(kind: PathKind, target: Target, spellings: readonly string[]): void {
    const archive = this.#archive;
    const key = this.#key;
    key[0] = kind;
    for (let spelling = spellings.length; spelling >= 0; spelling--) {
      if (spelling > 0) this.#loadSpelling(spellings[spelling - 1]);
      else this.#loadPath(target);
      let hash = hashBytes(HASH_SEED, key, 0, this.#pathStart);
      for (let at = this.#pathStart, depth = -1; at < this.#keyLength; at++) {
        hash = hashByte(hash, key[at]);
        if (key[at] !== SLASH || ++depth <= this.#nearestDepth) continue;
        const next = key[at + 1];
        key[at + 1] = STAR;
        if (archive.findPath(key, at + 2, hashByte(hash, STAR))) {
          this.#nearestDepth = depth;
          this.#nearestBlockId = archive.blockId;
          this.#nearestBodyId = archive.bodyId;
        }
        key[at + 1] = next;
      }
    }
  }
}

function isForced(rule: RuleMatch): boolean {
  return rule.forced;
}

/** The composed and decomposed forms of `path` that differ from it. */
function otherSpellings(path: string): string[] {
  return [inUnicodeForm(path, "NFC"), inUnicodeForm(path, "NFD")].filter((form) => form !== path);
}
