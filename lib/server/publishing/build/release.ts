// From an upload to the folder of a release. What kind of upload it is, its content tells.

import { join } from "node:path";
import { DecodedSizeError } from "../../../archive/plain_content.ts";
import type { Archive } from "../../../archive/reader.ts";
import { pathKindOf, recordsOf } from "../../../archive/records.ts";
import { openArchive } from "../../../archive/shared_archive.ts";
import {
  buildOnTerms,
  type BuildOptions,
  type BuildProgress,
  type BuildTerms,
} from "../../../archiver/build.ts";
import { decodesPastLimit } from "../../../archiver/limits.ts";
import { beginsAsArchive } from "../../../archiver/output/replaceable.ts";
import { kindOf, startOf } from "../../../archiver/sources/kind.ts";
import { toByteString } from "../../../bytes.ts";
import { DamageError, reasonOf } from "../../../errors.ts";
import { verify } from "../../../inspect/verify.ts";
import { faultOf } from "../../catalog/origins/urls/check.ts";
import { ContentsWriter, writeContents } from "../contents.ts";
import { BUNDLE_MAGIC } from "../protocol.ts";
import { Refusal } from "../refusal.ts";
import { ARCHIVE } from "../store.ts";
import { checkArchiveLimits } from "./archive_limits.ts";
import { unpackBundle } from "./bundle.ts";
import { checkCount, checkTotal } from "./manifest.ts";
import { type BuildOrder, RESULT, UPLOAD } from "./order.ts";

/** What messages call the top of a bundle. */
const SITE = "site";
const SPOOL = join(RESULT, "contents.spool");
const RULES = "netlify.toml";
const TARGET = join(RESULT, ARCHIVE);
/** Each thread takes memory, and the visitors need cores too. */
const MOST_JOBS = 4;
const MIB_PER_JOB = 128;

const empty = () => new Refusal(422, "The site is empty: the upload has no file to serve");

/** Fills the folder `RESULT`, and gives the warnings. */
export async function makeRelease(order: BuildOrder): Promise<string[]> {
  Deno.mkdirSync(RESULT);
  const start = startOf(UPLOAD);
  if (start.length === 0) throw empty();
  const kind = kindOf(start);
  let warnings: string[] = [];
  if (toByteString(start).startsWith(BUNDLE_MAGIC)) warnings = await buildBundle(order);
  else if (kind && kind !== "mbtiles") warnings = await build({ sources: UPLOAD }, order);
  else if (beginsAsArchive(start)) return await takeArchive(order);
  else if (start.every((byte) => byte === 0)) throw empty();
  else {
    const hint = toByteString(start).startsWith("--") ? "; send the file itself, not a form" : "";
    throw new Refusal(422, `The upload is no archive, zip or tar (plain, gzip or zstd)${hint}`);
  }
  await withArchive(TARGET, checkArchiveLimits);
  return warnings;
}

async function withArchive(path: string, use: (archive: Archive) => unknown): Promise<void> {
  const archive = openArchive(path);
  try {
    await use(archive);
  } finally {
    archive.source.release();
  }
}

async function takeArchive({ password, limits }: BuildOrder): Promise<string[]> {
  if (password !== undefined) {
    throw new Refusal(422, "An archive cannot be given a password; send the site's files instead");
  }
  await withArchive(UPLOAD, async (archive) => {
    checkArchiveLimits(archive);
    const fault = faultOf(await verify(archive, limits.bytes), archive.additionsVersion);
    if (fault) throw new DamageError(fault);
    const hasPaths = recordsOf(archive).some(({ key }) => pathKindOf(key));
    if (!hasPaths && !archive.features.rules) throw empty();
    writeContents(RESULT, archive);
  }).catch((error) => {
    if (error instanceof DecodedSizeError) {
      throw decodesPastLimit("A file of the archive", limits.bytes);
    }
    throw error instanceof DamageError
      ? new Refusal(422, `The archive is damaged: ${error.message}`)
      : error;
  });
  // Last, since a build that is ended for lack of memory is tried again.
  Deno.renameSync(UPLOAD, TARGET);
  return [];
}

async function buildBundle(order: BuildOrder): Promise<string[]> {
  const { options: { rules, ...shape }, open } = await unpackBundle(UPLOAD, SPOOL, order);
  if (rules !== undefined) Deno.writeTextFileSync(RULES, rules);
  const options = { ...shape, sources: SITE, rules: rules === undefined ? undefined : RULES };
  // The author knows the files by their paths in the site.
  const told = (text: string) => text.replaceAll(`"${SITE}/`, '"');
  const warnings = await build(options, order, open).catch((error) => {
    throw Object.assign(error, { message: told(error.message) });
  });
  Deno.removeSync(SPOOL);
  return warnings.map(told);
}

async function build(
  options: Omit<BuildOptions, "archive">,
  { previous, limits, password }: BuildOrder,
  open?: BuildTerms["open"],
): Promise<string[]> {
  const warnings: string[] = [];
  // A damaged release must not stand in the way of the one that would replace it.
  await withArchive(previous ?? "", () => {}).catch((error) => {
    const reason = reasonOf(error.cause);
    if (previous) warnings.push(`Nothing is kept from the release before: ${reason}`);
    previous = undefined;
  });
  const tooLarge = new AbortController();
  const onProgress = ({ totalFiles, sourceBytes }: BuildProgress) => {
    try {
      checkCount(totalFiles, limits);
      checkTotal(sourceBytes, limits);
    } catch (error) {
      tooLarge.abort(error);
    }
  };
  const fittingJobs = Math.max(1, Math.floor(limits.memoryMib / MIB_PER_JOB) - 1);
  using contents = new ContentsWriter(RESULT);
  const summary = await buildOnTerms({
    ...options,
    archive: TARGET,
    preset: "web",
    immutable: ["auto"],
    previous,
    password,
    onProgress,
    signal: tooLarge.signal,
    jobs: Math.min(MOST_JOBS, navigator.hardwareConcurrency, fittingJobs),
  }, { limits, open, onContent: (content) => contents.add(content) });
  if (summary.files + summary.rules === 0) throw empty();
  return [...warnings, ...summary.warnings];
}
