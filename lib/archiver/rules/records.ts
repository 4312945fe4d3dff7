// Stores the rules of `_redirects`: all in the tree, and the plain ones as `r:` records too, which
// is where the original looks.

import { encodeBlock } from "../../archive/header_block.ts";
import type { PathList } from "../../archive/path_list.ts";
import { isProxy, isRedirect, passesOver } from "../../archive/rule_tree.ts";
import type { ArchiveWriter } from "../../archive/writer.ts";
import { quote } from "../../errors.ts";
import { escapePath } from "../../url_text.ts";
import type { Warn } from "../failure.ts";
import type { Settings } from "../options.ts";
import type { Pacer } from "../pacer.ts";
import { normalized, twinOf, unescapePath } from "../paths.ts";
import { redirectEncoder, redirectFields } from "../plan/blocks.ts";
import { type RuleClaims, SLASH_STATUS } from "../plan/slash_redirects.ts";
import { RuleOrder } from "./order.ts";
import { type SourceRule, strayPlaceholderOf, usesCaptures } from "./redirects.ts";

/** Adds an archive's rules, once all its files are there. */
export class RuleRecords {
  readonly claims: RuleClaims = { paths: new Set(), blocks: new Map() };
  readonly #order = new RuleOrder<SourceRule>();

  constructor(readonly writer: ArchiveWriter, readonly settings: Settings, readonly warn: Warn) {}

  /** Takes the rules, in the order of their files. */
  async collect(rules: readonly SourceRule[], pacer: Pacer): Promise<void> {
    for (const rule of rules) {
      if (pacer.due()) await pacer.pause();
      const stray = strayPlaceholderOf(rule);
      if (stray) {
        this.warn(
          `${rule.origin}: ${stray} stays as it is, because the path has no ${
            stray === ":splat" ? '"*"' : stray
          }`,
        );
      }
      const same = this.#order.add(rule);
      const differs = same && (same.target !== rule.target || same.status !== rule.status);
      if (differs && (same.forced || !rule.forced) && !same.except?.endsWith("*")) {
        this.warn(`${rule.origin}: never used, because ${same.origin} matches the same paths`);
      }
    }
  }

  /** The rule for any host that wins a path. */
  ruleFor(path: string): SourceRule | undefined {
    const composed = normalized(path);
    const rule = this.#order.firstMatch("", composed);
    return rule && !passesOver(rule, composed) ? rule : undefined;
  }

  /** Stores the rules that were collected. */
  async write(pacer: Pacer): Promise<void> {
    const { writer } = this;
    const sorted = this.#order.sorted();
    if (sorted.length === 0) return;
    writer.addRuleTree(sorted, writer.addBlock(encodeBlock(redirectFields(this.settings))));
    for (const rule of sorted) {
      if (pacer.due()) await pacer.pause();
      this.#checkPage(rule);
      if (rule.splatPrefix || rule.segments.some((part) => typeof part !== "string")) continue;
      const bare = rule.segments.map((segment) => `/${segment}`).join("");
      if (rule.splatPrefix === null) this.#addExact(rule, bare);
      else if (rule.lastSlash === null) this.#addWildcard(rule, bare);
    }
  }

  #checkPage(rule: SourceRule): void {
    if (isRedirect(rule) || isProxy(rule) || usesCaptures(rule)) return;
    const [target] = rule.target.split(/[?#]/);
    const page = unescapePath(target);
    if (holds(this.writer.files, page) || holds(this.writer.files, twinOf(page))) return;
    this.warn(`${rule.origin}: the site has no file ${quote(target)} to serve`);
  }

  #addExact(rule: SourceRule, bare: string): void {
    for (const path of [bare, `${bare}/`]) {
      if (path === "" || rule.lastSlash === !path.endsWith("/")) continue;
      this.claims.paths.add(prefixOf(rule) + path);
      this.#record(rule, path, escapePath(path));
    }
  }

  #addWildcard(rule: SourceRule, bare: string): void {
    this.#record(rule, `${bare}/*`, `${escapePath(bare)}/*`);
    // The original does not take `/a/*` to match `/a`. A real folder keeps its slash redirect.
    if (bare === "" || this.#isReal(rule, `${bare}/`) || this.#isReal(rule, `${bare}/*`)) return;
    this.#record(rule, bare, escapePath(bare));
  }

  /** Stores the rule under `key`, if it is plain and is what the tree answers for `path`. */
  #record(rule: SourceRule, path: string, key: string): void {
    if (!isRedirect(rule) || usesCaptures(rule) || this.#isReal(rule, path)) return;
    if (rule.secure !== undefined || passesOver(rule, path)) return;
    if (this.#order.firstMatch(rule.host, path) !== rule) return;
    const id = this.writer.addBlock(redirectEncoder(this.settings, rule.status)(rule.target));
    this.writer.addRedirect(prefixOf(rule) + key, id);
    this.claims.paths.add(prefixOf(rule) + key);
    if (rule.status === SLASH_STATUS) this.claims.blocks.set(rule.target, id);
  }

  /** Files and listings are never for one host. */
  #isReal({ host }: SourceRule, path: string): boolean {
    return host === "" && (holds(this.writer.files, path) || holds(this.writer.listings, path));
  }
}

function prefixOf({ host }: SourceRule): string {
  return host && `://${host}`;
}

function holds(paths: PathList, path: string): boolean {
  const forms = new Set([path, normalized(path), normalized(path, "NFD")]);
  return forms.values().some((form) => paths.has(form));
}
