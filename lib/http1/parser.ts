// Request heads, as RFC 9112 defines them. Anything that a proxy could read another way is refused.

import { EMPTY, fromByteString, sameBytes, toByteString } from "../bytes.ts";
import { equalsLowerCase, FieldNames, TOKEN } from "../site/headers/field_names.ts";
import { MAX_HEAD_SIZE, Method, Part, PART_FIELDS, SiteRequest } from "../site/request.ts";

/** More bytes are needed. */
export const INCOMPLETE = 0;

const TAB = 0x09;
const LF = 0x0a;
const CR = 0x0d;
const SPACE = 0x20;
const ZERO = 0x30;
const DOT = 0x2e;
const COLON = 0x3a;
const DELETE = 0x7f;
const GET = fromByteString("GET");
const HEAD = fromByteString("HEAD");
const VERSION_PREFIX = fromByteString("HTTP/");
const VERSION_SIZE = "HTTP/1.1".length;
const KEEP_ALIVE = fromByteString("keep-alive");
const CLOSE = fromByteString("close");

// The fields that frame a message, numbered after the site's parts.
const FIELD_NAMES = [...PART_FIELDS, "connection", "content-length", "transfer-encoding", "expect"];
const CONNECTION = PART_FIELDS.length;
const CONTENT_LENGTH = CONNECTION + 1;
const TRANSFER_ENCODING = CONNECTION + 2;
const EXPECT = CONNECTION + 3;
const FIELDS = new FieldNames(FIELD_NAMES, Part.HOST);

/** Parses one head at a time into its own fields. An ordinary head allocates nothing. */
export class HeadParser {
  readonly request = new SiteRequest();
  isHttp10 = false;
  /** Whether the client means to send another request. */
  keepAlive = true;
  /** The length of the body that follows; -1 if we cannot tell where it ends. */
  bodyLength = 0;

  #contentLength = -1;
  #transferEncoding = "";
  #expects = false;
  #asksClose = false;
  #asksKeepAlive = false;
  #bytes: Uint8Array = EMPTY;
  #words: DataView = new DataView(EMPTY.buffer);

  /** How many bytes the head at `start` has; `INCOMPLETE`; or minus the status that refuses it. */
  parse(bytes: Uint8Array, start: number, end: number): number {
    if (bytes !== this.#bytes) {
      this.#bytes = bytes;
      this.#words = new DataView(bytes.buffer, bytes.byteOffset, bytes.length);
    }
    const full = end - start >= MAX_HEAD_SIZE;
    const limit = full ? start + MAX_HEAD_SIZE : end;
    this.request.reset(bytes);
    this.request.method = Method.OTHER;
    this.isHttp10 = false;
    const fieldsStart = this.#requestLine(bytes, start, limit);
    if (fieldsStart <= 0) return fieldsStart === INCOMPLETE && full ? -414 : fieldsStart;
    const headEnd = this.#fields(bytes, fieldsStart, limit);
    if (headEnd <= 0) return headEnd === INCOMPLETE && full ? -431 : headEnd;
    return this.#frame() ? headEnd - start : -400;
  }

  #requestLine(bytes: Uint8Array, at: number, end: number): number {
    const { request } = this;
    // Old clients send an empty line after a body.
    while (at < end && bytes[at] <= CR) {
      at = lineEnd(bytes, at, end);
      if (at <= 0) return at;
    }
    const method = at;
    while (at < end && TOKEN[bytes[at]] === 1) at++;
    if (at === end) return INCOMPLETE;
    if (at === method || bytes[at] !== SPACE) return -400;
    request.add(Part.METHOD, method, at);
    if (at - method === 3 && sameBytes(bytes, method, GET, 0, 3)) request.method = Method.GET;
    else if (at - method === 4 && sameBytes(bytes, method, HEAD, 0, 4)) {
      request.method = Method.HEAD;
    }

    const target = ++at;
    while (at < end && bytes[at] > SPACE && bytes[at] !== DELETE) at++;
    if (at === end) return INCOMPLETE;
    if (at === target || bytes[at] !== SPACE) return -400;
    request.add(Part.TARGET, target, at++);

