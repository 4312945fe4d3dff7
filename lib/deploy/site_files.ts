// The files of a folder that the archiver would take. Others, such as `.env`, never leave the machine.

import { createHash } from "node:crypto";
import { dirname } from "node:path";
import { createFilter } from "../archiver/ignore.ts";
import { warnOfIgnoredPages } from "../archiver/ignored_pages.ts";
import type { SiteShape } from "../archiver/options.ts";
import { Pacer } from "../archiver/pacer.ts";
import { type FileVersion, piecesOf, versionOf } from "../archiver/source_file.ts";
import { walk } from "../archiver/walk.ts";
import { log } from "../log.ts";
import type { BundleFile } from "../server/publishing/protocol.ts";

/** A file of the site, and the version of it that was hashed. */
export interface SiteFile extends BundleFile {
  version: FileVersion;
}

/** Finds and hashes the files. */
export async function siteFiles(root: string, shape: SiteShape): Promise<SiteFile[]> {
  const filter = await createFilter(shape.include, shape.exclude);
  const warn = (message: string) => log("warning", message);
  const rules = shape.rules && Deno.realPathSync(shape.rules);
  const folders = walk(root, {
    filter,
    isOwnFile: (path) => path === rules,
    ownFolders: rules ? [dirname(rules)] : [],
    onIgnored: (entry) => warnOfIgnoredPages(entry, filter, warn),
    warn,
    pacer: new Pacer(),
  });
  const files: SiteFile[] = [];
  for await (const { path, location, files: names } of folders) {
    for (const name of names) {
      const version = versionOf(location + name);
      const digest = createHash("sha256");
      for (const piece of piecesOf(version)) digest.update(piece);
      const sha256 = digest.digest("hex");
      files.push({ path: path.slice(1) + name, size: version.size, sha256, version });
    }
  }
  return files;
}
