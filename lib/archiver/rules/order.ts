// The order in which rules are tried: as written, except that a rule goes before any earlier rule
// that would hide it entirely. A tree of the patterns finds those without comparing all pairs.

import type { Rule } from "../../archive/rule_tree.ts";

type Pattern = Pick<Rule, "host" | "segments" | "splatPrefix" | "lastSlash" | "secure">;

interface Entry<R> {
  rule: R;
  /** Its number as written. */
  index: number;
  /** The rule that it was moved in front of. Rules moved in front of one rule keep their order. */
  before: Entry<R> | null;
  depth: number;
}

class Node<R> {
  literals?: Map<string, Node<R>>;
  placeholder?: Node<R>;
  /** The first rule of each pattern that ends here, by its splat prefix: null if it has none. */
  rules?: Map<string | null, Entry<R>[]>;
  prefixLengths?: Set<number>;
}

/** Collects rules in the order of their files, and sorts them by priority. */
export class RuleOrder<R extends Pattern> {
  readonly #hosts = new Map<string, Node<R>>();
  readonly #entries: Entry<R>[] = [];

  /** Adds a rule. Returns the earlier rule with the very same pattern, if there is one. */
  add(rule: R): R | undefined {
    const peers = this.#peersOf(rule);
    const same = peers.find(({ rule: { lastSlash, secure } }) =>
      lastSlash === rule.lastSlash && secure === rule.secure
    );
    // A rule for any host can hide one host's too.
    const before = this.#firstCovering(rule, rule.host ? [rule.host, ""] : [""], same);
    const entry = { rule, index: this.#entries.length, before, depth: (before?.depth ?? 0) + 1 };
    this.#entries.push(entry);
    if (!same) peers.push(entry);
    return same?.rule;
  }

  /** All rules, the first to be tried first. */
  sorted(): R[] {
    return this.#entries.toSorted(compare).map((entry) => entry.rule);
  }

  /** The one of a host's rules that wins a decoded path. */
  firstMatch(host: string, path: string): R | undefined {
    const segments = path.split("/").filter((segment) => segment !== "");
    const lastSlash = path.endsWith("/");
    return this.#firstCovering({ host, segments, splatPrefix: null, lastSlash }, [host])?.rule;
  }

  #peersOf({ host, segments, splatPrefix }: Pattern): Entry<R>[] {
    let node = obtain(this.#hosts, host, () => new Node<R>());
    for (const segment of segments) {
      node = typeof segment === "string"
        ? obtain(node.literals ??= new Map(), segment, () => new Node<R>())
        : node.placeholder ??= new Node();
    }
    if (splatPrefix) (node.prefixLengths ??= new Set()).add(splatPrefix.length);
    return obtain(node.rules ??= new Map(), splatPrefix, () => []);
  }

  /** The first rule for one of `hosts`, other than `except`, that matches every path that `pattern` does. */
  #firstCovering(pattern: Pattern, hosts: string[], except?: Entry<R>): Entry<R> | null {
    const { segments, splatPrefix, lastSlash, secure } = pattern;
    let first: Entry<R> | null = null;
    const consider = (node: Node<R> | undefined, prefix: string | null) => {
      for (const entry of node?.rules?.get(prefix) ?? []) {
        const covers = (entry.rule.lastSlash ?? lastSlash) === lastSlash &&
          (entry.rule.secure ?? secure) === secure;
        if (covers && entry !== except && (!first || compare(entry, first) < 0)) first = entry;
      }
    };

    let level = hosts.map((name) => this.#hosts.get(name))
      .filter((node) => node !== undefined);
    for (let depth = 0; level.length > 0; depth++) {
      const atEnd = depth === segments.length;
      const next = atEnd ? splatPrefix : segments[depth];
      const below: Node<R>[] = [];
      for (const node of level) {
        consider(node, "");
        if (typeof next === "string") {
          for (const length of node.prefixLengths ?? []) {
            if (length <= next.length) consider(node, next.slice(0, length));
          }
        }
        if (!atEnd) {
          const literal = typeof next === "string" && node.literals?.get(next);
          if (literal) below.push(literal);
          if (node.placeholder) below.push(node.placeholder);
        } else if (splatPrefix === null) consider(node, null);
        else if (splatPrefix !== "") consider(node.placeholder, "");
      }
      level = below;
    }
    return first;
  }
}

/** Negative if `a` is tried before `b`. */
function compare<R>(a: Entry<R>, b: Entry<R>): number {
  const deeperFirst = b.depth - a.depth;
  while (a.depth > b.depth) a = a.before!;
  while (b.depth > a.depth) b = b.before!;
  if (a === b) return deeperFirst;
  while (a.before !== b.before) [a, b] = [a.before!, b.before!];
  return a.index - b.index;
}

function obtain<Key, Value>(map: Map<Key, Value>, key: Key, create: () => Value): Value {
  if (!map.has(key)) map.set(key, create());
  return map.get(key)!;
}
