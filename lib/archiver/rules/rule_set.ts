import { rulesMatching } from "../../archive/header_rules.ts";
import { anchorOf, type PathPattern } from "../../archive/path_pattern.ts";
import { PatternIndex } from "../../archive/pattern_index.ts";

/** Trying so few rules costs less than asking an index. */
const FEW_RULES = 16;

/** Rules with path patterns, matched as the server matches the stored ones. */
export class RuleSet<Rule extends { order: number; pattern: PathPattern }> {
  /** By the last folder or file that the pattern spells out, with no last slash. */
  readonly byAnchor = new Map<string, Rule[]>();
  longestAnchor = 0;
  readonly #indexes = new Map<string, PatternIndex>();

  add(rule: Rule): void {
    const anchor = anchorOf(rule.pattern);
    if (!this.byAnchor.get(anchor)?.push(rule)) this.byAnchor.set(anchor, [rule]);
    this.longestAnchor = Math.max(this.longestAnchor, anchor.length);
    this.#indexes.delete(anchor);
  }

  /** The rules that match a path in composed Unicode, in order. */
  matching(path: string): Rule[] {
    return rulesMatching(path, this.longestAnchor, (anchor) => {
      const rules = this.byAnchor.get(anchor);
      if (!rules || rules.length <= FEW_RULES) return rules;
      const index = this.#indexes.get(anchor) ??
        new PatternIndex(rules.map((rule) => rule.pattern));
      this.#indexes.set(anchor, index);
      return Array.from(index.candidates(path), (number) => rules[number]);
    });
  }
}
