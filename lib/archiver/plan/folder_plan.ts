// Decides at which paths the files of one folder are served.

import { CODINGS, IDENTITY } from "../../archive/schema.ts";
import { utf8 } from "../../bytes.ts";
import type { ImmutableNames } from "../immutable/names.ts";
import type { Settings } from "../options.ts";
import { bytesOfText } from "../paths.ts";
import type { CodedSource, Content } from "../prepare/messages.ts";
import { declaresImmutable, forbidsTransform, type HeaderRules } from "../rules/headers.ts";
import type { RuleFiles } from "../rules/rule_files.ts";
import type { SiteLinks } from "../sources/site_links.ts";
import { nameOf, type SiteFile, versionOf } from "../sources/source_file.ts";
import type { Folder } from "../sources/walk.ts";
import { addDecodedPaths } from "./decoded_paths.ts";

/** Something to archive. Paths are byte strings. */
export interface Item {
  source: Content;
  /** The paths that it is served at. */
  paths: string[];
  /** Set if it answers the unmatched paths below its folder. */
  fallback: Fallback | null;
  /** Set if the URL of its first path changes with its content. */
  immutable?: { family: string | null };
  /** Set if it is no HTML page, and its further paths may have to give way to rules. */
  weakAliases?: boolean;
  /** From this index on, its paths are the earlier ones with their escapes decoded. */
  decodedFrom?: number;
  /** The paths of the site that links lead to from its own, the last one first. */
  linked?: readonly string[];
  /** Set if it describes a set of tiles, by a path that the server completes. */
  isTileJson?: boolean;
}

/** What planning needs to know of a build. */
export interface PlanContext {
  settings: Settings;
  rules: RuleFiles;
  immutablesIn: ImmutableNames;
  /** Hears of a folder that has several fallback pages, the one that is used first. */
  onRivalFallbacks(folder: Folder, names: string[]): void;
  /** Hears that `--spa` has found its page. */
  onAppPage(): void;
}

/** What messages call an item's file; null for a listing. */
export function locationOf({ source }: Item): string | null {
  if (typeof source === "string") return source;
  if (source instanceof Uint8Array) return null;
  return "name" in source ? source.name : nameOf("file" in source ? source.file : source);
}

/** A wildcard path, and the path of the page whose headers it carries. */
export interface Fallback {
  path: string;
  page: string;
  status: number;
}

const INDEX_SUFFIXES = ["html", "htm", "xhtml", "xht", "txt", "json", "xml"];
const INDEX_NAMES = ["_index", "index"]
  .flatMap((stem) => INDEX_SUFFIXES.map((suffix) => `${stem}.${suffix}`));
/** The suffixes that a file is also served without, in order of precedence. */
export const STRIPPED_SUFFIXES = [".html", ".htm", ".xhtml", ".xht", ".txt"];
const HTML_NAME = /\.(html?|xhtml|xht)$/;
/**
 * Images and map tiles that may hold gzip, and are read only if that is their coding. A `.tar.gz` is
 * a download, and keeps its bytes.
 */
const GZIPPED_NAME = /\.(svgz|pbf|mvt|terrain|b3dm|i3dm|pnts|cmpt)$|\/\d+\.(geo|topo)json$/i;
const UNUSABLE_STEMS = ["", ".", "..", "*"];
const FALLBACK_NAME = /^(?:_(wildcard|200|404)\.[^.]+|(200|404)\.(?:html?|xhtml|xht))$/;
const FALLBACK_ORDER = ["wildcard", "200", "404"];

/** Where a file is served. */
interface Place extends Pick<Item, "paths" | "fallback" | "decodedFrom"> {
  name: string;
  /** Its own path, also if it is served only as a fallback. */
  page: string;
  hasAliases: boolean;
}

/** The paths whose rules decide a file's password. */
export function lockedPathsOf({ paths, fallback }: Pick<Item, "paths" | "fallback">): string[] {
  return fallback ? [...paths, fallback.page] : paths;
}

const fallbacksOf = ({ files }: Folder) =>
  files.filter((name) => FALLBACK_NAME.test(name)).sort((a, b) =>
    fallbackRank(a) - fallbackRank(b)
  );
const indexesOf = ({ files }: Folder) => INDEX_NAMES.filter((name) => files.includes(name));

/** Under `--spa`, the page that takes the place of the top folder's fallback pages. */
function appPageOf(folder: Folder, { spa }: Settings): string | undefined {
  return spa && folder.path === "/"
    ? indexesOf(folder).find((name) => HTML_NAME.test(name))
    : undefined;
}

function* placesIn(folder: Folder, settings: Settings): Generator<Place> {
  const base = bytesOfText(settings.base + folder.path);
  const { files } = folder;
  const fallbacks = fallbacksOf(folder);
  const unnamed = fallbacks.filter((name) => name[0] === "_");
  const [index] = indexesOf(folder);
  const app = appPageOf(folder, settings);
  let names: Set<string> | undefined;
  const isNamed = (name: string) => (names ??= new Set(files)).has(name) && !unnamed.includes(name);

  for (let i = 0; i < files.length; i++) {
    const name = files[i];
    const page = base + bytesOfText(name);
    const paths = unnamed.includes(name) ? [] : [page];
    if (paths.length > 0 && !settings.excludeStrip) {
      const suffix = strippedSuffix(files, i, isNamed);
      if (suffix) paths.push(page.slice(0, -suffix.length));
    }
    if (name === index && !settings.excludeIndex) paths.push(base);
    const fallback = name === (app ?? fallbacks[0])
      ? { path: `${base}*`, page, status: /^_?404/.test(name) ? 404 : 200 }
      : null;
    if (paths.length === 0 && !fallback) continue;
    const hasAliases = paths.length > 1;
    const decodedFrom = addDecodedPaths(paths, settings.base);
    yield { name, page, paths, fallback, hasAliases, decodedFrom };
  }
}

