// What a request's field means to us. HPACK's table keeps this number in place of the field's name,
// so a field that a browser repeats is checked and recognised only once.

import { FieldNames, TOKEN } from "../site/headers/field_names.ts";
import { Part, PART_FIELDS } from "../site/request.ts";

const COLON = 0x3a;
const [TAB, LF, CR, SPACE] = [0x09, 0x0a, 0x0d, 0x20];
const NAME_BYTES = TOKEN.map((isToken, byte) => byte >= 0x41 && byte <= 0x5a ? 0 : isToken);

const OWN_FIELDS = [
  "content-length",
  "te",
  "priority",
  ":method",
  ":scheme",
  ":path",
  ":authority",
];
const HTTP1_FIELDS = [
  "connection",
  "keep-alive",
  "proxy-connection",
  "transfer-encoding",
  "upgrade",
];
const NAMES = new FieldNames([...PART_FIELDS, ...OWN_FIELDS, ...HTTP1_FIELDS], Part.HOST);

/** Kinds of field, numbered after the site's `Part`s. From `OTHER` on, values do not matter. */
export const Kind = {
  CONTENT_LENGTH: PART_FIELDS.length,
  TE: PART_FIELDS.length + 1,
  PRIORITY: PART_FIELDS.length + 2,
  METHOD: PART_FIELDS.length + 3,
  SCHEME: PART_FIELDS.length + 4,
  PATH: PART_FIELDS.length + 5,
  AUTHORITY: PART_FIELDS.length + 6,
  OTHER: PART_FIELDS.length + 7,
  /** It makes its request malformed. */
  FORBIDDEN: PART_FIELDS.length + 8,
} as const;

/** The kind of a field with this name (RFC 9113, sections 8.2 and 8.3). */
export function kindOfName(bytes: Uint8Array, start: number, end: number): number {
  if (start === end) return Kind.FORBIDDEN;
  const hasColon = bytes[start] === COLON;
  for (let at = hasColon ? start + 1 : start; at < end; at++) {
    if (NAME_BYTES[bytes[at]] === 0) return Kind.FORBIDDEN;
  }
  const known = NAMES.find(bytes, start, end);
  if (known < 0) return hasColon ? Kind.FORBIDDEN : Kind.OTHER;
  return known < Kind.OTHER ? known : Kind.FORBIDDEN;
}

/** Whether a field of this kind is a pseudo-header, whose name begins with a colon. */
export const isPseudo = (kind: number): boolean => kind >= Kind.METHOD && kind <= Kind.AUTHORITY;

/** Whether a byte is white space, which is no part of a value where it stands at either end. */
export const isBlank = (byte: number): boolean => byte === SPACE || byte === TAB;

/** Whether a value has no NUL or line break. */
export function isValidValue(bytes: Uint8Array, start: number, end: number): boolean {
  for (let at = start; at < end; at++) {
    const byte = bytes[at];
    if (byte <= CR && (byte === 0 || byte === LF || byte === CR)) return false;
  }
  return true;
}
