// The records that follow the files: the rule tree, and the `r:` records of rules and of slashes.

import { encodeBlock, MAX_INLINE_VALUE } from "../archive/header_block.ts";
import type { ArchiveWriter } from "../archive/writer.ts";
import { quote } from "../errors.ts";
import { redirectEncoder, redirectFields } from "./blocks.ts";
import type { Warn } from "./failure.ts";
import type { Settings } from "./options.ts";
import type { Pacer } from "./pacer.ts";
import { escapePath, normalized, twinOf, unescapePath } from "./paths.ts";
import { RuleOrder } from "./rules/order.ts";
import { isRedirect, type SourceRule, usesCaptures } from "./rules/redirects.ts";

const SLASH_STATUS = 308;

/** Adds an archive's redirects, once all its files are there. */
export class RedirectRecords {
  /** The paths that exact rules answer, and the keys that rules were given. */
  readonly #claimed = new Set<string>();
  /** The ids of rules' blocks that a slash redirect could repeat, by their location. */
  readonly #permanentBlocks = new Map<string, number>();

  constructor(readonly writer: ArchiveWriter, readonly settings: Settings, readonly pacer: Pacer) {}

  /** Adds all rules to the tree, and those that the original can serve as records too. */
  async addRules(rules: readonly SourceRule[], warn: Warn): Promise<void> {
    if (rules.length === 0) return;
    const order = new RuleOrder<SourceRule>();
    for (const rule of rules) {
      if (this.pacer.due()) await this.pacer.pause();
      if (!isRedirect(rule) && !usesCaptures(rule)) this.#findPage(rule, warn);
      const same = order.add(rule);
      const differs = same && (same.target !== rule.target || same.status !== rule.status);
      if (differs && (same.forced || !rule.forced)) {
        warn(`${rule.origin}: never used, because ${same.origin} matches the same paths`);
      }
    }
    const sorted = order.sorted();
    this.writer.addRuleTree(
      sorted,
      this.writer.addBlock(encodeBlock(redirectFields(this.settings))),
    );
    for (const rule of sorted) {
      if (this.pacer.due()) await this.pacer.pause();
      if (rule.splatPrefix || !rule.segments.every((part) => typeof part === "string")) continue;
      this.#addPlainRule(rule, rule.segments, order);
    }
  }

  /** Gives each path's twin, with or without a last slash, a redirect to it. */
  async addSlashRedirects(): Promise<void> {
    const { files, listings } = this.writer;
    const encode = redirectEncoder(this.settings, SLASH_STATUS);
    const add = (path: string) => {
      const twin = twinOf(path);
      if (twin === "" || files.has(twin) || listings.has(twin)) return;
      if (this.#claimed.size > 0 && this.#claimed.has(normalized(twin))) return;
      const location = escapePath(path);
      if (location.length > MAX_INLINE_VALUE) return;
      const id = this.#permanentBlocks.get(location) ??
        this.writer.addUniqueBlock(encode(location));
      this.writer.addRedirect(twin, id);
    };
    for (const path of files) {
      if (this.pacer.due()) await this.pacer.pause();
      if (!path.endsWith("/*")) add(path);
      else if (!files.has(path.slice(0, -1)) && !listings.has(path.slice(0, -1))) {
        add(path.slice(0, -1));
      }
    }
    for (const path of listings) if (!files.has(path)) add(path);
  }

  #addPlainRule(rule: SourceRule, segments: string[], order: RuleOrder<SourceRule>): void {
    const host = rule.host && `://${rule.host}`;
    const bare = segments.map((segment) => `/${segment}`).join("");
    const exact = rule.splatPrefix === null;
    const recordable = isRedirect(rule) && !usesCaptures(rule);
    const record = (path: string, key: string) => {
      if (!recordable || this.#isReal(host + path)) return;
      if (order.firstMatch(rule.host, path) !== rule) return;
      const id = this.writer.addBlock(redirectEncoder(this.settings, rule.status)(rule.target));
      if (rule.status === SLASH_STATUS) this.#permanentBlocks.set(rule.target, id);
      this.writer.addRedirect(host + key, id);
      this.#claimed.add(host + key);
    };

    if (exact) {
      for (const path of [bare, `${bare}/`]) {
        if (path === "" || rule.lastSlash === !path.endsWith("/")) continue;
        this.#claimed.add(host + path);
        record(path, escapePath(path));
      }
    } else if (rule.lastSlash === null) {
      record(`${bare}/*`, `${escapePath(bare)}/*`);
      // The original does not take `/a/*` to match `/a`. A real folder keeps its slash redirect.
      const folderIsReal = this.#isReal(`${host}${bare}/`) || this.#isReal(`${host}${bare}/*`);
      if (bare !== "" && !folderIsReal) record(bare, escapePath(bare));
    }
  }

  /** Checks the page that a rule serves, and forgives a last slash too many or too few. */
  #findPage(rule: SourceRule, warn: Warn): void {
    const [target] = rule.target.split(/[?#]/);
    const exists = (url: string) => this.#isIn(this.writer.files, unescapePath(url));
    if (exists(target)) return;
    if (exists(twinOf(target))) rule.target = twinOf(target);
    else warn(`${rule.origin}: the site has no file ${quote(target)} to serve`);
  }

  #isReal(path: string): boolean {
    return this.#isIn(this.writer.files, path) || this.#isIn(this.writer.listings, path);
  }

  #isIn(paths: ReadonlySet<string>, path: string): boolean {
    return paths.has(path) || paths.has(normalized(path)) || paths.has(normalized(path, "NFD"));
  }
}
