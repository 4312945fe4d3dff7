// The flags that say what to serve.

import { STANDARD_INPUT } from "../../archiver/sources/kind.ts";
import { MAX_FILE_SIZE } from "../../cdb/format.ts";
import { quote, UsageError } from "../../errors.ts";
import {
  isArchiveUrl,
  isBucketUrl,
  parseArchiveUrl,
  parseS3Url,
  withoutSecrets,
} from "../../server/archive_url.ts";
import type { BucketConfig, RemoteConfig, ServerConfig } from "../../server/config.ts";
import { canonicalHost } from "../../server/host_names.ts";
import { checkBucketUrl, refuseCredentialsIn } from "../bucket_urls.ts";
import { type Flags, parseDuration, parseInteger, quoteArgument } from "../parse_flags.ts";
import { SITE_SHAPE_FLAGS, siteShapeOf } from "../site_shape.ts";

/** The flags that name something to serve. */
export const ARCHIVES = ["archive", "sources", "archive-for", "sites"] as const;

export const CONTENT = {
  heading: "What to serve",
  flags: {
    "archive": { value: "PATH", help: "The archive to serve: a file, or an https:// or s3:// URL" },
    "sources": { value: "PATH", help: "A folder, zip, tar or MBTiles to archive and serve" },
    "sites": {
      value: "DIR",
      help: "A folder in which HOST.cdb serves that host, or s3://BUCKET/PREFIX",
    },
    "archive-for": { value: "HOST=PATH", repeatable: true, help: "An archive for one host" },
    "watch": { help: "Reload when the archive, the folder or a certificate changes" },
    "watch-interval": {
      value: "DURATION",
      help: "How often to ask an archive's URL (30s), or the bucket of --sites (5s)",
    },
    "limit-download": { value: "MIB", help: "The largest archive to download from a URL (any)" },
    "limit-cache": {
      value: "MIB",
      help: "The room for copies of a bucket's sites (half of the free disk)",
    },
  },
  conflicts: [[["archive"], ["sources"]]],
  needs: [[["watch"], [...ARCHIVES, "tls-bundle", "tls-public", "tls-private"]]],
} as const;

const SHAPE_NAMES = Object.keys(SITE_SHAPE_FLAGS) as (keyof typeof SITE_SHAPE_FLAGS)[];

export const SHAPE = {
  heading: "How a folder is archived",
  flags: SITE_SHAPE_FLAGS,
  needs: [[SHAPE_NAMES, ["sources"]]],
} as const;

type Given = Flags<typeof CONTENT.flags & typeof SHAPE.flags>;
type Part = Pick<
  ServerConfig,
  "archives" | "sites" | "bucket" | "remote" | "sources" | "siteShape" | "watch"
>;

const SHORTEST_INTERVAL_MS = 100;
const LARGEST_ARCHIVE_MIB = Math.ceil(MAX_FILE_SIZE / 2 ** 20);

/** Throws a `UsageError` that names what is wrong. */
export function contentConfig(flags: Given, writing: BucketConfig["writing"]): Part {
  const { sites, sources, watch = sites !== undefined } = flags;
  if (sites && !watch) throw new UsageError("--sites always watches, so --watch cannot be false");
  const bucket = toBucketConfig(flags, writing);
  if (sources === STANDARD_INPUT && flags.watch) {
    throw new UsageError("--watch cannot follow standard input; give --sources a file or a folder");
  }
  const archives = parseArchives(flags);
  const remote = toRemoteConfig({ ...flags, watch }, archives);
  return { archives, sites, bucket, remote, sources, siteShape: siteShapeOf(flags), watch };
}

function parseArchives(flags: Given): Record<string, string> {
  const archives = new Map(flags.archive ? [["", flags.archive]] : []);
  for (const pair of flags["archive-for"] ?? []) {
    const [, name = "", path] = /^([^=/]+)=(.+)$/s.exec(pair) ?? [];
    if (name.includes("*")) {
      throw new UsageError(
        `--archive-for takes no wildcard, such as ${quote(name)}: name each host, put their ` +
          "archives into the folder of --sites, or give --archive for all other hosts",
      );
    }
    // Names with empty labels match no real host, but have always been taken.
    const host = canonicalHost(name) ?? /^[-\w.]+(:\d+)?$/.exec(name.toLowerCase())?.[0];
    if (!host) throw new UsageError(`--archive-for takes HOST=PATH, not ${quoteArgument(pair)}`);
    if (archives.has(host)) throw new UsageError(`--archive-for names ${quote(host)} twice`);
    archives.set(host, path);
  }
  return Object.fromEntries(archives);
}

/** Undefined where no archive is a URL. */
export function toRemoteConfig(
  flags: Given,
  archives: Record<string, string>,
): RemoteConfig | undefined {
  const urls = Object.values(archives).filter((value) => /^\s*[a-z][a-z\d+.-]+:\/\//i.test(value));
  urls.forEach(checkUrl);
  const { "watch-interval": interval, "limit-download": limit } = flags;
  if (urls.length === 0) {
    const isIdle = interval !== undefined && !isBucketUrl(flags.sites ?? "");
    if (!isIdle && limit === undefined) return undefined;
    const name = isIdle ? "watch-interval" : "limit-download";
    throw new UsageError(`--${name} needs a URL in --archive or --archive-for`);
  }
  if (interval !== undefined && !flags.watch) {
    throw new UsageError("--watch-interval needs --watch");
  }
  const intervalMs = parseInterval(interval ?? "30s");
  const mib = parseInteger(
    "limit-download",
    limit ?? `${LARGEST_ARCHIVE_MIB}`,
    1,
    LARGEST_ARCHIVE_MIB,
  );
  return { intervalMs, limitBytes: mib * 2 ** 20 };
}

function toBucketConfig(flags: Given, writing: BucketConfig["writing"]): BucketConfig | undefined {
  const { sites: url = "", "watch-interval": interval = "5s", "limit-cache": room } = flags;
  if (!isBucketUrl(url)) {
    if (isArchiveUrl(url)) {
      throw new UsageError("--sites takes a folder, not a URL, unless that is s3://BUCKET/PREFIX");
    }
    if (room) throw new UsageError("--limit-cache needs a bucket in --sites");
    return undefined;
  }
  checkBucketUrl("sites", url, "prefix");
  const cacheBytes = room ? parseInteger("limit-cache", room, 1, 1e9) * 2 ** 20 : undefined;
  return { url, intervalMs: parseInterval(interval), cacheBytes, writing };
}

function parseInterval(text: string): number {
  const intervalMs = parseDuration("watch-interval", text);
  if (intervalMs >= SHORTEST_INTERVAL_MS) return intervalMs;
  throw new UsageError(`--watch-interval must be at least ${SHORTEST_INTERVAL_MS}ms`);
}

function checkUrl(value: string): void {
  const shown = quote(withoutSecrets(value));
  if (!isArchiveUrl(value)) {
    throw new UsageError(
      `An archive's URL must begin with https://, http:// or s3://, which ${shown} does not; ` +
        "for another provider's bucket, give s3:// and set AWS_ENDPOINT_URL",
    );
  }
  if (/^s3:/i.test(value)) {
    if (parseS3Url(value)) return;
    refuseCredentialsIn(value);
    throw new UsageError(`${shown} names no file in a bucket, as s3://bucket/site.cdb does`);
  }
  if (!parseArchiveUrl(value)) {
    throw new UsageError(`${shown} is not a valid URL; in a password, percent-encode / ? # and @`);
  }
}