/** Settles the passwords of a folder's own paths, ahead of any link that leads there. */
export function noteLocks(folder: Folder, { settings, rules }: PlanContext): void {
  const { locks } = rules.headers;
  if (!locks.hasRules) return;
  for (const place of placesIn(folder, settings)) locks.ofFile(lockedPathsOf(place));
}

/** The items of a folder whose rule files have been taken out. */
export function* planFolder(
  folder: Folder,
  context: PlanContext,
  links: SiteLinks,
): Generator<Item> {
  const { settings, rules } = context;
  const base = bytesOfText(settings.base + folder.path);
  const fallbacks = fallbacksOf(folder);
  if (appPageOf(folder, settings)) context.onAppPage();
  else if (fallbacks.length > 1) context.onRivalFallbacks(folder, fallbacks);
  const { files } = folder;
  const immutables = context.immutablesIn(
    folder.path,
    files,
    settings.base,
    (name) => declaresImmutable(rules.headers, base + bytesOfText(name)),
  );
  const { locks } = rules.headers;
  const unlisted = new Set(fallbacks.filter((name) => name[0] === "_"));
  const linkedFrom = (name: string) =>
    locks.hasRules
      ? links.targetsOf(folder.path + name).map((path) => bytesOfText(settings.base + path))
      : undefined;

  for (const place of placesIn(folder, settings)) {
    const { name, page, paths, fallback, decodedFrom } = place;
    const linked = linkedFrom(name);
    locks.checkLetterCase(lockedPathsOf(place));
    if (settings.includeFolderListing && locks.hides(base, paths, linked)) unlisted.add(name);
    yield {
      source: sourceOf(
        folder.tree.file(folder, name),
        paths.length > 0 ? paths : [page],
        rules.headers,
      ),
      paths,
      fallback,
      immutable: paths[0] === page ? immutables.get(name) : undefined,
      weakAliases: rules.redirectCount > 0 && place.hasAliases && !HTML_NAME.test(name),
      decodedFrom,
      linked,
    };
  }
  if (settings.includeFolderListing) {
    const sizes = files.filter((name) => !unlisted.has(name))
      .map((name) => ({ name, size: versionOf(folder.tree.file(folder, name)).size }));
    const folders = folder.folders
      .filter((name) =>
        !locks.hides(base, [`${base}${bytesOfText(name)}/`], linkedFrom(`${name}/`))
      );
    const indexes = indexesOf(folder).filter((name) => !unlisted.has(name));
    yield { ...listingOf(base, sizes, folders, indexes), linked: linkedFrom("") };
  }
}

function sourceOf(file: SiteFile, paths: string[], headers: HeaderRules): SiteFile | CodedSource {
  const declared = headers.codingOf(paths);
  const coding = declared ?? (GZIPPED_NAME.test(paths[0]) ? CODINGS.indexOf("gzip") : IDENTITY);
  const verbatim = forbidsTransform(headers, paths);
  if (coding === IDENTITY && !verbatim) return file;
  return { file, coding, declared: declared !== undefined, verbatim };
}

function fallbackRank(name: string): number {
  const [, marked, plain] = FALLBACK_NAME.exec(name)!;
  const suffix = INDEX_SUFFIXES.indexOf(name.slice(name.lastIndexOf(".") + 1));
  const kind = 2 * FALLBACK_ORDER.indexOf(marked ?? plain) + (marked ? 0 : 1);
  return kind * (INDEX_SUFFIXES.length + 1) + (suffix < 0 ? INDEX_SUFFIXES.length : suffix);
}

/** The suffix that a file is also served without, unless another file has the better claim. */
function strippedSuffix(
  files: readonly string[],
  index: number,
  isNamed: (name: string) => boolean,
): string | undefined {
  const name = files[index];
  const suffix = STRIPPED_SUFFIXES.find((suffix) => name.endsWith(suffix));
  if (!suffix) return undefined;
  const stem = name.slice(0, -suffix.length);
  if (UNUSABLE_STEMS.includes(stem)) return undefined;
  // The names are sorted, so any with the same beginning are its neighbours.
  const before = index > 0 && files[index - 1].startsWith(stem);
  if (!before && !files[index + 1]?.startsWith(stem)) return suffix;
  const winner = ["", ...STRIPPED_SUFFIXES].find((other) => isNamed(stem + other));
  return winner === suffix ? suffix : undefined;
}

/** The listing of the folder that is served at `path`. */
export function listingOf(
  path: string,
  files: { name: string; size: number }[],
  folders: string[],
  indices: string[] = [],
): Item {
  const entries = [
    ...files.map(({ name, size }) => ({ name, type: "file", size: size || undefined })),
    ...folders.map((name) => ({ name, type: "folder" })),
  ].sort((a, b) => a.name < b.name ? -1 : 1);
  const unlessEmpty = <T>(list: T[]) => list.length > 0 ? list : undefined;
  const json = JSON.stringify({ entries: unlessEmpty(entries), indices: unlessEmpty(indices) });
  return { source: utf8(json), paths: [path], fallback: null };
}
