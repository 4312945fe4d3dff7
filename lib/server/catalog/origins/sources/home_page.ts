// The first thing that a newcomer opens is `/`. If that would be a 404, the log says what to do.

import { join } from "node:path";
import { openArchive } from "../../../../archive/shared_archive.ts";
import { quote } from "../../../../errors.ts";
import { hasPage } from "../../../../inspect/has_page.ts";
import { factsOf } from "../../../../system/files.ts";

/** Where the common generators put the site that they build. */
const OUTPUT_FOLDERS = ["dist", "build", "public", "_site", "site", "out"];

/** Advice on the page `home` of `archive`, which was made from `sources`; undefined if it exists. */
export async function homePageAdvice(
  archive: string,
  sources: string,
  home: string,
): Promise<string | undefined> {
  const opened = openArchive(archive);
  try {
    const has = (path: string) => hasPage(opened, path);
    if (await has(home)) return undefined;
    if (await has(`${home}metadata.json`)) {
      return `${
        quote(sources)
      } has no index.html, so ${home} answers 404; ask for ${home}metadata.json`;
    }
  } finally {
    opened.source.release();
  }
  const built = OUTPUT_FOLDERS.map((name) => join(sources, name))
    .find((folder) => factsOf(join(folder, "index.html")));
  const remedy = built
    ? `if the site is in ${quote(built)}, serve that folder`
    : "add one, or ask for a file by its name. --include-folder-listing lists the files, and " +
      "--spa has index.html answer for every page";
  return `${quote(sources)} has no index.html, so ${home} answers 404; ${remedy}`;
}
