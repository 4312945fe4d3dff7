// Preconditions: RFC 9110, section 13.

import { Part, type SiteRequest } from "../request.ts";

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
  const changedAfter = (part: Part) =>
    request.has(part) ? parseDate(lastModified) - parseDate(request.text(part)) : NaN;
  const match = request.text(Part.IF_MATCH);
  const changed = match === null
    ? changedAfter(Part.IF_UNMODIFIED_SINCE) > 0
    : !listMatches(match, etag, true);
  if (changed) return 412;
  const noneMatch = request.text(Part.IF_NONE_MATCH);
  const fresh = noneMatch === null
    ? changedAfter(Part.IF_MODIFIED_SINCE) <= 0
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
