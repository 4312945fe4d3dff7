// Finds the files of a site, in an order that depends on their names alone.

import { dirname } from "node:path";
import { quote } from "../../errors.ts";
import { cannotRead, type Warn } from "../failure.ts";
import type { Pacer } from "../pacer.ts";
import { ASSETS_IGNORE, withAssetsIgnore } from "./assets_ignore.ts";
import type { Filter } from "./ignore.ts";
import type { SiteFile } from "./source_file.ts";

/** Where a folder is. Both paths have a last separator. */
export interface Place {
  /** As the user would name it. */
  location: string;
  /** With links resolved. */
  realPath: string;
}

/** Where a link leads; or why it is skipped; or the error that it is, unless it is left out. */
export interface LinkTarget {
  realPath?: string;
  /** Where it leads in one step, which may be to another link. Unset if its text does not tell. */
  nextPath?: string;
  info?: { isFile: boolean; isDirectory: boolean };
  problem?: string;
  refusal?: Error;
}

/** Whether a link's text climbs out of a name, which may itself be a link. */
export function climbsAfterName(text: string): boolean {
  return /[^./\\][/\\]+\.\.([/\\]|$)/.test(text);
}

/** The folders, files and links of the file system, a zip or a tar. */
export interface Tree {
  readonly root: Place;
  readonly separator: string;
  entries(folder: Place): Iterable<Deno.DirEntry>;
  followLink(folder: Place, name: string): LinkTarget;
  has(folder: Place, name: string): boolean;
  file(folder: Place, name: string): SiteFile;
}

/** An entry that the filter left out. */
export interface IgnoredEntry {
  /** The folder that holds it, as `/` or `/a/b/`. */
  parent: string;
  /** Where that folder is. */
  place: Place;
  name: string;
  isFolder: boolean;
}

/** A folder of the site, with what is to be archived of it. */
export interface Folder extends Place {
  tree: Tree;
  /** Where it is served, as text: `/` or `/a/b/`. */
  path: string;
  /** Sorted names. */
  files: string[];
  folders: string[];
}

/** What a walk needs. */
export interface WalkOptions {
  filter: Filter;
  /** Whether a real path is a file that the build itself reads or writes. */
  isOwnFile(realPath: string): boolean;
  /** The real folders that hold such files. */
  ownFolders: readonly string[];
  /** `tree` is there if the entry can be looked into. */
  onIgnored(entry: IgnoredEntry, tree?: Tree): void;
  /** Hears of each link that is followed. `path` is where it is served, like `/a/b`. */
  onLink?(path: string, location: string, target: LinkTarget): void;
  warn: Warn;
  pacer: Pacer;
}

interface Visit extends Place {
  name: string;
  path: string;
  ignored: boolean;
  parent: Visit | null;
}

/** Yields each folder of `tree`, a parent before its children. Links are followed. */
export async function* walk(tree: Tree, given: WalkOptions): AsyncGenerator<Folder> {
  const options = { ...given };
  if (tree.has(tree.root, ASSETS_IGNORE)) {
    options.filter = await withAssetsIgnore(given.filter, tree.file(tree.root, ASSETS_IGNORE));
  }
  const stack: Visit[] = [{ ...tree.root, name: "", path: "/", ignored: false, parent: null }];
  for (let visit; (visit = stack.pop());) {
    const { files, children } = await readFolder(tree, visit, options);
    const { path, location, realPath } = visit;
    yield { tree, path, location, realPath, files, folders: children.map((child) => child.name) };
    for (const child of children.reverse()) stack.push(child);
  }
}

async function readFolder(tree: Tree, visit: Visit, options: WalkOptions) {
  const sep = tree.separator;
  const withSeparator = (path: string) => path.endsWith(sep) ? path : path + sep;
  const { filter, isOwnFile, ownFolders, onIgnored, warn, pacer } = options;
  const holdsOwnFiles = ownFolders.includes(dirname(`${visit.realPath}x`));
  const files: string[] = [];
  const children: Visit[] = [];
  for (const entry of await sortedEntries(tree, visit, pacer)) {
    if (pacer.due()) await pacer.pause();
    const { name } = entry;
    const target = entry.isSymlink ? tree.followLink(visit, name) : undefined;
    const realPath = target?.realPath ?? visit.realPath + name;
    if ((holdsOwnFiles || target) && isOwnFile(realPath)) continue;

    const { isFile, isDirectory } = target?.info ?? entry;
    const verdict = filter(visit.path, name, isDirectory, visit.ignored);
    if (verdict === "ignore" || verdict === "exclude") {
      onIgnored({ parent: visit.path, place: visit, name, isFolder: isDirectory }, tree);
      continue;
    }
    if (target?.refusal) throw target.refusal;
    const problem = target?.problem ?? nameProblem(tree, visit, name) ??
      (isDirectory ? loopProblem(visit, withSeparator(realPath)) : undefined) ??
      (isFile || isDirectory ? undefined : "it is a socket, a pipe or a device");
    if (target && !problem) options.onLink?.(visit.path + name, visit.location + name, target);
    if (problem) warn(`Skipped ${quote(visit.location + name)}: ${problem}`);
    else if (isFile) files.push(name);
    else {
      children.push({
        name,
        path: `${visit.path}${name}/`,
        location: visit.location + name + sep,
        realPath: withSeparator(realPath),
        ignored: verdict === "search",
        parent: visit,
      });
    }
  }
  return { files, children };
}

async function sortedEntries(tree: Tree, folder: Place, pacer: Pacer): Promise<Deno.DirEntry[]> {
  const { location } = folder;
  const entries: Deno.DirEntry[] = [];
  try {
    for (const entry of tree.entries(folder)) {
      entries.push(entry);
      if (pacer.due()) await pacer.pause();
    }
  } catch (error) {
    throw cannotRead(location.length > 1 ? location.slice(0, -1) : location, error);
  }
  return entries.sort((a, b) => a.name < b.name ? -1 : 1);
}

function nameProblem(tree: Tree, parent: Visit, name: string): string | undefined {
  if (name === "*") return "an archive would take that name for a wildcard";
  if (name.includes("\n")) return "an archive cannot hold a name with a newline";
  if (name === "__" && parent.path === "/") return "the server keeps /__/ for its own pages";
  // Deno replaces the bytes that it cannot decode, so the name that it gives opens nothing.
  if (name.includes("\ufffd") && !tree.has(parent, name)) return "its name is not UTF-8";
}

function loopProblem(parent: Visit, realPath: string): string | undefined {
  for (let above: Visit | null = parent; above; above = above.parent) {
    if (above.realPath.startsWith(realPath)) return "the link leads to a folder that holds it";
  }
}
