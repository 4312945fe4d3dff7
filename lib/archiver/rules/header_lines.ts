// One header of a rule file: `Name: value`, or `! Name` to remove it.

import { FIELD_NAME, type FieldChange } from "../../archive/header_block.ts";
import { CODINGS } from "../../archive/schema.ts";
import { quote } from "../../errors.ts";
import { bytesOfText } from "../paths.ts";
import { LineError, requireLegible } from "./lines.ts";

/** Fields that describe one message or one connection, so that only the server can know them. */
const FRAMING_FIELDS = new Set([
  "connection",
  "content-length",
  "content-range",
  "keep-alive",
  "proxy-connection",
  "te",
  "trailer",
  "transfer-encoding",
  "upgrade",
]);

/** The schemes that a Content-Security-Policy lists with nothing after their colon. */
const SCHEME = /^(blob|data|filesystem|https?|mediastream|wss?)$/i;

/** The number of the coding that a `Content-Encoding` names, or -1. */
export function codingNamed(value: string): number {
  return CODINGS.findIndex((name) => name === value.toLowerCase().replace(/^x-(?=gzip)/, ""));
}

/** The header on a line. Throws a `LineError` if it is none. */
export function parseChange(line: string): FieldChange {
  const text = withoutComment(line);
  requireLegible(text);
  const removal = text[0] === "!";
  const colon = text.indexOf(":");
  if (!removal && colon < 0) {
    throw new LineError(`${quote(text)} is neither a path nor "Name: value"`);
  }
  const name = (removal ? text.slice(1) : text.slice(0, colon)).trim();
  return checkedChange(name, removal ? null : text.slice(colon + 1).trim());
}

/** A header to set, or with a null value to remove. Throws a `LineError` if a site may not. */
export function checkedChange(name: string, value: string | null): FieldChange {
  if (!FIELD_NAME.test(name) || name[0] === "!") {
    throw new LineError(`${quote(name)} is not a header's name`);
  }
  if (FRAMING_FIELDS.has(name.toLowerCase())) {
    throw new LineError(`only the server may set ${name}`);
  }
  if (SCHEME.test(name)) {
    throw new LineError("it looks like the rest of the line before; a header must be on one line");
  }
  if (name.toLowerCase() === "content-encoding" && value !== null && codingNamed(value) < 0) {
    throw new LineError(`the coding ${quote(value)} is not one of ${CODINGS.join(", ")}`);
  }
  return [name, value && bytesOfText(value)];
}

/** In a value, `#` begins a comment only outside quotes and between spaces: `#fff` is none. */
export function withoutComment(text: string): string {
  let quoted = false;
  for (const { 0: mark, index } of text.matchAll(/"|\s#(?=\s|$)/g)) {
    if (mark === '"') quoted = !quoted;
    else if (!quoted) return text.slice(0, index);
  }
  return text;
}
