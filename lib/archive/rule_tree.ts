// Redirect and rewrite rules, stored as a tree with one record for each node. Matching walks the
// request's segments, so its cost does not depend on how many rules there are.
// Strings are byte strings, in composed Unicode, and not percent-encoded unless they say so.
//
//   key                  node
//   `x:rule:@HOST`       the root for a host; `x:rule:@` for any host
//   `x:rule:N/SEGMENT`   the child of node `N` for that segment
//   `x:rule:N:`          its child for a placeholder
//   `x:rule:N*PREFIX`    its child for a last segment `PREFIX*`
//
// A node is JSON, whose members are the types `Node` and `StoredRule` below. Redirects without
// placeholders or `:splat` are also stored as `r:` records, wherever those give the tree's answer.
// Those are the rules that the Go kawipiko serves.

import { BoundedCache } from "../bounded_cache.ts";
import { fromByteString, toByteString } from "../bytes.ts";
import type { CdbReader } from "../cdb/reader.ts";
import { effort } from "../effort.ts";
import { DamageError } from "../errors.ts";
import { weightOfParsed } from "./header_rules.ts";

/** A rule of `_redirects`. */
export interface Rule {
  /** In lower case, perhaps with a port; empty for any host. */
  host: string;
  /** The path's segments, up to a splat. The root has none, and a last slash adds none. */
  segments: (string | { placeholder: string })[];
  /** What stands before a last `*` in its segment: empty for `/a/*`. Null without a `*`. */
  splatPrefix: string | null;
  /** Whether the request must have a last slash, or must not. Null if that does not matter. */
  lastSlash: boolean | null;
  /** A percent-encoded URL or local path, with `:name` and `:splat` still in it. */
  target: string;
  status: number;
  /** Wins over a real file. */
  forced: boolean;
  /** Whether the request must be by HTTPS, or must not. Absent if that does not matter. */
  secure?: boolean;
  /** A path that the rule passes over, also with a slash added. `/a/*` is a whole folder. */
  except?: string;
  /** A fallback page in a folder deeper than this wins over the rule. Absent if none does. */
  yieldsBelow?: number;
}

interface StoredRule extends Omit<Rule, "host" | "segments" | "splatPrefix"> {
  /** The lowest wins. */
  order: number;
  /** The placeholders' names, in path order. */
  names: string[];
  /** How many segments come before the first placeholder or splat. */
  fixedDepth: number;
  /** Whether the splat loses a first slash: `/a* /b/:splat` takes `/a/x` to `/b/x`, as on Netlify. */
  trimsSplat?: true;
}

interface Node {
  id: number;
  /** Rules that end here. */
  exact: StoredRule[];
  /** Rules that match all below. */
  splat: StoredRule[];
  /** Whether a placeholder child exists. */
  placeholder: boolean;
  /** The lengths of the splat prefixes among the children. */
  prefixLengths: number[];
  /** On a host's root: all its rules are for plain HTTP, so HTTPS requests need no walk. */
  plainOnly?: boolean;
}

/** The start of every node's key. */
export const RULE_KEY_PREFIX = "x:rule:";
/** The longest record of a node that is read. */
export const MAX_NODE_SIZE = 256 * 1024;
/** The parsed nodes of all archives of a thread, by source and position. */
const cachedNodes = new BoundedCache<string, Node>(8 << 20);

const rootKey = (host: string) => `${RULE_KEY_PREFIX}@${host}`;
const literalKey = (parent: Node, segment: string) => `${RULE_KEY_PREFIX}${parent.id}/${segment}`;
const placeholderKey = (parent: Node) => `${RULE_KEY_PREFIX}${parent.id}:`;
const prefixKey = (parent: Node, prefix: string) => `${RULE_KEY_PREFIX}${parent.id}*${prefix}`;

/** The records, as key and value, of `rules`. Of two that match, the earlier wins. */
export function* encodeRuleTree(rules: readonly Rule[]): Generator<[string, string]> {
  const nodes = new Map<string, Node>();
  const nodeAt = (key: string): Node => {
    const node = nodes.get(key) ??
      { id: nodes.size, exact: [], splat: [], placeholder: false, prefixLengths: [] };
    nodes.set(key, node);
    return node;
  };
  rules.forEach((rule, order) => {
    const { host, segments, splatPrefix, lastSlash, target, status, forced, secure, except } = rule;
    let node = nodeAt(rootKey(host));
    node.plainOnly = (node.plainOnly ?? true) && secure === false;
    const names: string[] = [];
    let fixedDepth = 0;
    for (const segment of segments) {
      if (typeof segment === "string") {
        if (names.length === 0) fixedDepth++;
        node = nodeAt(literalKey(node, segment));
      } else {
        names.push(segment.placeholder);
        node.placeholder = true;
        node = nodeAt(placeholderKey(node));
      }
    }
    if (splatPrefix) {
      const lengths = node.prefixLengths;
      if (!lengths.includes(splatPrefix.length)) lengths.push(splatPrefix.length);
      node = nodeAt(prefixKey(node, splatPrefix));
    }
    const list = splatPrefix === null ? node.exact : node.splat;
    // A rule behind its like can never win, and leaving it out bounds a node's size.
    const isLike = (other: StoredRule) =>
      other.forced === forced && other.lastSlash === lastSlash && other.secure === secure &&
      (other.except === undefined || other.except === except);
    if (list.some(isLike)) return;
    const trimsSplat = splatPrefix && target.includes("/:splat") ? true as const : undefined;
    const added = { secure, except, yieldsBelow: rule.yieldsBelow, trimsSplat };
    list.push({ order, names, fixedDepth, lastSlash, target, status, forced, ...added });
  });
  for (const [key, node] of nodes) yield [key, JSON.stringify(node)];
}

