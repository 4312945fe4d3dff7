// Which record or rule answers a path. `docs/sites.md` gives the order in words.

import type { Archive } from "../../archive/reader.ts";
import { isProxy, isRedirect, type RuleMatch, RuleTree } from "../../archive/rule_tree.ts";
import { PathKind } from "../../archive/schema.ts";
import { fromByteString } from "../../bytes.ts";
import { effort } from "../../effort.ts";
import {
  escapePath,
  fillPlaceholders,
  inUnicodeForm,
  twinOf,
  withSingleSlashes,
} from "../../url_text.ts";
import { MAX_HEAD_SIZE } from "../request.ts";
import { hidesStoredRedirect, HostRules, withHostRule } from "./host_rules.ts";
import { PathRecords } from "./path_records.ts";
import { PATH_START, Target } from "./target.ts";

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
  /** A proxy rule, for the URL in `location`. */
  MOUNT: 5,
} as const;
/** One of {@link Found}. */
export type Found = typeof Found[keyof typeof Found];

/** How a lookup came to its record. */
export const Via = { OWN_PATH: 0, REWRITE: 1, FALLBACK: 2 } as const;
/** One of {@link Via}. */
export type Via = typeof Via[keyof typeof Via];

const FAVICON_PATH = "/favicon.ico";
/** Not 308, which older versions of apt and wget do not follow. */
const TIDYING_STATUS = 301;
const NO_MATCHES: readonly RuleMatch[] = [];
const NO_SPELLINGS: readonly string[] = [];
/** Shared by all archives, so it holds only until the next lookup in any of them. */
const sharedRewritten = new Target();

/** Looks paths up in one archive. Finding a plain path's own record allocates nothing. */
export class Lookup {
  status = 0;
  location = "";
  /** After a proxy rule whose target's path ends in `:splat`, what that stands for. */
  splat: string | undefined;
  via: Via = Via.OWN_PATH;
  /** Whether a file at the path would have answered, had there been one. */
  lacksFile = false;
  /** Whether the record is a folder's listing. */
  isListing = false;

  readonly #archive: Archive;
  readonly #rules: RuleTree | null;
  /** Archives before version 2 keep the order of precedence that they were written for. */
  readonly #early: boolean;
  readonly #hostRules: HostRules | null;
  readonly #rewritten = sharedRewritten;
  readonly #records: PathRecords;

  constructor(archive: Archive) {
    this.#archive = archive;
    this.#rules = archive.features.rules ? new RuleTree(archive.cdb) : null;
    this.#early = archive.additionsVersion < 2;
    this.#hostRules = this.#rules && new HostRules(this.#rules);
    this.#records = new PathRecords(archive);
  }

  /** Looks `target` up for a request that names `hosts`, the most exact first. */
  find(target: Target, hosts: readonly string[], secure: boolean): Found {
    this.status = 0;
    this.via = Via.OWN_PATH;
    this.lacksFile = this.isListing = false;
    if (hosts.length === 0) return this.#findUnder("", target, null);
    if (!this.#early) {
      const rule = this.#hostRules?.first(hosts, target, secure) ?? null;
      return rule && isRedirect(rule) ? this.#apply(rule) : this.#findUnder("", target, rule);
    }
    for (let i = 0; i < hosts.length; i++) {
      const found = this.#findUnder(hosts[i], target, null);
      if (found !== Found.NOTHING) return found;
    }
    return this.#findUnder("", target, null);
  }

  /** Like `find`, and also gives the page that a rule has looked for, even if that is missing. */
  findWithRewrite(target: Target, hosts: readonly string[], secure: boolean): [Found, string] {
    this.#rewritten.keyLength = PATH_START;
    return [this.find(target, hosts, secure), this.rewrittenPath()];
  }

  /** After {@link Found.RULE_ERROR}, looks for the nearest fallback page. */
  findFallback(target: Target): boolean {
    return !this.#early && this.#fallBack("", target) === Found.RECORD;
  }

  /** After {@link Via.REWRITE}, the path of the page. */
  rewrittenPath(): string {
    return this.#rewritten.path();
  }

  /** After {@link Via.FALLBACK}, the folder whose fallback page it is, with its last slash. */
  fallbackFolder(target: Target): string {
    return `${target.path().split("/", this.#records.nearestDepth + 1).join("/")}/`;
  }

