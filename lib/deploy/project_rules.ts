// The `netlify.toml` of the folder that `deploy` is run in. As on Netlify, it is for the folder that it publishes.

import { resolve } from "node:path";
import { type NetlifySummary, summaryOfNetlifyToml } from "../archiver/rules/netlify_toml.ts";
import { NETLIFY_TOML } from "../archiver/rules/names.ts";
import { speaksOfProtection } from "../archiver/rules/unread_files.ts";
import type { Warn } from "../archiver/failure.ts";
import { readWhole } from "../archiver/sources/source_file.ts";
import { quote, reasonOf } from "../errors.ts";
import { log } from "../log.ts";
import { factsOf } from "../system/files.ts";

const isSame = (a: string, b: string) =>
  factsOf(a) !== undefined && factsOf(a)!.identity.inode === factsOf(b)?.identity.inode;

/** The file's name, if its rules are for the site at `path`. If it has others, that is said. */
export function projectRulesFor(path: string, warn: Warn): string | undefined {
  // At the top of the site, the server finds it.
  if (factsOf(NETLIFY_TOML)?.kind !== "file" || isSame(path, ".")) return undefined;
  const bytes = readWhole(NETLIFY_TOML);
  let summary: NetlifySummary;
  try {
    summary = summaryOfNetlifyToml(NETLIFY_TOML, bytes);
  } catch (error) {
    // Which folder it is for is unknown, and it may be all that protects this one.
    if (speaksOfProtection(bytes)) throw error;
    return void warn(`${reasonOf(error)}; its rules are not in use`);
  }
  const { base = "", publish, hasRules } = summary;
  if (!hasRules && !speaksOfProtection(bytes)) return undefined;
  // Netlify takes both from the top of the project, with or without a first slash.
  if (publish !== undefined && isSame(path, resolve(`./${base}`, `./${publish}`))) {
    log("info", `Using the rules of ${NETLIFY_TOML}, which publishes ${quote(publish)}`);
    return NETLIFY_TOML;
  }
  const mention = `The rules of ${NETLIFY_TOML} are not in use, since its publish does not name ` +
    `${quote(path)}; add --rules ${NETLIFY_TOML} to use them`;
  if (speaksOfProtection(bytes)) warn(mention);
  else log("info", mention);
}
