// Which files `--immutable` names, and which of them are versions of one another.

import { compileGlobs, someAlong } from "../sources/ignore.ts";
import { hashedNames, isAsset, withoutHash } from "./hashed_names.ts";

/**
 * The immutable ones of a folder's files, by name. `folder` is like `/a/`, and lacks `base`.
 * `isDeclared` says whether the site's own headers call a file so.
 */
export type ImmutableNames = (
  folder: string,
  names: readonly string[],
  base: string,
  isDeclared?: (name: string) => boolean,
) => ReadonlyMap<string, { family: string | null }>;

const AUTO = "auto";
const NONE: ReturnType<ImmutableNames> = new Map();
const SCRIPT_STYLE_OR_WASM = /\.([cm]?js|css|wasm)(\.(br|gz|zst))?$/i;
/** A version or a hash in a path, such as `3.5.1`, `v2` or `a1b2c3`. */
const NUMBERED_WORD = /[A-Za-z]*\d[A-Za-z\d]*(\.\d[A-Za-z\d]*)*/g;
const MAX_FAMILY_LENGTH = 1024;

/** Compiles the values of `--immutable`. */
export async function compileImmutableNames(patterns: readonly string[]): Promise<ImmutableNames> {
  if (patterns.length === 0) return () => NONE;
  const globs = await compileGlobs("--immutable", patterns.filter((pattern) => pattern !== AUTO));
  const isNamed = (path: string) =>
    globs.length > 0 &&
    someAlong(path.normalize(), (parent, name, isFolder) =>
      globs.some((glob) =>
        glob.matches(parent.slice(1) + name, name, isFolder)
      ));
  return (folder, names, base, isDeclared) => {
    const hashed = new Set(hashedNames(folder, names));
    // A page that has been deleted must go, whatever its headers were.
    const isFound = (name: string) => hashed.has(name) || (isAsset(name) && isDeclared?.(name));
    const chosen = names
      .filter((name) => (patterns.includes(AUTO) && isFound(name)) || isNamed(folder + name));
    return new Map(chosen.map((name) => [name, { family: familyOf(base, folder, name, hashed) }]));
  };
}

/** The URL pattern that a file's other versions match; null if it is no use as their dictionary. */
function familyOf(base: string, folder: string, name: string, hashed: Set<string>): string | null {
  if (!SCRIPT_STYLE_OR_WASM.test(name)) return null;
  const path = folder + name;
  const byHash = folder + withoutHash(name);
  // In `/3.5/jquery-carousel.js` the version changes, and the eight letters are no hash.
  const trustHash = byHash !== path && (hashed.has(name) || !/\d/.test(folder));
  const pattern = trustHash ? byHash : path.replace(NUMBERED_WORD, "*");
  // A name that is all hash does not tell which file it succeeds.
  if (pattern === path || /\/\*\.[^/]*$/.test(pattern) && pattern.startsWith(folder)) return null;
  // A wildcard in the place of other characters spares escaping them for URLs, patterns and headers.
  const family = (base + pattern).replace(/[^-\w.~/]+/g, "*");
  return family.length <= MAX_FAMILY_LENGTH ? family : null;
}
