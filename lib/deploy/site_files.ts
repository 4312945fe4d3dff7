// The files of a folder, a zip or a tar that the archiver would take. Others, such as `.env`, never
// leave the machine.

import { createHash } from "node:crypto";
import { dirname, join } from "node:path";
import type { Warn } from "../archiver/failure.ts";
import type { SiteShape } from "../archiver/options.ts";
import { Pacer } from "../archiver/pacer.ts";
import { rawLinesOf } from "../archiver/rules/lines.ts";
import { NETLIFY_TOML, RULE_FILE_NAMES } from "../archiver/rules/names.ts";
import { speaksOfProtection } from "../archiver/rules/unread_files.ts";
import { createFilter } from "../archiver/sources/ignore.ts";
import { LeftOut } from "../archiver/sources/left_out.ts";
import { openSources } from "../archiver/sources/open.ts";
import {
  type FileVersion,
  piecesOf,
  readWhole,
  versionOf,
} from "../archiver/sources/source_file.ts";
import { TreeSources } from "../archiver/sources/tree_sources.ts";
import { walk, type WalkOptions } from "../archiver/sources/walk.ts";
import { quote } from "../errors.ts";
import { log } from "../log.ts";
import type { BundleFile, BundleOptions } from "../server/publishing_protocol.ts";
import { factsOf } from "../system/files.ts";
import { DigestCache } from "./digest_cache.ts";

/** A file of the site, and the version of it that was hashed. */
export interface HashedFile extends BundleFile {
  version: FileVersion;
}

/** A site to send. */
export interface LocalSite {
  files: HashedFile[];
  options: BundleOptions;
}

/** The options that decide which site a deploy makes. */
export type DeployShape = SiteShape & Pick<BundleOptions, "immutable">;

/** What reading a site needs. */
export interface ReadContext {
  /** A zip's or a tar's files can be read for as long as this folder is there. */
  scratch: string;
  /** May refuse the files, before they are hashed. */
  check(files: HashedFile[]): void;
  warn: Warn;
}

/** Finds the files, and hashes them. */
export async function readSite(
  path: string,
  { rules, ...shape }: DeployShape,
  { scratch, check, warn }: ReadContext,
): Promise<LocalSite> {
  const filter = await createFilter(shape.include, shape.exclude);
  const leftOut = new LeftOut(filter, warn);
  const pacer = new Pacer();
  const own = rules && factsOf(rules) ? Deno.realPathSync(rules) : undefined;
  using sources = await openSources({
    label: path,
    spoolPrefix: join(scratch, "spool."),
    rules,
    selection: {
      filter,
      onIgnored: (entry, tree) => leftOut.add(entry, tree),
      warn,
      pacer,
    },
  }, { isOwnFile: (realPath) => realPath === own, ownFolders: own ? [dirname(own)] : [] });
  if (sources.topFolder) log("info", `The site is its one folder, ${quote(sources.topFolder)}`);
  if (!(sources instanceof TreeSources)) {
    throw new Error(`Make an archive of ${quote(path)} with kawipiko archiver, and deploy that`);
  }
  const toml = rules ? sources.readRules(rules) : undefined;
  const options: BundleOptions = { ...shape, rules: toml && rawLinesOf(toml).join("\n") };
  let protectsPages = toml !== undefined && speaksOfProtection(toml);
  const { tree, links } = sources;
  const onLink: WalkOptions["onLink"] = (path, location, target) => {
    if (links.add(path, target, tree, filter)) return;
    warn(
      `The link ${quote(location)} publishes ${quote(target.realPath!)}, which is no part of the ` +
        "site; --exclude leaves the link out",
    );
  };
  const files: HashedFile[] = [];
  for await (const folder of walk(tree, { ...sources.options, onLink })) {
    for (const name of folder.files) {
      const version = versionOf(tree.file(folder, name));
      const isRules = RULE_FILE_NAMES.includes(name) || folder.path + name === `/${NETLIFY_TOML}`;
      protectsPages ||= isRules && speaksOfProtection(readWhole(version));
      files.push({ path: folder.path.slice(1) + name, size: version.size, sha256: "", version });
    }
  }
  if (leftOut.sentence()) log("info", leftOut.sentence()!);
  check(files);
  await addDigests(files, sources.extent ? null : new DigestCache(tree.root.realPath), pacer);
  // Only where they matter: a server that does not know this option refuses the upload.
  if (protectsPages && links.steps.size > 0) options.links = [...links.steps];
  return { files, options };
}

async function addDigests(files: HashedFile[], cache: DigestCache | null, pacer: Pacer) {
  for (const file of files) {
    const { path, version } = file;
    const known = cache?.take(path, version);
    file.sha256 = known ?? await digestOf(version, pacer);
    if (!known) cache?.add(path, version, file.sha256);
  }
  cache?.save();
}

async function digestOf(version: FileVersion, pacer: Pacer): Promise<string> {
  const digest = createHash("sha256");
  for await (const piece of pacer.paced(piecesOf(version))) digest.update(piece);
  return digest.digest("hex");
}
