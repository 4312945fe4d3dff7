import { IDENTITY, SENT_CODINGS } from "../../archive/schema.ts";
import { byteClass, writeByteString } from "../../bytes.ts";
import { DamageError } from "../../errors.ts";
import type { ByteSource } from "../../storage/source.ts";

const QUOTE = 0x22;
const TAG_BYTES = byteClass(/[\x20\x21\x23-\x7e\x80-\xff]/);
const SUFFIXES = SENT_CODINGS.map((name, coding) => coding === IDENTITY ? '"' : `-${name}"`);

/** The longest stored ETag that is sent. */
export const MAX_STORED_ETAG = 4096;
/** Room for the longest ETag, with its quotes, marks and coding. */
export const ETAG_CAPACITY = MAX_STORED_ETAG + 64;

/**
 * Writes the ETag of a body in `coding`, and returns its length. The stored one may be bare, as
 * the archiver's are, or quoted and perhaps weak, as a `_headers` file's are. `mark` follows it.
 */
export function writeEtag(
  source: ByteSource,
  position: number,
  length: number,
  mark: string,
  coding: number,
  target: Uint8Array,
): number {
  if (length > MAX_STORED_ETAG) throw new DamageError("an ETag is too long");
  let at = source.view(position, length);
  const { window } = source;
  const end = at + length;
  let written = 0;
  if (length > 2 && window[at] === 0x57 && window[at + 1] === 0x2f) {
    written = writeByteString("W/", target, 0);
    at += 2;
  }
  target[written++] = QUOTE;
  for (; at < end; at++) {
    const byte = window[at];
    if (TAG_BYTES[byte] === 1) target[written++] = byte;
    else if (byte !== QUOTE) throw new DamageError("an ETag holds a control character");
  }
  return writeByteString(SUFFIXES[coding], target, writeByteString(mark, target, written));
}
