// Which files stay out of an archive.

import { quote, reasonOf, UsageError } from "../../errors.ts";
import { RULE_FILE_NAMES } from "../rules/names.ts";

const IGNORED_NAME = /^\.(?!well-known$)|#|(?:~|\.log|\.tmp|\.temp|\.lock|^Thumbs\.db)$/;

/** Whether an entry is the code that Cloudflare runs on its servers, or says when to. */
export function isServerCode(parent: string, name: string): boolean {
  return parent === "/" && /^(_worker\.js(\.map)?|_routes\.json)$/.test(name);
}

const isIgnored = (parent: string, name: string) =>
  IGNORED_NAME.test(name) || isServerCode(parent, name);

/**
 * `ignore` is by the default rules, and `exclude` by the user's. `search` is for an ignored folder
 * in which `--include` names something.
 */
export type Verdict = "keep" | "ignore" | "exclude" | "search";

/** Judges an entry of the folder `parent`, which is written `/` or `/a/b/`. */
export type Filter = (
  parent: string,
  name: string,
  isFolder: boolean,
  parentIgnored: boolean,
) => Verdict;

/** A compiled glob. Paths are text with no first slash. */
export interface Glob {
  matches(path: string, name: string, isFolder: boolean): boolean;
  /** The folders that it spells out before its first wildcard. */
  base: string;
  /** Whether it ends in this very name, and in no wildcard. */
  spellsOut(name: string): boolean;
}

/** The default rules, overridden by `include`, which `exclude` overrides in turn. */
export async function createFilter(
  include: readonly string[] = [],
  exclude: readonly string[] = [],
): Promise<Filter> {
  if (include.length + exclude.length === 0) {
    return (parent, name) => isIgnored(parent, name) ? "ignore" : "keep";
  }
  const included = await compileGlobs("--include", include);
  const excluded = await compileGlobs("--exclude", exclude);
  return (parent, rawName, isFolder, parentIgnored) => {
    const name = rawName.normalize();
    const path = parent.slice(1).normalize() + name;
    // Were a rule file to go by accident, the pages behind its passwords would be public.
    const isRuleFile = !isFolder && RULE_FILE_NAMES.includes(name);
    const excludes = (glob: Glob) =>
      glob.matches(path, name, isFolder) && (!isRuleFile || glob.spellsOut(name));
    if (excluded.some(excludes)) return "exclude";
    if (isRuleFile || (!parentIgnored && !isIgnored(parent, name))) return "keep";
    if (included.some((glob) => glob.matches(path, name, isFolder))) return "keep";
    const leadsThere = ({ base }: Glob) =>
      base.startsWith(`${path}/`) || (parentIgnored && base !== "/" && path.startsWith(base));
    return isFolder && included.some(leadsThere) ? "search" : "ignore";
  };
}

/** Whether `test` holds for the file at `path`, such as `/a/b.js`, or for a folder above it. */
export function someAlong(
  path: string,
  test: (parent: string, name: string, isFolder: boolean) => boolean,
): boolean {
  const names = path.split("/").slice(1);
  return names.some((name, i) =>
    test(["", ...names.slice(0, i), ""].join("/"), name, i < names.length - 1)
  );
}

/** As in `.gitignore`: a glob with no slash matches a name anywhere, and a last slash a folder. */
export async function compileGlobs(flag: string, patterns: readonly string[]): Promise<Glob[]> {
  const { default: picomatch } = await import("picomatch");
  return patterns.map((pattern) => {
    const foldersOnly = pattern.endsWith("/");
    const anchored = pattern.slice(0, -1).includes("/");
    const glob = pattern.normalize().replace(/^\.?\/|\/$/g, "");
    try {
      const test = picomatch(glob, { dot: true, nonegate: true, noextglob: true });
      return {
        matches: (path, name, isFolder) =>
          (isFolder || !foldersOnly) && test(anchored ? path : name),
        base: `${anchored ? picomatch.scan(glob).base : ""}/`,
        spellsOut: (name) => glob.split("/").at(-1)!.split(/[{,}]/).includes(name),
      };
    } catch (error) {
      throw new UsageError(`${flag} takes a glob, not ${quote(pattern)}: ${reasonOf(error)}`);
    }
  });
}
