import { quote } from "../../errors.ts";
import { BuildError, type Warn } from "../failure.ts";
import type { Pacer } from "../pacer.ts";
import { readWhole } from "../source_file.ts";
import type { Folder } from "../walk.ts";
import { readHeaderFile } from "./header_file.ts";
import { HeaderRules } from "./headers.ts";
import { linesOf, rawLinesOf } from "./lines.ts";
import { parseRedirect, type SourceRule } from "./redirects.ts";
import { closingGates } from "./roles.ts";

const HEADERS_NAME = "_headers";
/** The files that are read as rules, and not served. */
export const RULE_FILE_NAMES = [HEADERS_NAME, "_redirects", "_redirects.txt"];
const NETLIFY_NAME = "netlify.toml";
const PROTECTION = /^[^#]*\b([Bb]asic-[Aa]uth|Role)["']?\s*=/;

/** The rules of all rule files met so far. */
export class RuleFiles {
  readonly headers: HeaderRules;
  readonly #redirects: SourceRule[] = [];
  /** Null unless there is a `--rules` file. */
  #netlifyRedirects: SourceRule[] | null = null;

  /** `base` is the site's prefix: empty, or like `/docs`. `password` is for the whole site. */
  constructor(readonly warn: Warn, readonly base: string, password?: string) {
    this.headers = new HeaderRules(base, password);
  }

  get redirectCount(): number {
    return this.#redirects.length + (this.#netlifyRedirects?.length ?? 0);
  }

  /** All redirects and rewrites. As on Netlify, those of `netlify.toml` come last. */
  redirects(): SourceRule[] {
    return this.#redirects.concat(this.#netlifyRedirects ?? []);
  }

  /** Reads the file that `--rules` names. */
  async readNetlifyToml(path: string, bytes: Uint8Array): Promise<void> {
    const { readNetlifyToml } = await import("./netlify_toml.ts");
    this.#netlifyRedirects = readNetlifyToml(path, bytes, this.headers, this.warn);
  }

  /** Reads a folder's rule files, and takes them out of its files, so that they are not served. */
  async takeFrom(folder: Folder, pacer: Pacer): Promise<void> {
    if (folder.path === "/") this.#noticeNetlifyToml(folder);
    for (const name of RULE_FILE_NAMES) {
      const index = folder.files.indexOf(name);
      if (index < 0) continue;
      folder.files.splice(index, 1);
      const location = folder.location + name;
      const bytes = readWhole(folder.tree.file(folder, name));
      const file = { bytes, location, folder: folder.path };
      if (name === HEADERS_NAME) {
        readHeaderFile(file, this.headers, this.warn);
        continue;
      }
      for (const line of linesOf(file)) {
        const parse = () => parseRedirect(line, folder.path, this.base);
        const rule = closingGates({ ...line, folder: folder.path }, this.headers, this.warn, parse);
        if (rule) this.#redirects.push(rule);
        if (pacer.due()) await pacer.pause();
      }
    }
  }

  #noticeNetlifyToml(folder: Folder): void {
    if (!folder.files.includes(NETLIFY_NAME)) return;
    const location = folder.location + NETLIFY_NAME;
    const lines = rawLinesOf(readWhole(folder.tree.file(folder, NETLIFY_NAME)));
    if (lines.some((line) => PROTECTION.test(line))) {
      throw new BuildError(
        `${quote(location)} has passwords or roles, and would be served as a file; ` +
          `add --rules ${quote(location)}, or leave it out`,
      );
    }
    if (this.#netlifyRedirects !== null) return;
    if (!lines.some((line) => /^\s*(\[\[\s*(redirects|headers)\s*\]\]|redirects\s*=)/.test(line))) {
      return;
    }
    this.warn(`${quote(location)} has rules that are not in use; add --rules ${quote(location)}`);
  }
}
