// The access log in the "combined" format of Apache and nginx, with the seconds at the end. It is
// the usual format, so it is written from bytes to bytes: strings would double a request's cost.

import {
  byteClass,
  copyBytes,
  fromByteString,
  writeByteString,
  writeDecimal,
} from "../../bytes.ts";
import type { Finish, Observer } from "../../site/answer.ts";
import { Part, type SiteRequest } from "../../site/request.ts";
import { LOWER_CASE, nameEnd, portStart } from "../../site/routing/hosts.ts";
import { Target } from "../../site/routing/target.ts";
import { type LineBatch, loggedAddress } from "./line_batch.ts";

/** All else is escaped as nginx does, so that no request can end a field or a line. */
const UNESCAPED = byteClass(/[\x20\x21\x23-\x5b\x5d-\x7e]/);
const ESCAPE_SIZE = "\\x00".length;
const [LINE_FEED, SPACE, QUOTE, DASH, DOT] = fromByteString('\n "-.');
/** Room for a line's address, time, protocol, numbers and punctuation. */
const FIXED_ROOM = 256;
const USUAL_ROOM = 2048;
const MAX_SPARE_LINES = 256;

let stampedSecond = -1;
let stamp: Uint8Array;

/** What stands between the address and the request in this second. */
function timeStamp(): Uint8Array {
  const second = Math.floor(Date.now() / 1000);
  if (second === stampedSecond) return stamp;
  const [, day, month, year, time] = new Date(second * 1000).toUTCString().split(" ");
  stampedSecond = second;
  return stamp = fromByteString(` - - [${day}/${month}/${year}:${time} +0000] "`);
}

/** The line of an exchange that is under way: all but the numbers in its middle and at its end. */
class Line {
  #bytes = new Uint8Array(USUAL_ROOM);
  #middle = 0;
  #end = 0;
  #start = 0;

  constructor(readonly batch: LineBatch, readonly recycle: (line: Line) => void) {}

  /** With `target`, which it uses to find the host, the line begins with that and the port. */
  begin(request: SiteRequest, target: Target | null): Finish {
    this.#start = performance.now();
    const time = timeStamp();
    const start = target === null ? 0 : writeHost(request, target, this.#bytes);
    this.#end = writeByteString(loggedAddress(request.peer.address) || "-", this.#bytes, start);
    this.#bytes.set(time, this.#end);
    this.#end += time.length;
    this.#addPart(request, Part.METHOD, " ");
    this.#addPart(request, Part.TARGET, " ");
    this.#end = writeByteString(request.protocol, this.#bytes, this.#end);
    this.#middle = this.#end;
    this.#end = writeByteString(' "', this.#bytes, this.#end);
    this.#addPart(request, Part.REFERER, '" "');
    this.#addPart(request, Part.USER_AGENT, '" ');
    return this.#finish;
  }

  #addPart(request: SiteRequest, part: Part, after: string): void {
    if (request.isInBytes(part)) {
      this.#addEscaped(request.bytes, request.starts[part], request.ends[part]);
    } else {
      const text = request.text(part) ?? "";
      this.#addEscaped(text === "" ? this.#bytes : fromByteString(text), 0, text.length);
    }
    this.#end = writeByteString(after, this.#bytes, this.#end);
  }

  #addEscaped(source: Uint8Array, start: number, end: number): void {
    const room = this.#end + ESCAPE_SIZE * (end - start) + FIXED_ROOM;
    if (room > this.#bytes.length) this.#grow(room);
    const bytes = this.#bytes;
    let to = this.#end;
    if (start === end) bytes[to++] = DASH;
    for (let at = start; at < end; at++) {
      const byte = source[at];
      if (UNESCAPED[byte] === 1) bytes[to++] = byte;
      else {to = writeByteString(
          `\\x${byte.toString(16).toUpperCase().padStart(2, "0")}`,
          bytes,
          to,
        );}
    }
    this.#end = to;
  }

  #grow(size: number): void {
    const larger = new Uint8Array(size);
    larger.set(this.#bytes.subarray(0, this.#end));
    this.#bytes = larger;
  }

  readonly #finish: Finish = ({ head, unlogged }, bodyBytes) => {
    if (!unlogged) this.#write(head.status, bodyBytes, Math.round(performance.now() - this.#start));
    if (this.#bytes.length === USUAL_ROOM) this.recycle(this);
  };

  #write(status: number, bodyBytes: number, milliseconds: number): void {
    const { batch } = this;
    batch.reserve(this.#end + FIXED_ROOM);
    const { bytes } = batch;
    let at = copyBytes(this.#bytes, 0, this.#middle, bytes, batch.end);
    bytes[at++] = QUOTE;
    bytes[at++] = SPACE;
    at = writeDecimal(status, bytes, at);
    bytes[at++] = SPACE;
    at = writeDecimal(bodyBytes, bytes, at);
    at = copyBytes(this.#bytes, this.#middle, this.#end - this.#middle, bytes, at);
    const point = writeDecimal(milliseconds / 1000, bytes, at);
    // The leading 1 keeps the zeroes, and the point takes its place.
    at = writeDecimal(1000 + milliseconds % 1000, bytes, point);
    bytes[point] = DOT;
    bytes[at++] = LINE_FEED;
    batch.end = at;
  }
}

/**
 * Writes `host:port ` as Apache's "vhost_combined" has it, and returns where that ends. A valid
 * host is short, and has no byte that needs escaping.
 */
function writeHost(request: SiteRequest, target: Target, line: Uint8Array): number {
  const { bytes } = request;
  const isValid = target.parseAuthority(request);
  const [start, end] = isValid ? [target.hostStart, target.hostEnd] : [0, 0];
  const port = portStart(bytes, start, end);
  let at = 0;
  for (let i = start, last = nameEnd(bytes, start, port); i < last; i++) {
    line[at++] = LOWER_CASE[bytes[i]];
  }
  if (at === 0) line[at++] = DASH;
  at = end - port > 1
    ? copyBytes(bytes, port, end - port, line, at)
    : writeByteString(request.secure ? ":443" : ":80", line, at);
  line[at] = SPACE;
  return at + 1;
}

/** An observer that writes each exchange's line to `batch`, perhaps `withHost` in front. */
export function combinedLines(batch: LineBatch, withHost: boolean): Observer {
  const target = withHost ? new Target() : null;
  const spares: Line[] = [];
  const recycle = (line: Line) => void (spares.length < MAX_SPARE_LINES && spares.push(line));
  return (request) => (spares.pop() ?? new Line(batch, recycle)).begin(request, target);
}