/** Whether a rule redirects. The others serve a page in place. */
export function isRedirect({ status }: Pick<Rule, "status">): boolean {
  return status >= 300 && status < 400;
}

/** Whether a rule serves a page of another site in place. */
export function isProxy({ status, target }: Pick<Rule, "status" | "target">): boolean {
  return status === 200 && /^(https?:)?\/\//i.test(target);
}

/** Whether `path` is the exception of a rule. */
export function passesOver({ except }: Pick<Rule, "except">, path: string): boolean {
  if (except === undefined) return false;
  if (except.endsWith("/*")) return `${path}/`.startsWith(except.slice(0, -1));
  return path === except || path === `${except}/`;
}

/** A rule that matched, with what its placeholders and `splat` stand for. */
export interface RuleMatch extends StoredRule {
  values: Map<string, string>;
}

/** Matches paths against the tree of an archive. */
export class RuleTree {
  readonly #cdb: CdbReader;

  constructor(cdb: CdbReader) {
    this.#cdb = cdb;
  }

  /** Whether `host` has rules that a request by this scheme could match. */
  hasRulesFor(host: string, secure: boolean): boolean {
    const root = this.#node(rootKey(host));
    return root !== undefined && !(secure && root.plainOnly);
  }

  /** The rules for `host` that match `path`, the winner first. */
  match(host: string, path: string, secure = false): RuleMatch[] {
    const root = this.#node(rootKey(host));
    if (!root) return [];
    const lastSlash = path.endsWith("/");
    const end = lastSlash ? path.length - 1 : path.length;
    const matches: RuleMatch[] = [];
    const offer = (rules: StoredRule[], captured: string[], splatStart: number) => {
      for (const rule of rules) {
        effort.spend(1 + rule.names.length / 10 + (rule.except?.length ?? 0) / 500);
        if (rule.lastSlash === !lastSlash || rule.secure === !secure) continue;
        if (passesOver(rule, path)) continue;
        const values = new Map(rule.names.map((name, i) => [name, captured[i]]));
        const skipped = rule.trimsSplat && path[splatStart] === "/" ? 1 : 0;
        if (splatStart >= 0) values.set("splat", path.slice(splatStart + skipped));
        matches.push({ ...rule, values });
      }
    };

    // `at` is the slash before the next segment. The set ends a loop in a damaged tree.
    const pending = [{ node: root, at: 0, captured: [] as string[] }];
    const seen = new Set<number>();
    for (let step; (step = pending.pop());) {
      const { node, at, captured } = step;
      if (seen.has(node.id)) throw new DamageError("the rule tree has a loop");
      seen.add(node.id);
      effort.spend((node.prefixLengths.length + captured.length) / 100);
      offer(node.splat, captured, at + 1);
      if (at >= end) {
        offer(node.exact, captured, -1);
        continue;
      }
      const slash = path.indexOf("/", at + 1);
      const next = slash < 0 ? path.length : slash;
      const segment = path.slice(at + 1, next);
      for (const length of node.prefixLengths) {
        if (length > segment.length) continue;
        const child = this.#node(prefixKey(node, segment.slice(0, length)));
        if (child) offer(child.splat, captured, at + 1 + length);
      }
      const literal = this.#node(literalKey(node, segment));
      if (literal) pending.push({ node: literal, at: next, captured });
      const any = node.placeholder && segment !== "" && this.#node(placeholderKey(node));
      if (any) pending.push({ node: any, at: next, captured: [...captured, segment] });
    }
    return matches.sort((a, b) => a.order - b.order);
  }

  #node(key: string): Node | undefined {
    const cdb = this.#cdb;
    effort.spend(0.5 + key.length / 200);
    if (!cdb.has(fromByteString(key))) return undefined;
    const { valuePosition: position, valueLength: length } = cdb;
    if (length > MAX_NODE_SIZE) throw new DamageError("a rule is too long");
    const place = `${cdb.source.serial} ${position}`;
    const known = cachedNodes.get(place);
    if (known) return known;
    effort.spend(3 + length / 100);
    const node = decodeRuleNode(cdb.read(position, length));
    return cachedNodes.set(place, node, weightOfParsed(length));
  }
}

/** The node in a record. Throws if it is damaged. */
export function decodeRuleNode(record: Uint8Array): Node {
  try {
    const { id, exact, splat, placeholder, prefixLengths, plainOnly }: Node = JSON.parse(
      toByteString(record),
    );
    const valid = Number.isInteger(id) && prefixLengths.every(Number.isInteger) &&
      exact.every(isRule) && splat.every(isRule);
    // Without any other members, whose memory the cache would not count.
    if (valid) {
      return {
        id,
        exact,
        splat,
        placeholder: !!placeholder,
        prefixLengths,
        plainOnly: !!plainOnly,
      };
    }
  } catch {
    // Reported below, like a node of the wrong shape.
  }
  throw new DamageError("a rule is not valid");
}

function isRule({ names, ...rule }: StoredRule): boolean {
  const { order, fixedDepth, status, target, except = "" } = rule;
  return [order, fixedDepth, status].every(Number.isInteger) && status >= 200 && status <= 599 &&
    [...names, target, except].every((text) => typeof text === "string") &&
    Object.values(rule).every((value) => value === null || typeof value !== "object");
}
