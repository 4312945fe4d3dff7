// Files that look like rule files, and would be served in place of being read. If one holds a
// password, its pages would be public, and so would the password.

import { quote } from "../../errors.ts";
import { BuildError, type Warn } from "../failure.ts";
import { readWhole, versionOf } from "../sources/source_file.ts";
import type { Folder } from "../sources/walk.ts";
import { rawLinesOf } from "./lines.ts";

/** As an editor, a download or a slip names one. A page about rule files is none. */
const LIKE_A_RULE_FILE = /^_+(headers?|redirects?)\b(?!.*\.(x?html?|md|rst|[cm]?[jt]sx?|map)\b)/i;
const LIKE_ONE_AT_THE_TOP = /^(headers|redirects)(\.txt)?$/i;
const LIKE_NETLIFY_TOML = /^netlify\.toml\b/i;
const PROTECTION =
  /^[^#]*(\b[Bb]asic[-_ ]?[Aa]uth[\w-]*["']?\s*[:=]|\bBASIC.AUTH\w*:|\bRole["']?\s*=)/;
const NETLIFY_RULES = /^\s*(\[\[\s*(redirects|headers)\s*\]\]|redirects\s*=)/;
/** A larger file is data that merely has such a name. */
const LARGEST_CHECKED = 64 << 20;

/** Whether the text of a rule file or a `netlify.toml` seems to put a password or a role on anything. */
export function speaksOfProtection(bytes: Uint8Array): boolean {
  return rawLinesOf(bytes).some((line) => /basic[-_ ]?auth|\broles?["']?\s*=/i.test(line));
}

/** What to check the files of a folder with. */
export interface UnreadOptions {
  /** The name of the file that a link leads to, or else the name itself. */
  realNameOf(name: string): string;
  /** Whether `--rules` names a file. */
  hasNetlifyRules: boolean;
  warn: Warn;
}

/** Throws if a file of the folder, whose rule files have been taken out, would leak a password. */
export function checkUnreadFiles(folder: Folder, options: UnreadOptions): void {
  const isTop = folder.path === "/";
  for (const name of folder.files) {
    const names = [name, options.realNameOf(name)];
    const isToml = isTop && names.some((each) => LIKE_NETLIFY_TOML.test(each));
    const isSuspect = isToml || names.some((each) => LIKE_A_RULE_FILE.test(each)) ||
      (isTop && LIKE_ONE_AT_THE_TOP.test(name));
    if (!isSuspect) continue;
    const file = versionOf(folder.tree.file(folder, name));
    if (file.size > LARGEST_CHECKED) continue;
    const lines = rawLinesOf(readWhole(file));
    const location = quote(folder.location + name);
    if (lines.some((line) => PROTECTION.test(line))) {
      const remedy = isToml ? `add --rules ${location}` : "name it exactly _headers or _redirects";
      throw new BuildError(
        `${location} has passwords or roles, and would be served as a file; ${remedy}, or leave it out`,
      );
    }
    const isUnused = isToml && name === "netlify.toml" && !options.hasNetlifyRules;
    if (isUnused && lines.some((line) => NETLIFY_RULES.test(line))) {
      options.warn(`${location} has rules that are not in use; add --rules ${location}`);
    }
  }
}
