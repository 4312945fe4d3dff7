// Showing an archive's strings, which may hold anything.

import { fromByteString } from "../bytes.ts";

const decoder = new TextDecoder("utf-8", { ignoreBOM: true });

/** The text that a byte string of UTF-8 spells. */
export function textOf(bytes: string): string {
  return /[\x80-\xff]/.test(bytes) ? decoder.decode(fromByteString(bytes)) : bytes;
}

/** Text that cannot break a line or drive a terminal. */
export function printable(text: string): string {
  return text.replace(
    /\p{Cc}/gu,
    (mark) => `\\x${mark.charCodeAt(0).toString(16).padStart(2, "0")}`,
  );
}
