import { resolve } from "node:path";
import { quote, UsageError } from "../errors.ts";
import { log } from "../log.ts";
import { MAX_JOBS, MAX_KEEP_DEPLOYS, type SiteLimits } from "./limits.ts";
import { faultOfLogin } from "./rules/passwords.ts";

/** The options that decide which site a folder becomes. */
export interface SiteShape {
  /** Globs of files to archive, although they are ignored by default. */
  include?: readonly string[];
  /** Globs of files to leave out. */
  exclude?: readonly string[];
  /** A `netlify.toml`, whose redirects and headers come after the folder's own rules. */
  rules?: string;
  /** A prefix, such as `/docs`, to serve the whole site under. */
  basePath?: string;
  /** For a single-page app: the top folder's index answers for unknown pages, but for no missing script or image. */
  spa?: boolean;
  /** Lists each folder that has no index: as a page for browsers, and as JSON for others. */
  includeFolderListing?: boolean;
}

/** What to archive, and how. Each option mirrors the archiver's flag of the same name. */
export interface BuildOptions extends SiteShape {
  /** What to archive: a folder, a zip, a tar or MBTiles. `-` is standard input. */
  sources: string;
  /** The archive to write. An old one is replaced only when the new one is complete. */
  archive: string;
  /** Brotli and gzip, ETags, and caches that revalidate. Other options override it. */
  preset?: "web";
  /** `gzip`, `zopfli`, `brotli`, `zstd` or `identity`; or several, as a list or with commas. */
  compress?: string | readonly string[];
  /** The default, -1, is each algorithm's usual level. */
  compressLevel?: number;
  /** A file that keeps compressed bodies between runs. */
  compressCache?: string;
  /** A file that keeps files' SHA-256 between runs. */
  sourcesCache?: string;
  /** Globs of files whose URL changes with their content. `auto` stands for hashed names. */
  immutable?: readonly string[];
  /** The archive of the last deploy, to keep immutable files and reuse bodies of. It may be missing. */
  previous?: string;
  /** For how many deploys such a file is kept once it has left the folder. The default is 3. */
  keepDeploys?: number;
  /** `user:password`, for every page that no `Basic-Auth` rule protects. */
  password?: string;
  excludeIndex?: boolean;
  excludeStrip?: boolean;
  excludeSlashRedirects?: boolean;
  excludeCache?: boolean;
  excludePathsIndex?: boolean;
  includeEtag?: boolean;
  /** The most threads to use; by default, the cores. */
  jobs?: number;
  /** Fails if there is a warning. */
  strict?: boolean;
  /** Logs a line for each file. */
  debug?: boolean;
  /** Called as files are written. */
  onProgress?: (progress: BuildProgress) => void;
  /** Stops the build, which then rejects with the signal's reason. */
  signal?: AbortSignal;
}

/** How far a build has come. */
export interface BuildProgress {
  files: number;
  totalFiles: number;
  sourceBytes: number;
}

/** A compression algorithm. */
export type Algorithm = "gzip" | "zopfli" | "brotli" | "zstd";

/** An algorithm, and a level on the scale of its library. */
export interface Compression {
  algorithm: Algorithm;
  level: number;
}

/** Options that have been checked, with the preset and the defaults applied. */
export interface Settings extends BuildOptions {
  compressions: Compression[];
  /** Whether the plain body is stored beside the compressed ones. */
  keepPlain: boolean;
  cacheControl: string | null;
  includeEtag: boolean;
  /** Whether each file's SHA-256 is needed. */
  needsDigests: boolean;
  /** The site's prefix as text: empty, or like `/docs`. */
  base: string;
  immutable: readonly string[];
  keepDeploys: number;
  jobs: number;
  /** Set if the site is somebody else's. */
  limits?: SiteLimits;
}

const USUAL_KEEP_DEPLOYS = 3;
/** The level at which gzip only does Huffman coding, and the others do their most. */
export const SPECIAL_LEVEL = -2;
const USUAL_LEVEL = -1;

const ALGORITHMS = new Map<string, Algorithm | null>([
  ["gzip", "gzip"],
  ["gz", "gzip"],
  ["zopfli", "zopfli"],
  ["brotli", "brotli"],
  ["br", "brotli"],
  ["zstd", "zstd"],
  ["identity", null],
  ["none", null],
]);

const LEVELS: Record<Algorithm, { usual: number; most: number }> = {
  gzip: { usual: 6, most: 9 },
  zopfli: { usual: 15, most: 30 },
  brotli: { usual: 6, most: 11 },
  // Higher levels use a window of more than 8 MiB, which browsers refuse.
  zstd: { usual: 9, most: 19 },
};

