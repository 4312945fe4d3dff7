// A browser believes `charset=utf-8` over a page's own `<meta>`, so that label must be true.

import { Buffer, isAscii, isUtf8 } from "node:buffer";
import { concatBytes, EMPTY } from "../../bytes.ts";
import { SNIFF_SIZE, sniffType, UTF8_LABEL } from "./media_types.ts";

/** Browsers look this far for a page's `<meta>`. */
const START_SIZE = Math.max(1024, SNIFF_SIZE);
const OTHER_CHARSET = /<meta\s[^>]*charset\s*=\s*(?:["']\s*)?(?!utf-?8|unicode|utf-16)\w/i;

/** The type without its claim of UTF-8. */
export function withoutLabel(type: string): string {
  return type.endsWith(UTF8_LABEL) ? type.slice(0, -UTF8_LABEL.length) : type;
}

/** The type of a whole content, given the one that its name stands for. */
export function judgeType(named: string | undefined, content: Uint8Array): string {
  const type = named ?? sniffType(content);
  if (!type.endsWith(UTF8_LABEL)) return type;
  const fits = isAscii(content) ? !declaresOtherCharset(type, content) : isUtf8(content);
  return fits ? type : withoutLabel(type);
}

/** Judges the media type of a content that comes in pieces. */
export class TypeJudge {
  #start: Uint8Array = EMPTY;
  /** The bytes of a character that the last piece may have cut. */
  #unfinished: Uint8Array = EMPTY;
  #ascii = true;
  #utf8 = true;

  constructor(readonly named: string | undefined) {}

  add(piece: Uint8Array): void {
    const wanted = START_SIZE - this.#start.length;
    if (wanted > 0) this.#start = concatBytes([this.#start, piece.subarray(0, wanted)]);
    if (!this.#utf8 || this.named?.endsWith(UTF8_LABEL) === false) return;
    this.#ascii &&= isAscii(piece);
    if (this.#ascii) return;
    const bytes = concatBytes([this.#unfinished, piece]);
    let last = Math.max(0, bytes.length - 1);
    while (last > 0 && last > bytes.length - 4 && bytes[last] >> 6 === 0b10) last--;
    this.#utf8 = isUtf8(bytes.subarray(0, last));
    this.#unfinished = bytes.slice(last);
  }

  /** Whether further pieces could still change the type, by not being UTF-8. */
  mayBeLabelled(): boolean {
    return this.#utf8 && (this.named ?? sniffType(this.#start)).endsWith(UTF8_LABEL);
  }

  /** The type, once all pieces have been added. */
  type(): string {
    if (this.#ascii) return judgeType(this.named, this.#start);
    const type = this.named ?? sniffType(this.#start);
    return this.#utf8 && isUtf8(this.#unfinished) ? type : withoutLabel(type);
  }
}

/** ISO-2022-JP is all ASCII. And an ASCII page passes its charset on to its scripts and forms. */
function declaresOtherCharset(type: string, content: Uint8Array): boolean {
  if (!type.startsWith("text/html")) return false;
  const length = Math.min(START_SIZE, content.length);
  return OTHER_CHARSET.test(
    Buffer.from(content.buffer, content.byteOffset, length).toString("latin1"),
  );
}
