// Header blocks (`m` records) and our extra fields (`e` records). Strings are byte strings.

import { toByteString } from "../bytes.ts";
import { DamageError } from "../errors.ts";
import { FIELD_NAMES, FIELD_VALUES } from "./header_codes.ts";
import { ID_SIZE, readId } from "./schema.ts";

/** A name and a value. */
export type Field = [name: string, value: string];
/** A field to set, or with a null value, to remove. */
export type FieldChange = [name: string, value: string | null];

/** The pseudo-field that holds the status. */
export const STATUS_FIELD = "!Status";
/** The longest value that a block can hold. */
export const MAX_INLINE_VALUE = 4096;
/** The longest block, and the longest extra-fields record, that a reader accepts. */
export const MAX_BLOCK_SIZE = 16 * 1024;
/** A valid field name. */
export const FIELD_NAME = /^[-!#$%&'*+.^_`|~0-9A-Za-z]+$/;
/** A valid field value. */
export const FIELD_VALUE = /^[\t\x20-\x7e\x80-\xff]*$/;

const NAME_LETTER = 0x68;
const VALUE_LETTER = 0x48;
const INLINE_LETTER = 0x5a;
/** `Z` and three digits in base 25, from `a`. */
const INLINE_PREFIX_SIZE = 4;
const RADIX = 25;
const ZERO_DIGIT = 0x61;

const codeOf = (letter: string, index: number) =>
  letter + (index + 1).toString(16).padStart(ID_SIZE - 1, "0");
const NAME_CODES = new Map(FIELD_NAMES.map((name, i) => [name.toLowerCase(), codeOf("h", i)]));
const VALUE_CODES = new Map(FIELD_VALUES.map((value, i) => [value, codeOf("H", i)]));
const ETAG_CODE = FIELD_NAMES.indexOf("ETag") + 1;

/** Whether a block can hold this field. Others go in an extra-fields record. */
export function fitsInBlock(name: string, value: string): boolean {
  return NAME_CODES.has(name.toLowerCase()) && value.length <= MAX_INLINE_VALUE;
}

/** The block of fields that all pass {@link fitsInBlock}. */
export function encodeBlock(fields: readonly Field[]): string {
  // The codes are in the order of the names, so this sorts by name.
  return fields.map(([name, value]) => NAME_CODES.get(name.toLowerCase()) + encodeValue(value))
    .sort().join("");
}

function encodeValue(value: string): string {
  const digit = (unit: number) => ZERO_DIGIT + Math.floor(value.length / unit) % RADIX;
  return VALUE_CODES.get(value) ??
    String.fromCharCode(INLINE_LETTER, digit(RADIX * RADIX), digit(RADIX), digit(1)) + value;
}

/** Where the field that begins at `at` ends. */
function fieldEnd(bytes: Uint8Array, at: number, end: number): number {
  const value = at + ID_SIZE;
  let next = value + ID_SIZE;
  if (bytes[value] === INLINE_LETTER) {
    let length = 0;
    for (let i = 1; i < INLINE_PREFIX_SIZE; i++) {
      const digit = bytes[value + i] - ZERO_DIGIT;
      if (!(digit >= 0 && digit < RADIX)) throw new DamageError("a header has a bad length");
      length = length * RADIX + digit;
    }
    next = value + INLINE_PREFIX_SIZE + length;
  }
  if (next > end) throw new DamageError("a header runs past its block");
  return next;
}

/** The fields of the block in `bytes[start..end)`, all valid for HTTP. */
export function decodeBlock(bytes: Uint8Array, start = 0, end = bytes.length): Field[] {
  const fields: Field[] = [];
  for (let at = start, next; at < end; at = next) {
    next = fieldEnd(bytes, at, end);
    const name = FIELD_NAMES[readId(NAME_LETTER, bytes, at) - 1];
    const value = bytes[at + ID_SIZE] === INLINE_LETTER
      ? toByteString(bytes, at + ID_SIZE + INLINE_PREFIX_SIZE, next)
      : FIELD_VALUES[readId(VALUE_LETTER, bytes, at + ID_SIZE) - 1];
    if (name === undefined || value === undefined) {
      throw new DamageError("a header has an unknown code");
    }
    if (!FIELD_VALUE.test(value)) throw new DamageError(`${name} holds a control character`);
    fields.push([name, value]);
  }
  return fields;
}

/** Sets `span` to where a block's inline ETag lies; to `end` twice if it has none. */
export function locateEtag(bytes: Uint8Array, start: number, end: number, span: Span): void {
  span.start = span.end = end;
  for (let at = start, next; at < end; at = next) {
    next = fieldEnd(bytes, at, end);
    if (bytes[at + ID_SIZE] === INLINE_LETTER && readId(NAME_LETTER, bytes, at) === ETAG_CODE) {
      span.start = at + ID_SIZE + INLINE_PREFIX_SIZE;
      span.end = next;
      return;
    }
  }
}

/** A run of bytes. */
export interface Span {
  start: number;
  end: number;
}

/** An extra-fields record: a line `Name:value` sets a field, and a line `Name` removes it. */
export function encodeExtraFields(changes: readonly FieldChange[]): string {
  return changes.map(([name, value]) => value === null ? `${name}\n` : `${name}:${value}\n`)
    .join("");
}

/** The changes of an extra-fields record, all valid for HTTP. */
export function decodeExtraFields(record: string): FieldChange[] {
  const lines = record.split("\n");
  if (lines.pop() !== "") throw new DamageError("an extra header is cut short");
  return lines.map((line) => {
    const colon = line.indexOf(":");
    const [name, value] = colon < 0 ? [line, null] : [line.slice(0, colon), line.slice(colon + 1)];
    if (!FIELD_NAME.test(name) || !FIELD_VALUE.test(value ?? "")) {
      throw new DamageError("an extra header is not valid");
    }
    return [name, value];
  });
}

/** The value of the field with this lower-case name. */
export function fieldValue(
  fields: readonly FieldChange[],
  name: string,
): string | null | undefined {
  return fields.find((field) => field[0].toLowerCase() === name)?.[1];
}
