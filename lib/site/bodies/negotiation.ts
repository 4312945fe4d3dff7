// Which codings a client accepts.

import { DELTA, IDENTITY, SENT_CODINGS } from "../../archive/schema.ts";
import { BoundedCache } from "../../bounded_cache.ts";
import { fromByteString, sameBytes } from "../../bytes.ts";
import { Part, type SiteRequest } from "../request.ts";

/** For each of `SENT_CODINGS`, its `q` in thousandths. 0 means that it is not accepted. */
export type Qualities = Int16Array;

const FULL_QUALITY = 1000;
const ELEMENT = /^([-!#$%&'*+.^_`|~\w]+)\s*(?:;\s*q\s*=\s*(\d*\.?\d*))?$/i;

/** The qualities that an `Accept-Encoding` value gives. */
export function parseAcceptEncoding(value: string): Qualities {
  const listed = new Map<string, number>();
  for (const element of value.toLowerCase().split(",")) {
    const match = ELEMENT.exec(element.trim());
    if (!match) continue;
    const quality = Math.min(FULL_QUALITY, Math.ceil(Number(match[2] || 1) * FULL_QUALITY) || 0);
    listed.set(match[1] === "x-gzip" ? "gzip" : match[1], quality);
  }
  return Int16Array.from(SENT_CODINGS, (name, coding) => {
    // A client that says `*` may know nothing of deltas.
    if (coding === DELTA) return listed.get(name) ?? 0;
    // The plain body is acceptable unless it is excluded, and then only as a last resort.
    return listed.get(name) ?? listed.get("*") ?? (coding === IDENTITY ? 1 : 0);
  });
}

const PLAIN_ONLY = parseAcceptEncoding("");
/** A few browsers send nearly all requests; their values are recognised without making a string. */
const recent = Array.from(
  { length: 8 },
  () => ({ bytes: fromByteString(""), qualities: PLAIN_ONLY }),
);
let nextRecent = 0;
const byText = new BoundedCache<string, Qualities>(64 * 1024);

/** The qualities of a request's `Accept-Encoding`. */
export function acceptedCodings(request: SiteRequest): Qualities {
  if (!request.has(Part.ACCEPT_ENCODING)) return PLAIN_ONLY;
  const inBytes = request.isInBytes(Part.ACCEPT_ENCODING);
  if (inBytes) {
    const start = request.starts[Part.ACCEPT_ENCODING];
    const length = request.ends[Part.ACCEPT_ENCODING] - start;
    for (let i = 0; i < recent.length; i++) {
      const { bytes, qualities } = recent[i];
      if (bytes.length === length && sameBytes(bytes, 0, request.bytes, start, length)) {
        return qualities;
      }
    }
  }
  const text = request.text(Part.ACCEPT_ENCODING)!;
  const qualities = byText.get(text) ??
    byText.set(text, parseAcceptEncoding(text), text.length + 256);
  if (inBytes) {
    recent[nextRecent] = { bytes: fromByteString(text), qualities };
    nextRecent = (nextRecent + 1) % recent.length;
  }
  return qualities;
}
