// Cloudflare's `.assetsignore`: the files of a folder that are not to be published, written as for Git.

import { rawLinesOf } from "../rules/lines.ts";
import { RULE_FILE_NAMES } from "../rules/names.ts";
import type { Filter } from "./ignore.ts";
import { readWhole, type SiteFile } from "./source_file.ts";

/** Its name, in the top folder. */
export const ASSETS_IGNORE = ".assetsignore";

/** `filter`, and what such a file leaves out. */
export async function withAssetsIgnore(filter: Filter, file: SiteFile): Promise<Filter> {
  const { default: ignore } = await import("ignore");
  const lines = rawLinesOf(readWhole(file))
    .map((line) => line.replaceAll("\x1a", "").replaceAll("\ufeff", "").trimStart().normalize());
  const ignored = ignore({ allowRelativePaths: true }).add(lines);
  return (parent, name, isFolder, parentIgnored) => {
    // People list these so that they are not served. They must still be read.
    const isRuleFile = !isFolder && RULE_FILE_NAMES.includes(name);
    const path = (parent.slice(1) + name).normalize() + (isFolder ? "/" : "");
    return !isRuleFile && ignored.ignores(path)
      ? "exclude"
      : filter(parent, name, isFolder, parentIgnored);
  };
}
