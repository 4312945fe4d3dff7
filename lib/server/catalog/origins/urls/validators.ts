// What an origin has said of a file: to ask later whether it has changed, to know a stale answer,
// and to tell when the other replicas must have it too. Times are milliseconds of the Unix epoch.

import { createHash } from "node:crypto";
import { resourceOf } from "../../../archive_url.ts";

/** All are optional, since origins differ, and so do the notes of earlier releases. */
export interface Validators {
  etag?: string;
  lastModified?: string;
  length?: string;
  /** Where redirects have led, as `targetOf` names it. An ETag means nothing at another URL. */
  target?: string;
  /** `Date`, by the origin's clock. */
  date?: number;
  /** When the answer left the origin, by our clock and the caches' `Age`. */
  madeAt?: number;
  /** From this time on, the file must be fetched once more without conditions. */
  recheckAt?: number;
}

/** Dates count whole seconds. */
const SECOND = 1000;

const shortHash = (text: string) => createHash("sha256").update(text).digest("hex").slice(0, 16);

/** Names a URL without giving away its query: a hash of its path, and one of all but its signature. */
export function targetOf(url: URL): string {
  return `${shortHash(url.origin + url.pathname)} ${shortHash(resourceOf(url))}`;
}

/** Whether `url` is the known target. One that has lost its second hash matches with any query. */
export function isTarget(known: string, url: URL): boolean {
  return targetOf(url).startsWith(known);
}

/** The validators of an answer that has just come from `url`. */
export function validatorsOf({ headers }: Response, url: URL): Validators {
  const [etag, lastModified, length] = ["etag", "last-modified", "content-length"]
    .map((name) => headers.get(name) ?? undefined);
  const date = Date.parse(headers.get("date") ?? "") || undefined;
  const madeAt = Date.now() - SECOND * (Number(headers.get("age")) || 0);
  // A file that is sent in the second in which it was written could change again, and keep both
  // its date and an ETag like those of nginx (RFC 9110, section 8.8.2.2).
  const isFresh = Math.abs((date ?? NaN) - Date.parse(lastModified ?? "")) <= SECOND;
  const recheckAt = isFresh ? Date.now() + 2 * SECOND : undefined;
  return { etag, lastModified, length, target: targetOf(url), date, madeAt, recheckAt };
}

/** What to keep of `next`, once its download has turned out to be the file that `before` is of. */
export function afterNeedlessDownload(before: Validators, next: Validators): Validators {
  if (!next.etag || next.etag !== before.etag) return next;
  const [path] = next.target!.split(" ");
  return {
    ...next,
    // The date moves by itself, so the ETag is not made from it.
    ...next.lastModified !== before.lastModified && { recheckAt: undefined },
    // The query holds a signature of a kind that we do not know.
    ...before.target?.startsWith(path) && before.target !== next.target && { target: path },
  };
}

/** How an answer compares with the file that we have. */
export type Staleness = "none" | "older file" | "older answer";

/**
 * An "older answer" left the origin before ours did. An "older file" only has an earlier date, as
 * both a cache's stale copy and a file that was put back would.
 */
export function stalenessOf(next: Validators, held: Validators): Staleness {
  if (held.target && !next.target!.startsWith(held.target)) return "none";
  const [modified, heldModified] = [next, held].map((each) => Date.parse(each.lastModified ?? ""));
  if (modified > heldModified) return "none";
  const isEarlier = (time: "date" | "madeAt") =>
    next[time]! < held[time]! - SECOND && held[time]! < Date.now() + 60 * SECOND;
  if (isEarlier("date") || isEarlier("madeAt")) return "older answer";
  return modified < heldModified && heldModified < Date.now() + 60 * SECOND ? "older file" : "none";
}

/**
 * For how long a file has been at the origin, as of its answer, or undefined if that is not known.
 * `lastConfirmed` is the `Date` at which the origin still had the file before it.
 */
export function ageOfUpload(
  { lastModified, date }: Validators,
  lastConfirmed: number | undefined,
): number | undefined {
  const modified = Date.parse(lastModified ?? "");
  // A copy that keeps the file's own date tells nothing of when it was made.
  if (!date || !modified || modified < (lastConfirmed ?? 0) - 2 * SECOND) return undefined;
  return Math.max(0, date - modified - SECOND);
}
