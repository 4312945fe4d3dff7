// What a finished archive shows of a wrong upload, and how it differs from the release before.

import type { Archive } from "../../../archive/reader.ts";
import { filePathsOf, recordsOf } from "../../../archive/records.ts";
import { decodeRuleNode, isProxy, RULE_KEY_PREFIX } from "../../../archive/rule_tree.ts";
import { quote } from "../../../errors.ts";
import { diff } from "../../../inspect/diff.ts";
import { hasPage } from "../../../inspect/has_page.ts";
import { splitUrl, textOf } from "../../../url_text.ts";
import type { Changes } from "../../publishing_protocol.ts";

/** A dry run lists this many paths of each kind. */
const MOST_LISTED = 1000;
const MOST_PROXIED_HOSTS = 100;
/** Where the common generators put the site that they build. */
const OUTPUT_FOLDER = /(^|\/)(browser|dist|build|public|_site|site|out|wwwroot|html)\/$/;

/** Warns if the page `home` is 404, and was not before or seems to lie in a folder. */
export async function missingHomeWarnings(
  archive: Archive,
  before: Archive | undefined,
  home: string,
): Promise<string[]> {
  if (await hasPage(archive, home) || (before && !await hasPage(before, home))) return [];
  const folder = likelyFolder(archive, home);
  if (!folder && !before) return [];
  const remedy = folder ? `; if the site is the folder ${quote(folder)}, deploy only that` : "";
  return [`The site has no index.html at its top, so ${home} answers 404${remedy}`];
}

/** Of the folders that have an index, the one that is named like a build's, or else the highest. */
function likelyFolder(archive: Archive, home: string): string | undefined {
  const rankOf = (folder: string) =>
    folder.split("/").length + (OUTPUT_FOLDER.test(folder) ? 0 : 2.5);
  let best: string | undefined;
  for (const path of filePathsOf(archive)) {
    if (!path.endsWith("/index.html")) continue;
    const folder = textOf(path).slice(home.length, -"index.html".length);
    if (best === undefined || rankOf(folder) < rankOf(best)) best = folder;
  }
  return best;
}

/** The hosts that proxy rules name, unless that depends on the request. */
export function proxiedHostsOf(archive: Archive): string[] {
  const hosts = new Set<string>();
  for (const { key, position, length } of archive.features.rules ? recordsOf(archive) : []) {
    if (!key.startsWith(RULE_KEY_PREFIX)) continue;
    const { exact, splat } = decodeRuleNode(archive.cdb.read(position, length));
    for (const { target } of [...exact, ...splat].filter(isProxy)) {
      const host = splitUrl(target).authority.toLowerCase().replace(/:splat$/, "");
      if (hosts.size < MOST_PROXIED_HOSTS && !/:[a-z_]/.test(host)) hosts.add(host);
    }
  }
  return [...hosts];
}

/** What visitors would notice if `archive` took the place of `before`. */
export async function changesOf(archive: Archive, before: Archive | undefined): Promise<Changes> {
  const { added, changed, removed, rulesChanged } = await diff(archive, before);
  return {
    added: added.slice(0, MOST_LISTED),
    changed: changed.slice(0, MOST_LISTED),
    removed: removed.slice(0, MOST_LISTED),
    counts: { added: added.length, changed: changed.length, removed: removed.length },
    rulesChanged,
  };
}
