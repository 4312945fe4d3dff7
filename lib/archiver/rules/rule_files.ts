import { reading, type Warn } from "../failure.ts";
import type { Pacer } from "../pacer.ts";
import type { Folder } from "../walk.ts";
import { HeaderRules } from "./headers.ts";
import { linesOf, parseLine } from "./lines.ts";
import { parseRedirect, type SourceRule } from "./redirects.ts";

const HEADERS_NAME = "_headers";
const RULE_FILE_NAMES = [HEADERS_NAME, "_redirects", "_redirects.txt"];

/** The rules of all `_redirects` and `_headers` files met so far. */
export class RuleFiles {
  readonly redirects: SourceRule[] = [];
  readonly headers = new HeaderRules();

  constructor(readonly warn: Warn) {}

  /** Reads a folder's rule files, and takes them out of its files, so that they are not served. */
  async takeFrom(folder: Folder, pacer: Pacer): Promise<void> {
    for (const name of RULE_FILE_NAMES) {
      const index = folder.files.indexOf(name);
      if (index < 0) continue;
      folder.files.splice(index, 1);
      const location = folder.location + name;
      const bytes = reading(location, () => Deno.readFileSync(location));
      const file = { bytes, location, folder: folder.path };
      if (name === HEADERS_NAME) {
        this.headers.read(file, this.warn);
        continue;
      }
      for (const line of linesOf(file)) {
        const rule = parseLine(line, this.warn, () => parseRedirect(line, folder.path));
        if (rule) this.redirects.push(rule);
        if (pacer.due()) await pacer.pause();
      }
    }
  }
}
