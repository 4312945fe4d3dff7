// A "byte string" holds one byte in each character, as HTTP fields and archive keys do.

import { assume } from "./errors.ts";

const encoder = new TextEncoder();

/** No bytes. */
export const EMPTY: Uint8Array<ArrayBuffer> = new Uint8Array(0);

/** The UTF-8 bytes of `text`. */
export function utf8(text: string): Uint8Array<ArrayBuffer> {
  return encoder.encode(text);
}

/** The byte string of `bytes[start..end)`. */
export function toByteString(bytes: Uint8Array, start = 0, end = bytes.length): string {
  const argumentsPerCall = 4096;
  let text = "";
  for (let at = start; at < end; at += argumentsPerCall) {
    const part = bytes.subarray(at, Math.min(end, at + argumentsPerCall));
    text += Reflect.apply(String.fromCharCode, null, part);
  }
  return text;
}

/** Writes a byte string at `offset`, and returns where it ends. */
export function writeByteString(text: string, target: Uint8Array, offset: number): number {
  for (let i = 0; i < text.length; i++) target[offset + i] = text.charCodeAt(i);
  return offset + text.length;
}

/** Writes a number's whole part in decimal, and returns where it ends. */
export function writeDecimal(value: number, target: Uint8Array, at: number): number {
  if (value > 0xffffffff) return writeByteString(String(Math.floor(value)), target, at);
  let end = at + 1;
  for (let rest = value >>> 0; rest >= 10; rest = rest / 10 >>> 0) end++;
  for (let i = end - 1, rest = value >>> 0; i >= at; i--, rest = rest / 10 >>> 0) {
    target[i] = 0x30 + rest % 10;
  }
  return end;
}

/** The bytes of a byte string. */
export function fromByteString(text: string): Uint8Array<ArrayBuffer> {
  const bytes = new Uint8Array(text.length);
  writeByteString(text, bytes, 0);
  return bytes;
}

/** Whether two runs of `length` bytes are equal. Allocates nothing. */
export function sameBytes(
  a: Uint8Array,
  aStart: number,
  b: Uint8Array,
  bStart: number,
  length: number,
): boolean {
  for (let i = 0; i < length; i++) if (a[aStart + i] !== b[bStart + i]) return false;
  return true;
}

/** Below this length a loop is faster than making a view for `set`. */
const SHORT_COPY = 96;

/**
 * Copies `length` bytes, and returns where they end in `target`. Throws if either array is too
 * short: a silent gap would keep what `target` held before, which may be another visitor's.
 */
export function copyBytes(
  source: Uint8Array,
  start: number,
  length: number,
  target: Uint8Array,
  offset: number,
): number {
  assume(
    start + length <= source.length && offset + length <= target.length,
    "a copy passes the end of its buffer",
  );
  if (length > SHORT_COPY) target.set(source.subarray(start, start + length), offset);
  else for (let i = 0; i < length; i++) target[offset + i] = source[start + i];
  return offset + length;
}

/** One array that holds all of `parts`. */
export function concatBytes(parts: readonly Uint8Array[]): Uint8Array<ArrayBuffer> {
  const whole = new Uint8Array(parts.reduce((sum, part) => sum + part.length, 0));
  let offset = 0;
  for (const part of parts) {
    whole.set(part, offset);
    offset += part.length;
  }
  return whole;
}

/** The signed little-endian 32-bit number at `at`. */
export function readInt32(bytes: Uint8Array, at: number): number {
  return bytes[at] | bytes[at + 1] << 8 | bytes[at + 2] << 16 | bytes[at + 3] << 24;
}

/** The unsigned one. */
export function readUint32(bytes: Uint8Array, at: number): number {
  return readInt32(bytes, at) >>> 0;
}

/** A table that holds 1 for each byte that `pattern` matches. */
export function byteClass(pattern: RegExp): Uint8Array {
  return new Uint8Array(256).map((_, byte) => pattern.test(String.fromCharCode(byte)) ? 1 : 0);
}

const HEX_VALUES = new Int8Array(256).map((_, byte) =>
  "0123456789abcdef".indexOf(String.fromCharCode(byte).toLowerCase())
);

/** The value of a hex digit in either case, or -1. */
export function hexValue(byte: number): number {
  return HEX_VALUES[byte] ?? -1;
}
