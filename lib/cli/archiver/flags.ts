// The archiver's flags, a group at a time. `buildArchive` checks the options that they become.

import { MAX_JOBS, MAX_KEEP_DEPLOYS } from "../../archiver/limits.ts";
import type { BuildOptions } from "../../archiver/options.ts";
import { tableOf } from "../flag_group.ts";
import { type Flags, parseInteger } from "../parse_flags.ts";
import { SITE_SHAPE_FLAGS, siteShapeOf } from "../site_shape.ts";

const integer = (name: string, text: string | undefined, min: number, max: number) =>
  text === undefined ? undefined : parseInteger(name, text, min, max);

const FILES = {
  heading: "Input and output",
  flags: {
    "sources": { value: "PATH", help: "A folder, zip, tar or MBTiles; - is standard input" },
    "archive": { value: "PATH", help: "The archive to write" },
    "preset": { value: "NAME", help: "web: brotli, gzip, ETags, and caches that revalidate" },
  },
} as const;

const fileOptions = ({ sources = "", archive = "", preset }: Flags<typeof FILES.flags>) => ({
  sources,
  archive,
  preset: preset as BuildOptions["preset"],
});

const COMPRESSION = {
  heading: "Compression",
  flags: {
    "compress": { value: "LIST", help: "gzip, zopfli, brotli, zstd or identity (the default)" },
    "compress-level": { value: "N", help: "The level; -1 is the algorithm's usual one" },
    "compress-cache": { value: "PATH", help: "Keep compressed bodies between runs" },
    "sources-cache": { value: "PATH", help: "Keep files' fingerprints between runs" },
  },
} as const;

const compressionOptions = (flags: Flags<typeof COMPRESSION.flags>) => ({
  compress: flags.compress,
  compressLevel: integer("compress-level", flags["compress-level"], -2, 30),
  compressCache: flags["compress-cache"],
  sourcesCache: flags["sources-cache"],
});

const CONTENT = {
  heading: "What the site holds",
  flags: {
    ...SITE_SHAPE_FLAGS,
    "exclude-index": { help: "Do not serve index files at their folder" },
    "exclude-strip": { help: "Do not serve pages without their suffix" },
    "exclude-slash-redirects": { help: "Do not redirect to add or remove a last slash" },
    "exclude-cache": { help: "Store no Cache-Control" },
    "exclude-paths-index": { help: "Leave out the lists of paths" },
    "include-etag": { help: "Store each file's SHA-256 as its ETag" },
  },
} as const;

const contentOptions = (flags: Flags<typeof CONTENT.flags>) => ({
  ...siteShapeOf(flags),
  excludeIndex: flags["exclude-index"],
  excludeStrip: flags["exclude-strip"],
  excludeSlashRedirects: flags["exclude-slash-redirects"],
  excludeCache: flags["exclude-cache"],
  excludePathsIndex: flags["exclude-paths-index"],
  includeEtag: flags["include-etag"],
});

const DEPLOYS = {
  heading: "Deploys",
  flags: {
    "immutable": { value: "GLOB", repeatable: true, help: "Cache for a year; auto: hashed names" },
    "previous": { value: "PATH", help: "Reuse this archive's bodies; keep its immutable files" },
    "keep-deploys": { value: "N", help: "For how many deploys to keep them (default: 3)" },
  },
} as const;

const deployOptions = (flags: Flags<typeof DEPLOYS.flags>) => ({
  immutable: flags.immutable,
  previous: flags.previous,
  keepDeploys: integer("keep-deploys", flags["keep-deploys"], 0, MAX_KEEP_DEPLOYS),
});

const RUNNING = {
  heading: "Running",
  flags: {
    "jobs": { value: "N", help: "Compression threads (default: the cores)" },
    "strict": { help: "Treat warnings as errors" },
    "progress": { help: "Show progress" },
    "debug": { help: "Log each file, and stack traces" },
  },
} as const;

const runningOptions = ({ jobs, strict, debug }: Flags<typeof RUNNING.flags>) => ({
  jobs: integer("jobs", jobs, 1, MAX_JOBS),
  strict,
  debug,
});

/** The groups of `kawipiko archiver`, in the order of `--help`. */
export const ARCHIVER_GROUPS = [FILES, COMPRESSION, CONTENT, DEPLOYS, RUNNING] as const;
/** The flags of `kawipiko archiver`. */
export const ARCHIVER_FLAGS = tableOf(ARCHIVER_GROUPS);

/** The options that the archiver's flags stand for. */
export function buildOptionsOf(flags: Flags<typeof ARCHIVER_FLAGS>): BuildOptions {
  return {
    ...fileOptions(flags),
    ...compressionOptions(flags),
    ...contentOptions(flags),
    ...deployOptions(flags),
    ...runningOptions(flags),
  };
}
