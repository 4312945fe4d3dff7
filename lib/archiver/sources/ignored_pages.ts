// The ignore rules are meant for litter, but a generator may give a real page such a name: the tag
// `.net`, or the chapter `C#`. Those must not go missing in silence.

import { quote } from "../../errors.ts";
import type { Warn } from "../failure.ts";
import type { Filter } from "./ignore.ts";
import type { IgnoredEntry, Place, Tree } from "./walk.ts";

/** Not Emacs's locks, and not the `._` files of macOS. */
const PAGE_NAME = /^(?!\.[#_]).*\.(html?|xhtml)$/i;
/** Tools keep these beside a site's files, and the pages in them are not the site's. */
const TOOL_FOLDER =
  /^\.(git|github|gitlab|hg|svn|idea|vscode|venv|tox|cache|.*[-_]cache|te?mp|next|nuxt|output|astro|svelte-kit|docusaurus|vite|vitepress|vuepress|storybook|netlify|vercel|wrangler|yarn|Trash.*)$/;
/** Where Kubernetes keeps the files of a volume, which are served through the links beside it. */
const VOLUME_FOLDER = /^\.\.(data(_tmp)?|\d{4}(_\d\d){5}\.\d+)$/;
/** The search of one ignored folder ends after this many entries. */
const MAX_ENTRIES = 5000;

/** The glob for just this path, as one would type it into a shell. */
export function typedGlobOf(path: string): string {
  const glob = path.replace(/[\\*?[\]{}()|]/g, "\\$&");
  return /['\p{Cc}]/u.test(glob) ? quote(glob) : `'${glob}'`;
}

/** Warns of each page that is lost with an ignored entry, unless `--exclude` names it. */
export function warnOfIgnoredPages(
  entry: IgnoredEntry,
  tree: Tree,
  filter: Filter,
  warn: Warn,
): void {
  if (entry.parent === "/" && TOOL_FOLDER.test(entry.name)) return;
  if (VOLUME_FOLDER.test(entry.name)) return;
  const typed = typedGlobOf(entry.parent + entry.name);
  const pending = [entry];
  for (let i = 0; i < pending.length && i < MAX_ENTRIES; i++) {
    const { parent, place, name, isFolder } = pending[i];
    const location = place.location + name;
    if (filter(parent, name, isFolder, false) === "exclude") continue;
    if (isFolder) {
      const inner = { location: `${location}/`, realPath: `${place.realPath}${name}/` };
      for (
        const { name: child, isDirectory } of entriesOf(tree, inner, MAX_ENTRIES - pending.length)
      ) {
        pending.push({
          parent: `${parent}${name}/`,
          place: inner,
          name: child,
          isFolder: isDirectory,
        });
      }
    } else if (PAGE_NAME.test(name)) {
      warn(
        `Left out the page ${quote(location)}, because names like ${quote(entry.name)} are ` +
          `ignored; add --include ${typed} to serve it, or --exclude ${typed} if that is right`,
      );
    }
  }
}

function entriesOf(tree: Tree, folder: Place, limit: number): Deno.DirEntry[] {
  const entries: Deno.DirEntry[] = [];
  try {
    for (const entry of tree.entries(folder)) if (entries.push(entry) >= limit) break;
  } catch {
    // An ignored folder need not be readable.
  }
  return entries.sort((a, b) => a.name < b.name ? -1 : 1);
}
