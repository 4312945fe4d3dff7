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
import { parseBasePath } from "../../../archiver/options.ts";
import { beginsAsArchive } from "../../../archiver/output/replaceable.ts";
import { kindOf, startOf } from "../../../archiver/sources/kind.ts";
import { toByteString } from "../../../bytes.ts";
import { DamageError, reasonOf } from "../../../errors.ts";
import { verify } from "../../../inspect/verify.ts";
import { factsOf } from "../../../system/files.ts";
import { faultOf } from "../../catalog/origins/urls/check.ts";
import { ContentsWriter, writeContents } from "../contents.ts";
import { BUNDLE_MAGIC } from "../../publishing_protocol.ts";
import { Refusal } from "../refusal.ts";
import { ARCHIVE } from "../../store/store.ts";
import { checkArchiveLimits } from "./archive_limits.ts";
import { unpackBundle } from "./bundle.ts";
import { checkCount, checkTotal } from "./manifest.ts";
import { type BuildOrder, type BuildReport, RESULT, UPLOAD } from "./order.ts";
import { promote } from "./promotion.ts";
import { changesOf, missingHomeWarnings, proxiedHostsOf } from "./review.ts";

/** What messages call the top of a bundle. */
const SITE = "site";
const SPOOL = join(RESULT, "contents.spool");
const RULES = "netlify.toml";
const TARGET = join(RESULT, ARCHIVE);
/** Each thread takes memory, and the visitors need cores too. */
const MOST_JOBS = 4;
const MIB_PER_JOB = 128;

const empty = () => new Refusal(422, "The site is empty: the upload has no file to serve");

/** What is known of a release before its archive is looked at. */
type Built = Pick<BuildReport, "warnings" | "leftOut"> & { basePath?: string };

/** Fills the folder `RESULT`. */
export async function makeRelease(order: BuildOrder): Promise<BuildReport> {
  Deno.mkdirSync(RESULT);
  const { basePath, warnings, leftOut } = await fill(order);
  using opened = new DisposableStack();
  const open = (path: string) => opened.adopt(openArchive(path), ({ source }) => source.release());
  // An uploaded archive stays where it is until the end, since a build that lacks memory is tried again.
  const path = factsOf(TARGET) ? TARGET : UPLOAD;
  const archive = open(path);
  if (path === TARGET) checkArchiveLimits(archive);
  const review = async (before?: Archive) => ({
    warnings: [
      ...await missingHomeWarnings(archive, before, `${parseBasePath(basePath ?? "")}/`),
      ...warnings,
    ],
    leftOut,
    proxiedHosts: proxiedHostsOf(archive),
    changes: order.dryRun ? await changesOf(archive, before) : undefined,
  });
  // A damaged release counts as none.
  const report = await Promise.try(() => review(order.previous ? open(order.previous) : undefined))
    .catch(() => review());
  opened.dispose();
  if (path === UPLOAD) Deno.renameSync(UPLOAD, TARGET);
  return report;
}

async function fill(order: BuildOrder): Promise<Built> {
  if (order.promotion) return { warnings: promote(order.promotion) };
  const start = startOf(UPLOAD);
  if (start.length === 0) throw empty();
  const kind = kindOf(start);
  const { rules, ...shape } = order.shape ?? {};
  if (kind && kind !== "mbtiles") {
    return await build({ ...shape, sources: UPLOAD, rules: rules && ruleFileIn(rules) }, order);
  }
  const isBundle = toByteString(start).startsWith(BUNDLE_MAGIC);
  if (isBundle || beginsAsArchive(start)) {
    if (Object.keys(order.shape ?? {}).length === 0) {
      return await (isBundle ? buildBundle : checkArchive)(order);
    }
    throw new Refusal(422, "The parameters that shape a site apply only to a zip or a tar");
  }
  if (start.every((byte) => byte === 0)) throw empty();
  const hint = toByteString(start).startsWith("--") ? "; send the file itself, not a form" : "";
  throw new Refusal(422, `The upload is no archive, zip or tar (plain, gzip or zstd)${hint}`);
}

/** As `--rules` would name a file of the upload. Any other path would be read from the server's disk. */
function ruleFileIn(path: string): string {
  if (!path.split(/[/\\]/).includes("..")) return `${UPLOAD}/${path}`;
  throw new Refusal(422, "The parameter rules takes the path of a file in the upload");
}

async function withArchive(path: string, use: (archive: Archive) => unknown): Promise<void> {
  const archive = openArchive(path);
  try {
    await use(archive);
  } finally {
    archive.source.release();
  }
}

async function checkArchive({ password, limits }: BuildOrder): Promise<Built> {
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
  return { warnings: [] };
}

async function buildBundle(order: BuildOrder): Promise<Built> {
  const { options: { rules, ...shape }, open } = await unpackBundle(UPLOAD, SPOOL, order);
  if (rules !== undefined) Deno.writeTextFileSync(RULES, rules);
  const options = { ...shape, sources: SITE, rules: rules === undefined ? undefined : RULES };
  // The author knows the files by their paths in the site.
  const told = (text: string) => text.replaceAll(`"${SITE}/`, '"');
  const built = await build(options, order, open).catch((error) => {
    throw Object.assign(error, { message: told(error.message) });
  });
  Deno.removeSync(SPOOL);
  return { ...built, warnings: built.warnings.map(told) };
}

async function build(
  options: Omit<BuildOptions, "archive">,
  { previous, limits, password }: BuildOrder,
  open?: BuildTerms["open"],
): Promise<Built> {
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
    immutable: ["auto", ...options.immutable ?? []],
    previous,
    password,
    onProgress,
    signal: tooLarge.signal,
    jobs: Math.min(MOST_JOBS, navigator.hardwareConcurrency, fittingJobs),
  }, { limits, open, onContent: (content) => contents.add(content) });
  if (summary.files + summary.rules === 0) throw empty();
  const { leftOut } = summary;
  return { warnings: [...warnings, ...summary.warnings], leftOut, basePath: options.basePath };
}
