// The bounds on a build. Most hold only for a site that is built for somebody else.

import { ANYTHING, type PathPattern, SEGMENT } from "../archive/path_pattern.ts";
import { formatCount, formatSize } from "../units.ts";
import { BuildError } from "./failure.ts";

/** The bounds that differ between servers. */
export interface SiteLimits {
  /** The most bytes of all files together, and of what one compressed file decodes to. */
  bytes: number;
  files: number;
  /** What the whole build may take. */
  memoryMib: number;
}

/** Ends the message of a bound that grows with the flag. */
export const RAISE_HINT = "; the server's --limit-upload raises that";

/** A site has passed a bound, which the message names. */
export class LimitError extends BuildError {
  override name = "LimitError";
}

const counted = (noun: string, plural?: string) => (count: number) =>
  formatCount(count, noun, plural);

/** The bounds on rules, and how a message words each. */
const RULE_LIMITS = {
  fileBytes: [16 << 20, (bytes: number) => `${formatSize(bytes)} of rule files`],
  redirects: [200_000, counted("redirect")],
  headerBlocks: [20_000, counted("header block")],
  /** The stored size of one anchor's header blocks, which a thread reads at once to index them. */
  folderBytes: [8 << 20, (bytes: number) => `${formatSize(bytes)} of header blocks for one folder`],
  blocksOfPath: [1000, counted("header block for one path", "header blocks for one path")],
  wildcards: [16, counted("wildcard in one path", "wildcards in one path")],
  /** Each takes a slow hash. */
  logins: [100, counted("login")],
  /** In an archive they are hashed already. */
  loginsOfLock: [1000, counted("login for one path", "logins for one path")],
} as const;

/** Throws if `amount` passes a bound. `origin` says where that has shown. */
export function checkRuleLimit(name: keyof typeof RULE_LIMITS, amount: number, origin: string) {
  const [most, describe] = RULE_LIMITS[name];
  if (amount <= most) return;
  throw new LimitError(`${origin}: the site passes this server's limit of ${describe(most)}`);
}

/** Throws if a pattern has too many wildcards. */
export function checkWildcards(pattern: PathPattern, origin: string): void {
  const wildcards = pattern.filter((part) => part === ANYTHING || part === SEGMENT);
  checkRuleLimit("wildcards", wildcards.length, origin);
}

/** The error for a compressed file, named by `subject`, that decodes to more than `bytes`. */
export function decodesPastLimit(subject: string, bytes: number): LimitError {
  return new LimitError(
    `${subject} decodes to more than this server's limit of ${formatSize(bytes)}`,
  );
}

/** The most threads that may be asked for. */
export const MAX_JOBS = 1024;
/** The most deploys that a file may be kept for. */
export const MAX_KEEP_DEPLOYS = 1000;
