// The fields that the server adds by itself, and how stored fields combine with them.

import type { Field, FieldChange } from "../../archive/header_block.ts";

/** Which fields every answer carries. */
export interface FieldOptions {
  /** Leaves out the four default security fields. */
  securityHeadersDisable?: boolean;
  /** Adds HSTS and `upgrade-insecure-requests`. */
  securityHeadersTls?: boolean;
  /** The value of `Alt-Svc`. */
  altSvc?: string;
}

/** For answers that no cache may keep. */
export const NO_STORE: Field = ["Cache-Control", "no-store, max-age=0"];

const SECURITY_FIELDS: Field[] = [
  ["Referrer-Policy", "strict-origin-when-cross-origin"],
  ["X-Content-Type-Options", "nosniff"],
  ["X-XSS-Protection", "1; mode=block"],
  ["X-Frame-Options", "sameorigin"],
];
const TLS_FIELDS: Field[] = [
  ["Strict-Transport-Security", "max-age=31536000"],
  ["Content-Security-Policy", "upgrade-insecure-requests"],
];

/** The fields of every answer. */
export function commonFields(options: FieldOptions): Field[] {
  return [
    ...options.securityHeadersDisable ? [] : SECURITY_FIELDS,
    ...options.securityHeadersTls ? TLS_FIELDS : [],
    ...options.altSvc ? [["Alt-Svc", options.altSvc] as Field] : [],
  ];
}

/** `fields`, with each name that `changes` mentions replaced or removed. */
export function changeFields(fields: readonly Field[], changes: readonly FieldChange[]): Field[] {
  const changed = new Set(changes.map(([name]) => name.toLowerCase()));
  return [
    ...changes.filter((change): change is Field => change[1] !== null),
    ...fields.filter(([name]) => !changed.has(name.toLowerCase())),
  ];
}

/** HTTP/2 and HTTP/3 refuse white space around a value. `trim` would take byte 0xa0 too. */
export function trimField(value: string): string {
  return /[^ \t](?:.*[^ \t])?/s.exec(value)?.[0] ?? "";
}