    if (end - at < VERSION_SIZE) {
      // A line that ends without a version will never get one.
      return bytes.subarray(at, end).includes(LF) ? -400 : INCOMPLETE;
    }
    const major = bytes[at + 5] - ZERO;
    const minor = bytes[at + 7] - ZERO;
    const wellFormed = sameBytes(bytes, at, VERSION_PREFIX, 0, 5) && bytes[at + 6] === DOT &&
      major >>> 0 <= 9 && minor >>> 0 <= 9;
    if (!wellFormed) return -400;
    if (major !== 1) return -505;
    this.isHttp10 = minor === 0;
    return lineEnd(bytes, at + VERSION_SIZE, end);
  }

  #fields(bytes: Uint8Array, at: number, end: number): number {
    this.#contentLength = -1;
    this.#transferEncoding = "";
    this.#expects = this.#asksClose = this.#asksKeepAlive = false;
    for (;;) {
      const name = at;
      while (at < end && TOKEN[bytes[at]] === 1) at++;
      if (at === end) return INCOMPLETE;
      // The empty line; a folded line, which begins with white space, is refused here too.
      if (at === name) return lineEnd(bytes, at, end);
      if (bytes[at] !== COLON) return -400;
      const field = FIELDS.find(bytes, name, at);

      let value = at + 1;
      let valueEnd = this.#skipValue(bytes, value, end);
      at = lineEnd(bytes, valueEnd, end);
      if (at <= 0) return at;
      if (field < 0) continue;
      while (value < valueEnd && bytes[value] <= SPACE) value++;
      while (value < valueEnd && bytes[valueEnd - 1] <= SPACE) valueEnd--;
      if (!this.#take(field, bytes, value, valueEnd)) return -400;
    }
  }

  /** Where the first control character other than a tab is. Values are most of a browser's head. */
  #skipValue(bytes: Uint8Array, at: number, end: number): number {
    const words = this.#words;
    for (; at + 4 <= end; at += 4) {
      const word = words.getInt32(at, true);
      // A top bit is set for each byte below a space, and from 0x7f up.
      if (((word - 0x20202020 | word + 0x01010101) & 0x80808080) !== 0) break;
    }
    while (at < end && (bytes[at] >= SPACE ? bytes[at] !== DELETE : bytes[at] === TAB)) at++;
    return at;
  }

  /** Notes a field. False if it makes the request invalid. */
  #take(field: number, bytes: Uint8Array, start: number, end: number): boolean {
    if (field < CONNECTION) {
      if (field === Part.HOST && this.request.has(Part.HOST)) return false;
      this.request.add(field as Part, start, end);
    } else if (field === CONNECTION) this.#takeConnection(bytes, start, end);
    else if (field === EXPECT) this.#expects = true;
    else if (field === TRANSFER_ENCODING) {
      this.#transferEncoding = `,${toByteString(bytes, start, end)}`;
    } else if (field === CONTENT_LENGTH) {
      const text = toByteString(bytes, start, end);
      if (!/^\d{1,15}$/.test(text)) return false;
      if (this.#contentLength >= 0 && this.#contentLength !== Number(text)) return false;
      this.#contentLength = Number(text);
    }
    return true;
  }

  #takeConnection(bytes: Uint8Array, at: number, end: number): void {
    for (; at < end; at++) {
      const option = at;
      while (at < end && TOKEN[bytes[at]] === 1) at++;
      if (equalsLowerCase(bytes, option, at, KEEP_ALIVE)) this.#asksKeepAlive = true;
      else if (equalsLowerCase(bytes, option, at, CLOSE)) this.#asksClose = true;
    }
  }

  /** Works out where the message ends. False if that is in doubt. */
  #frame(): boolean {
    if (!this.isHttp10 && !this.request.has(Part.HOST)) return false;
    this.keepAlive = !this.#asksClose && (!this.isHttp10 || this.#asksKeepAlive);
    this.bodyLength = Math.max(0, this.#contentLength);
    // A client that waits for 100 (Continue) may send its body or not.
    if (this.#expects && this.bodyLength > 0) this.bodyLength = -1;
    if (this.#transferEncoding === "") return true;
    this.bodyLength = -1;
    return this.#contentLength < 0 && !this.isHttp10 &&
      /,[ \t]*chunked$/i.test(this.#transferEncoding);
  }
}

/** Where the line break at `at` ends; `INCOMPLETE`; or -400 if there is none. */
function lineEnd(bytes: Uint8Array, at: number, end: number): number {
  if (at < end && bytes[at] === CR) at++;
  if (at >= end) return INCOMPLETE;
  return bytes[at] === LF ? at + 1 : -400;
}
