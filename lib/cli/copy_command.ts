// `kawipiko copy`: a server's sites, releases and certificates into a bucket, or back.

import { cannot, quote, UsageError } from "../errors.ts";
import { setLogSink } from "../log.ts";
import { isBucketUrl } from "../server/archive_url.ts";
import { copyIntoBucket } from "../server/publishing/copy/into_bucket.ts";
import { copyOutOfBucket } from "../server/publishing/copy/out_of_bucket.ts";
import { openPlaces } from "../server/publishing/copy/places.ts";
import { changeTokens, readTokens } from "../server/publishing/token_file.ts";
import { parseTokens } from "../server/publishing/tokens.ts";
import { defaultStatePath } from "../server/state_folder.ts";
import { formatCount } from "../units.ts";
import { checkBucketUrl } from "./bucket_urls.ts";
import { readVariable, variableOf } from "./environment.ts";
import type { COMMANDS } from "./flag_table.ts";
import { print } from "./output.ts";
import { type Flags, quoteArgument } from "./parse_flags.ts";

/** Runs `copy`, and returns the exit status. */
export async function runCopy(
  flags: Flags<typeof COMMANDS.copy.flags>,
  operands: string[],
): Promise<number> {
  const { from, to, tokens } = flags;
  if (operands.length > 0) {
    throw new UsageError(`Unexpected argument ${quoteArgument(operands[0])}; give --from and --to`);
  }
  if (!from || !to || isBucketUrl(from) === isBucketUrl(to)) {
    throw new UsageError(
      "copy needs --from and --to: one a folder of sites, and the other s3://BUCKET/PREFIX",
    );
  }
  const isInward = isBucketUrl(to);
  const [url, sites] = isInward ? [to, from] : [from, to];
  checkBucketUrl(isInward ? "to" : "from", url, "prefix");
  if (/^\w+:\/\//.test(sites)) {
    throw new UsageError(`--${isInward ? "from" : "to"} takes a folder, not a URL`);
  }
  setLogSink((level, message) => level === "debug" || print(`${level}: ${message}\n`, Deno.stderr));
  const stateDir = flags["state-dir"] ?? readVariable(variableOf("state-dir")) ??
    defaultStatePath(readVariable);
  try {
    if (isInward) Deno.statSync(sites);
    const places = await openPlaces(url, sites, stateDir, isInward);
    await (isInward ? copyIntoBucket : copyOutOfBucket)(places).finally(() =>
      places.journal.drained()
    );
    const { tally, journal: { bucket } } = places;
    const shared = `${bucket.name}/tokens`;
    if (tokens) await (isInward ? copyTokens(tokens, shared) : copyTokens(shared, tokens));
    print(
      `Copied ${formatCount(tally.sites, "site")} with ${
        formatCount(tally.releases, "release")
      }, and ` +
        `${formatCount(tally.certificates, "certificate")} ${isInward ? "from" : "into"} ${
          quote(stateDir)
        }\n`,
    );
    return tally.failures > 0 ? 1 : 0;
  } catch (error) {
    throw cannot(`copy ${quote(from)} to ${quote(to)}`, error);
  }
}

/** Adds the tokens that the target lacks. */
async function copyTokens(from: string, to: string): Promise<void> {
  const offered = parseTokens(await readTokens(from));
  await changeTokens(to, true, (lines) => {
    const known = new Set(lines.map(({ grant, text }) => grant?.hash ?? text));
    const added = offered.filter(({ grant, text }) =>
      text.trim() && !known.has(grant?.hash ?? text)
    );
    return [...lines, ...added].map(({ text }) => text);
  });
}
