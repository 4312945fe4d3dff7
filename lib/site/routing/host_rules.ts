// The rules that are written for one host, and how they combine with those for any host.

import { isRedirect, type RuleMatch, type RuleTree } from "../../archive/rule_tree.ts";
import { inUnicodeForm } from "../../url_text.ts";
import type { Target } from "./target.ts";

/** Finds the rule for a request's host. For a host that has none, it allocates nothing. */
export class HostRules {
  readonly #tree: RuleTree;
  // Most requests name the same host as the one before.
  #lastHosts: readonly string[] = [];
  #withPlainRules: readonly string[] = [];
  #withSecureRules: readonly string[] = [];

  constructor(tree: RuleTree) {
    this.#tree = tree;
  }

  /** The best rule of the first of `hosts` that has one for `target`. */
  first(hosts: readonly string[], target: Target, secure: boolean): RuleMatch | null {
    if (hosts !== this.#lastHosts) this.#remember(hosts);
    const candidates = secure ? this.#withSecureRules : this.#withPlainRules;
    for (let i = 0; i < candidates.length; i++) {
      const [rule] = this.#tree.match(candidates[i], inUnicodeForm(target.path(), "NFC"), secure);
      if (rule) return rule;
    }
    return null;
  }

  #remember(hosts: readonly string[]): void {
    this.#withPlainRules = hosts.filter((host) => this.#tree.hasRulesFor(host, false));
    this.#withSecureRules = hosts.filter((host) => this.#tree.hasRulesFor(host, true));
    this.#lastHosts = hosts;
  }
}

/** The rules in force for a host: its own rule ends the list, so no later `!` can undo it. */
export function withHostRule(rules: readonly RuleMatch[], hostRule: RuleMatch): RuleMatch[] {
  return [...rules.filter((rule) => rule.order < hostRule.order), hostRule];
}

/** Whether the stored redirect at `path` stands for a rule that comes after the host's. */
export function hidesStoredRedirect(
  hostRule: RuleMatch,
  [first]: readonly RuleMatch[],
  path: string,
): boolean {
  return first !== undefined && first.order > hostRule.order && isRedirect(first) &&
    first.fixedDepth === path.split("/").filter(Boolean).length;
}