  /** `hostRule` is a rewrite for the request's host. It takes its turn among the other rules. */
  #findUnder(host: string, target: Target, hostRule: RuleMatch | null): Found {
    let rules = hostRule || this.#archive.features.forcedRules ? this.#match(host, target) : null;
    let redirectsApply = true;
    if (rules && hostRule) {
      redirectsApply = !hidesStoredRedirect(hostRule, rules, target.path());
      rules = withHostRule(rules, hostRule);
    }
    const forced = rules?.find(isForced);
    if (this.#records.hasFile(host, target)) {
      return forced ? this.#force(forced, target) : Found.RECORD;
    }

    this.#records.load(host, target);
    const spellings = target.plain ? NO_SPELLINGS : otherSpellings(target.path());
    if (this.#records.hasSpelling(PathKind.FILE, spellings, target)) {
      return forced ? this.#force(forced, target) : Found.RECORD;
    }
    if (rules && forced) return this.#force(rules[0], target);
    if (redirectsApply && this.#records.hasRedirect(spellings, target)) return Found.RECORD;
    this.isListing = this.#records.has(PathKind.LISTING) ||
      this.#records.hasSpelling(PathKind.LISTING, spellings, target);
    if (this.isListing) return Found.RECORD;

    if (host === "" && target.hasEmptySegment() && this.#findTidied(target)) {
      return Found.RULE_REDIRECT;
    }
    this.lacksFile = host === "";
    rules ??= this.#match(host, target);
    // A rule that names the icon is its owner's choice; a catch-all is not.
    const isFavicon = host === "" && target.keyLength === PATH_START + FAVICON_PATH.length &&
      target.path() === FAVICON_PATH;
    if (isFavicon && !(rules[0]?.fixedDepth > 0 || (rules[0] && isProxy(rules[0])))) {
      return Found.FAVICON;
    }

    const depth = this.#records.findWildcard(spellings, target);
    if (rules.length > 0) {
      const { fixedDepth, yieldsBelow = Infinity } = rules[0];
      if (depth <= (this.#early ? fixedDepth : yieldsBelow)) {
        const found = this.#apply(rules[0]);
        return found === Found.NOTHING ? this.#fallBack(host, target) : found;
      }
    }
    return this.#fallbackAt(depth);
  }

  /** Whether the path has a record once its doubled slashes are single. If so, it leads there. */
  #findTidied(target: Target): boolean {
    const path = withSingleSlashes(target.path());
    const spellings = [path, ...otherSpellings(path)];
    if (
      !Object.values(PathKind).some((kind) => this.#records.hasSpelling(kind, spellings, target))
    ) {
      return false;
    }
    this.status = TIDYING_STATUS;
    this.location = escapePath(path);
    return true;
  }

  #force(rule: RuleMatch, target: Target): Found {
    const found = this.#apply(rule);
    return found === Found.NOTHING && !this.#early ? this.#fallBack("", target) : found;
  }

  /** After a rewrite to a missing page, the site's own fallback page is the best answer left. */
  #fallBack(host: string, target: Target): Found {
    this.#records.load(host, target);
    return this.#fallbackAt(this.#records.findWildcard(otherSpellings(target.path()), target));
  }

  #fallbackAt(depth: number): Found {
    if (depth >= 0) this.via = Via.FALLBACK;
    return depth >= 0 ? Found.RECORD : Found.NOTHING;
  }

  #match(host: string, target: Target): readonly RuleMatch[] {
    return this.#rules?.match(host, inUnicodeForm(target.path(), "NFC")) ?? NO_MATCHES;
  }

  #apply(rule: RuleMatch): Found {
    const { status, target, values } = rule;
    // A target may name one long value many times.
    const longest = values.values().reduce((most, value = "") => Math.max(most, value.length), 0);
    effort.spend(target.length / 100 + (target.split(":").length - 1) * longest / 100);
    effort.spend(values.size * (target.split(":").length - 1) / 100);
    const location = fillPlaceholders(target, values);
    if (isRedirect(rule)) {
      this.status = status;
      this.location = location;
      return Found.RULE_REDIRECT;
    }
    if (isProxy(rule)) {
      this.location = location;
      this.splat = /:splat($|[?#])/.test(target) ? values.get("splat") : undefined;
      return Found.MOUNT;
    }
    const found = this.#findPage(location);
    if (found) this.via = Via.REWRITE;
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
    const twin = twinOf(path);
    this.#records.load("", page);
    const spellings = [path, ...otherSpellings(path), twin, ...otherSpellings(twin)];
    return this.#records.hasSpelling(PathKind.FILE, spellings, page);
  }
}

function isForced(rule: RuleMatch): boolean {
  return rule.forced;
}

/** The composed and decomposed forms of `path` that differ from it. */
function otherSpellings(path: string): string[] {
  return [inUnicodeForm(path, "NFC"), inUnicodeForm(path, "NFD")].filter((form) => form !== path);
}
