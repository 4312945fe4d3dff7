// What publishing may take of a server. `docs/limits.md` lists these beside the bounds on rules.

import type { SiteLimits } from "../../archiver/limits.ts";

/** The limits of one build. `bytes` is also that of the upload. */
export interface BuildLimits extends SiteLimits {
  seconds: number;
}

/** All but the size, for uploads of up to a gibibyte. */
export const BUILD_LIMITS: Omit<BuildLimits, "bytes"> = {
  files: 100_000,
  seconds: 600,
  memoryMib: 1024,
};
/** A build holds each name in memory. */
const MOST_FILES = 2_500_000;
const FILES_PER_MIB = 400;

/** The limits that go with `--limit-upload`. */
export function buildLimitsFor(bytes: number): BuildLimits {
  const scale = Math.max(1, bytes / 2 ** 30);
  const files = Math.min(MOST_FILES, Math.floor(scale * BUILD_LIMITS.files));
  const memoryMib = Math.max(BUILD_LIMITS.memoryMib, Math.ceil(files / FILES_PER_MIB));
  return { bytes, files, seconds: Math.floor(scale * BUILD_LIMITS.seconds), memoryMib };
}

/** How much of something may be under way. */
export interface Share {
  ofToken: number;
  inAll: number;
}

/** Past these, a request gets 503. */
export const REQUESTS: Share = { ofToken: 64, inAll: 192 };
/** How many uploads may be arriving, waiting or being built. */
export const UPLOADS: Share = { ofToken: 16, inAll: 64 };
/** How many that have broken off are kept, and for how long. Past these, the oldest goes. */
export const UNFINISHED: Share = { ofToken: 2, inAll: 16 };
export const UNFINISHED_MS = 15 * 60_000;
/** Past these, it waits for its token's turn. */
export const BUILDS: Share = { ofToken: 1, inAll: 2 };
/** Long lists of digests, each of which takes up to 10 MiB for 100,000 files. */
export const DIGEST_LISTS: Share = { ofToken: 1, inAll: 4 };
/** Passes over a whole release. */
export const SCANS: Share = { ofToken: 1, inAll: 2 };

/** A body or a long answer may fall behind this rate only by `--timeout-write`. */
export const LEAST_BYTES_PER_SECOND = 4096;
/** Beyond this, whoever holds the most loses some. */
export const MOST_CONNECTIONS = 256;
/** Each takes some 15 KiB of the server's memory. */
export const SITES_OF_TOKEN = 10_000;
/** Of the refusals of one token, so many are logged in ten seconds. */
export const LOGGED_REFUSALS = 100;
/** And so many go into the history in a minute. */
export const RECORDED_REFUSALS = 60;
/** Of one upload. */
export const MOST_ALIASES = 20;
