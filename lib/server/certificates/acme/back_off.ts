// How long to wait between orders for one name, so as to stay within a CA's limits. Let's Encrypt
// allows a name five failed validations an hour, one a day in the long run, and five certificates
// a week.

import { DAY, HOUR, MINUTE, SECOND } from "./clock.ts";

/** The tries that have failed since a name last got a certificate. */
export interface Failures {
  count: number;
  /** How many of the failures may have counted against a limit of the CA. */
  costly: number;
  lastAt: number;
  retryAt: number;
  /** The end of the CA's `Retry-After`, which nothing shortens. */
  heldUntil: number;
  /** What went wrong last, for the log of a later run. */
  reason: string;
}

/** One failed try. */
export interface Failure {
  isCostly: boolean;
  reason: string;
  retryAfter?: number;
}

const COSTLY_WAITS = [1, 5, 10, 20, 60, 120, 240, 480].map((minutes) => minutes * MINUTE);
const FIRST_CHEAP_WAIT = 5 * SECOND;
const LONGEST_CHEAP_WAIT = 10 * MINUTE;
/** Let's Encrypt forgives one failed validation in this time. */
const SAFE_WAIT = 12 * MINUTE;
const EARLY_RENEWAL_WAITS = [0, HOUR, 6 * HOUR, 36 * HOUR];

/** Adds a failure. `expiry` is that of the certificate in service, whose end makes tries urgent. */
export function afterFailure(
  before: Failures | undefined,
  { isCostly, reason, retryAfter = 0 }: Failure,
  now: number,
  expiry = 0,
): Failures {
  const count = (before?.count ?? 0) + 1;
  const costly = (before?.costly ?? 0) + Number(isCostly);
  const longest = expiry > now ? Math.max(SAFE_WAIT, (expiry - now) / 4) : DAY;
  const wait = isCostly
    ? Math.min(COSTLY_WAITS[costly - 1] ?? DAY, longest)
    : Math.min(FIRST_CHEAP_WAIT * 2 ** (count - costly - 1), LONGEST_CHEAP_WAIT);
  // Servers that failed together, as when the CA was down, should not come back together.
  const retryAt = Math.ceil(now + Math.max(wait * (1 + Math.random() / 10), retryAfter));
  return { count, costly, lastAt: now, retryAt, heldUntil: now + retryAfter, reason };
}

/** Brings the next try as far forward as is safe, for an operator who has fixed the cause. */
export function hurried(failures: Failures): Failures {
  const { costly, lastAt, retryAt, heldUntil } = failures;
  const soonest = Math.max(heldUntil, lastAt + (costly > 0 ? SAFE_WAIT : 0));
  return { ...failures, retryAt: Math.min(retryAt, soonest) };
}

/**
 * The least time for which a new certificate is kept, after this many renewals in a row came early.
 * A wrong clock, or a CA that always advises "now", would otherwise use up a week's certificates.
 */
export function leastKept(earlyRenewals: number, lifetime: number): number {
  const wait = EARLY_RENEWAL_WAITS[Math.min(earlyRenewals, EARLY_RENEWAL_WAITS.length - 1)];
  return Math.min(wait, lifetime / 3);
}
