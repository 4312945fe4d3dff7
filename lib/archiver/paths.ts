// Paths in their three forms: text, byte strings of its UTF-8, and percent-encoded.

import { fromByteString, toByteString, utf8 } from "../bytes.ts";

const NOT_ASCII = /[^\0-\x7f]/;
const decoder = new TextDecoder("utf-8", { ignoreBOM: true });

/** The byte string of a text's UTF-8. */
export function bytesOfText(text: string): string {
  return NOT_ASCII.test(text) ? toByteString(utf8(text)) : text;
}

/** The text that a byte string of UTF-8 spells. */
export function textOfBytes(bytes: string): string {
  return NOT_ASCII.test(bytes) ? decoder.decode(fromByteString(bytes)) : bytes;
}

/** A byte string in a Unicode normal form. One that is not UTF-8 stays as it is. */
export function normalized(bytes: string, form: "NFC" | "NFD" = "NFC"): string {
  if (!NOT_ASCII.test(bytes)) return bytes;
  const text = textOfBytes(bytes);
  return bytesOfText(text) === bytes ? bytesOfText(text.normalize(form)) : bytes;
}

const escapeByte = (byte: string) =>
  `%${byte.charCodeAt(0).toString(16).toUpperCase().padStart(2, "0")}`;

/** Percent-encodes a path as Go does, which is how the original keys its rules. */
export function escapePath(bytes: string): string {
  return bytes.replace(/[^-\w.~$&+,/:;=@]/g, escapeByte);
}

/** Percent-encodes what may not stand in a URL, and leaves escapes as they are. */
export function escapeUrl(bytes: string): string {
  return bytes.replace(/[^-\w.~!$&'()*+,/:;=@?#[\]%]|%(?![\da-f]{2})/gi, escapeByte);
}

/** Decodes the escapes in a byte string. A `%` that begins none stands for itself. */
export function unescapePath(bytes: string): string {
  return bytes.replace(/%([\da-f]{2})/gi, (_, hex) => String.fromCharCode(parseInt(hex, 16)));
}

/** The path with its last slash removed, or with one added. */
export function twinOf(path: string): string {
  return path.endsWith("/") ? path.slice(0, -1) : `${path}/`;
}
