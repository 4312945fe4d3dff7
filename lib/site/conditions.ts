// Preconditions and ranges: RFC 9110, sections 13 and 14.

import { Part, type SiteRequest } from "./request.ts";

/** What identifies the version of a body. */
export interface Validators {
  etag: string | null;
  lastModified: string | null;
}

/** The status that a failed precondition calls for, or 0. */
export function failedPrecondition(
  request: SiteRequest,
  { etag, lastModified }: Validators,
): 0 | 304 | 412 {
  const modified = parseDate(lastModified);
  const match = request.text(Part.IF_MATCH);
  const changed = match === null
    ? modified > parseDate(request.text(Part.IF_UNMODIFIED_SINCE))
    : !listMatches(match, etag, true);
  if (changed) return 412;
  const noneMatch = request.text(Part.IF_NONE_MATCH);
  const fresh = noneMatch === null
    ? modified <= parseDate(request.text(Part.IF_MODIFIED_SINCE))
    : listMatches(noneMatch, etag, false);
  return fresh ? 304 : 0;
}

/** NaN, which fails every comparison, unless this looks like an HTTP date. */
function parseDate(text: string | null): number {
  if (text === null || !/^[A-Za-z]{3,9},? .{1,24}\d\d:\d\d:\d\d/.test(text)) return NaN;
  return Date.parse(text.endsWith("GMT") ? text : `${text} GMT`);
}

function listMatches(list: string, etag: string | null, strong: boolean): boolean {
  if (list === "*") return true;
  if (etag === null || (strong && etag.startsWith("W/"))) return false;
  if (list === etag) return true;
  const opaque = etag.replace(/^W\//, "");
  return (list.match(/(?:W\/)?"[^"]*"/g) ?? []).some((tag) =>
    tag === opaque || (!strong && tag === `W/${opaque}`)
  );
}

/** One range as it was asked for. With `first` null, it is the last `last` bytes. */
export interface RangeRequest {
  first: number | null;
  last: number;
}

/** The one range to send. Null for none, several, a malformed one, or a stale `If-Range`. */
export function requestedRange(request: SiteRequest, plain: Validators): RangeRequest | null {
  const match = /^bytes=[ \t,]*(\d*)-(\d*)[ \t,]*$/i.exec(request.text(Part.RANGE) ?? "");
  if (!match || (match[1] === "" && match[2] === "")) return null;
  const condition = request.text(Part.IF_RANGE);
  if (condition !== null && condition !== plain.lastModified) {
    if (condition !== plain.etag || condition.startsWith("W/")) return null;
  }
  const first = match[1] === "" ? null : Number(match[1]);
  const last = match[2] === "" ? Infinity : Number(match[2]);
  return first !== null && first > last ? null : { first, last };
}

/** The bytes that a range selects of `size`, or null if it cannot be satisfied. */
export function resolveRange(
  { first, last }: RangeRequest,
  size: number,
): { start: number; length: number } | null {
  const start = first ?? Math.max(0, size - last);
  const end = first === null ? size : Math.min(size, last + 1);
  return start < end ? { start, length: end - start } : null;
}