/** Checks the options. Throws a `UsageError` that names the flag. */
export function resolveOptions(options: BuildOptions): Settings {
  const { preset, compressLevel = USUAL_LEVEL, jobs = navigator.hardwareConcurrency } = options;
  if (!options.sources) {
    throw new UsageError("--sources is required: the folder, zip, tar or MBTiles to archive");
  }
  if (!options.archive) throw new UsageError("--archive is required: the file to write");
  if (options.archive === "-") {
    throw new UsageError(
      "--archive cannot be standard output, since an archive is not written in order: " +
        "give a file (./- for one of that name)",
    );
  }
  if (preset !== undefined && preset !== "web") {
    throw new UsageError(`--preset takes web, not ${quote(String(preset))}`);
  }
  if (!Number.isInteger(jobs) || jobs < 1 || jobs > MAX_JOBS) {
    throw new UsageError(`--jobs takes a whole number from 1 to ${MAX_JOBS}, not ${jobs}`);
  }
  const { keepDeploys = USUAL_KEEP_DEPLOYS } = options;
  if (!Number.isInteger(keepDeploys) || keepDeploys < 0 || keepDeploys > MAX_KEEP_DEPLOYS) {
    throw new UsageError(
      `--keep-deploys takes a whole number from 0 to ${MAX_KEEP_DEPLOYS}, not ${keepDeploys}`,
    );
  }
  if (/^(https?|s3):\/\//i.test(options.previous ?? "")) {
    throw new UsageError("--previous takes a file, not a URL: download the archive first");
  }
  const fault = options.password === undefined ? undefined : faultOfLogin(options.password);
  if (fault) throw new UsageError(`Cannot use the site's password, because ${fault}`);
  // By itself, 0 tells servers to drop the release before this one.
  if (options.keepDeploys && !options.previous) idle("--keep-deploys", "--previous");
  for (const cache of [options.compressCache, options.sourcesCache]) {
    if (cache && resolve(cache) === resolve(options.archive)) {
      throw new UsageError(`--archive and a cache cannot both be ${quote(cache)}`);
    }
  }

  const chosen = parseAlgorithms(options.compress ?? (preset ? "br,gzip" : "identity"));
  const several = chosen.length > 1;
  const compressions = chosen.filter((algorithm) => algorithm !== null)
    .map((algorithm) => ({ algorithm, level: levelOf(algorithm, compressLevel, several) }));
  const cacheControl = preset
    ? "public, max-age=0, must-revalidate"
    : "public, immutable, max-age=3600";
  const includeEtag = options.includeEtag ?? preset !== undefined;
  const immutable = [options.immutable ?? []].flat();
  return withoutIdleOptions({
    ...options,
    compressions,
    // The original has no code for zstd, so it must find a plain body.
    keepPlain: several || chosen[0] === "zstd" || chosen[0] === null,
    cacheControl: options.excludeCache ? null : cacheControl,
    includeEtag,
    needsDigests: includeEtag || immutable.length > 0 || Boolean(options.previous),
    base: parseBasePath(options.basePath ?? ""),
    immutable,
    keepDeploys,
    jobs,
  });
}

function parseAlgorithms(list: string | readonly string[]): (Algorithm | null)[] {
  const chosen = new Set(
    [list].flat().join().split(",").map((name) => {
      const algorithm = ALGORITHMS.get(name.trim().toLowerCase());
      if (algorithm !== undefined) return algorithm;
      throw new UsageError(
        `--compress takes gzip, zopfli, brotli, zstd or identity, not ${quote(name)}`,
      );
    }),
  );
  if (chosen.has("gzip") && chosen.has("zopfli")) {
    throw new UsageError("--compress takes gzip or zopfli, not both: they make the same coding");
  }
  // Sorted, so that the order in which they were typed does not change the archive.
  return [...chosen].sort();
}

function levelOf(algorithm: Algorithm, level: number, several: boolean): number {
  const { usual, most } = LEVELS[algorithm];
  if (!Number.isInteger(level) || level < SPECIAL_LEVEL || level > most) {
    throw new UsageError(`--compress-level for ${algorithm} is from -2 to ${most}, not ${level}`);
  }
  if (level === USUAL_LEVEL) return usual;
  // Whoever asks for brotli's best does not want gzip's worst beside it.
  return level === SPECIAL_LEVEL && (several || algorithm !== "gzip") ? most : level;
}

function idle(flag: string, needs: string): void {
  log("warning", `${flag} has no effect without ${needs}`);
}

/** The original accepts these combinations, so they are reported and not refused. */
function withoutIdleOptions(settings: Settings): Settings {
  if (settings.compressions.length === 0) {
    if ((settings.compressLevel ?? USUAL_LEVEL) !== USUAL_LEVEL) {
      idle("--compress-level", "--compress");
    }
    if (settings.compressCache) idle("--compress-cache", "--compress");
    settings.compressCache = undefined;
  }
  if (settings.sourcesCache && !settings.needsDigests && !settings.compressCache) {
    idle("--sources-cache", "--include-etag or --compress-cache");
    settings.sourcesCache = undefined;
  }
  return settings;
}

const MAX_LENGTH = 1024;

/** The prefix that `--base-path` names, as text: empty, or like `/docs`. It may be typed escaped. */
export function parseBasePath(typed: string): string {
  const refuse = (reason: string) =>
    new UsageError(`--base-path takes a path such as /docs, not ${quote(typed)}: ${reason}`);
  if (typed.includes("://")) throw refuse("leave out the scheme and the host");
  if (typed.length > MAX_LENGTH) throw refuse("it is too long");
  const names = typed.trim().replace(/^\.\//, "").split("/").filter(Boolean).map(unescaped);
  if (names.some((name) => /[/\\:*?#\p{Cc}\p{Cs}]|^\.\.?$/u.test(name))) {
    throw refuse('it cannot hold "..", a control character, or any of \\ : * ? #');
  }
  if (names[0] === "__") throw refuse("the server keeps /__/ for its own pages");
  return names.map((name) => `/${name.normalize()}`).join("");
}

function unescaped(name: string): string {
  try {
    return decodeURIComponent(name);
  } catch {
    // A `%` that begins no escape stands for itself.
    return name;
  }
}
