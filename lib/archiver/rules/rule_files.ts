import { quote } from "../../errors.ts";
import type { Warn } from "../failure.ts";
import { checkRuleLimit } from "../limits.ts";
import type { Settings } from "../options.ts";
import type { Pacer } from "../pacer.ts";
import type { SiteLinks } from "../sources/site_links.ts";
import { readWhole, versionOf } from "../sources/source_file.ts";
import type { Folder } from "../sources/walk.ts";
import { readHeaderFile } from "./header_file.ts";
import { withoutComment } from "./header_lines.ts";
import { HeaderRules } from "./headers.ts";
import { linesOf, type RuleFile } from "./lines.ts";
import { HEADERS_NAME, NETLIFY_TOML, RULE_FILE_NAMES } from "./names.ts";
import { cannotProtect, hasPasswordAfterText, namesPassword } from "./passwords.ts";
import { parseRedirect, type SourceRule, warnOfProxy } from "./redirects.ts";
import { closingGates } from "./roles.ts";
import { checkUnreadFiles, speaksOfProtection } from "./unread_files.ts";

/** The rules of all rule files met so far. */
export class RuleFiles {
  readonly headers: HeaderRules;
  readonly #redirects: SourceRule[] = [];
  /** Null unless there is a `--rules` file. */
  #netlifyRedirects: SourceRule[] | null = null;
  /** The paths of the files that have been read. */
  readonly #read = new Set<string>();
  #bytes = 0;

  constructor(readonly warn: Warn, { base, password, limits }: Settings) {
    this.headers = new HeaderRules(base, password, limits !== undefined);
  }

  get redirectCount(): number {
    return this.#redirects.length + (this.#netlifyRedirects?.length ?? 0);
  }

  /** All redirects and rewrites. As on Netlify, the rules of `netlify.toml` come last. */
  redirects(): SourceRule[] {
    return this.#redirects.concat(this.#netlifyRedirects ?? []);
  }

  /** Reads the file that `--rules` names, or that an upload has at its top. */
  async readNetlifyToml(path: string, bytes: Uint8Array, isNamed = true): Promise<void> {
    this.#count(bytes.length, path);
    const { readNetlifyToml } = await import("./netlify_toml.ts");
    this.#netlifyRedirects = readNetlifyToml(path, bytes, this.headers, this.warn, isNamed);
    if (this.headers.isBounded) checkRuleLimit("redirects", this.redirectCount, quote(path));
  }

  /**
   * Reads a folder's rule files, unless it has before, and takes them out of its files, so that they
   * are not served.
   */
  async takeFrom(folder: Folder, links: SiteLinks, pacer: Pacer): Promise<void> {
    for (const name of RULE_FILE_NAMES) {
      const index = folder.files.indexOf(name);
      if (index < 0) continue;
      folder.files.splice(index, 1);
      if (this.#read.has(folder.path + name)) continue;
      this.#read.add(folder.path + name);
      const [location, source] = [folder.location + name, folder.tree.file(folder, name)];
      this.#count(versionOf(source).size, location);
      const file = { bytes: readWhole(source), location, folder: folder.path };
      if (name === HEADERS_NAME) readHeaderFile(file, this.headers, this.warn);
      else await this.#readRedirects(file, pacer);
    }
    if (folder.path === "/" && this.headers.isBounded) await this.#takeNetlifyToml(folder);
    checkUnreadFiles(folder, {
      realNameOf: (name) => links.targetsOf(folder.path + name)[0]?.replace(/^.*\//s, "") ?? name,
      hasNetlifyRules: this.#netlifyRedirects !== null,
      warn: this.warn,
    });
  }

  /** Whoever uploads with curl has no `--rules` to give. */
  async #takeNetlifyToml(top: Folder): Promise<void> {
    const index = top.files.indexOf(NETLIFY_TOML);
    if (index < 0) return;
    const location = top.location + NETLIFY_TOML;
    const bytes = readWhole(top.tree.file(top, NETLIFY_TOML));
    const isRival = this.#netlifyRedirects !== null && !this.#read.has(NETLIFY_TOML);
    if (isRival && speaksOfProtection(bytes)) {
      throw cannotProtect(quote(location), "other rules were named in its place");
    }
    top.files.splice(index, 1);
    if (isRival) this.warn(`${quote(location)} is not in use, since other rules were named`);
    else if (this.#netlifyRedirects === null) await this.readNetlifyToml(location, bytes, false);
    if (!isRival) this.#read.add(NETLIFY_TOML);
  }

  async #readRedirects(file: RuleFile, pacer: Pacer): Promise<void> {
    const { folder } = file;
    const { headers } = this;
    for (const line of linesOf(file)) {
      if (namesPassword(line.text) || hasPasswordAfterText(withoutComment(line.text))) {
        throw cannotProtect(line.origin, "Basic-Auth is read only in _headers");
      }
      const parse = () => parseRedirect(line, folder, headers.base);
      const rule = closingGates({ ...line, folder }, headers, this.warn, parse);
      if (rule) this.#redirects.push(rule);
      if (rule && !headers.isBounded) warnOfProxy(rule, this.warn);
      if (headers.isBounded) checkRuleLimit("redirects", this.redirectCount, line.origin);
      if (pacer.due()) await pacer.pause();
    }
  }

  #count(bytes: number, location: string): void {
    if (this.headers.isBounded) checkRuleLimit("fileBytes", this.#bytes += bytes, quote(location));
  }
}
