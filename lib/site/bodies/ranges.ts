// Ranges, and the multipart body that carries several: RFC 9110, section 14.

import type { Field } from "../../archive/header_block.ts";
import { fromByteString } from "../../bytes.ts";
import type { ByteSource } from "../../storage/source.ts";
import type { BodyReader } from "../exchange.ts";
import type { Validators } from "../headers/conditions.ts";
import { Part, type SiteRequest } from "../request.ts";
import { SourceReader } from "./body.ts";

/** One range as it was asked for. With `first` null, it is the last `last` bytes. */
export interface RangeRequest {
  first: number | null;
  last: number;
}

/** The bytes from `start` up to `end`. */
export interface Span {
  start: number;
  end: number;
}

/** A request for more gets the whole body. */
const MOST_RANGES = 200;
/** What a part's head takes at most, beside its type. */
const PART_HEAD_SIZE = 128;

/** The ranges to send. Null for none, too many, a malformed one, or a stale `If-Range`. */
export function requestedRanges(request: SiteRequest, plain: Validators): RangeRequest[] | null {
  const list = /^bytes=(.*)$/i.exec(request.text(Part.RANGE) ?? "")?.[1] ?? "";
  const texts = list.split(",").map((text) => text.trim()).filter(Boolean);
  if (texts.length === 0 || texts.length > MOST_RANGES) return null;
  const condition = request.text(Part.IF_RANGE);
  if (condition !== null && condition !== plain.lastModified) {
    if (condition !== plain.etag || condition.startsWith("W/")) return null;
  }
  const ranges: RangeRequest[] = [];
  for (const text of texts) {
    const match = /^(\d*)-(\d*)$/.exec(text);
    if (!match || text === "-") return null;
    const first = match[1] === "" ? null : Number(match[1]);
    const last = match[2] === "" ? Infinity : Number(match[2]);
    if (first !== null && first > last) return null;
    ranges.push({ first, last });
  }
  return ranges;
}

/**
 * What the ranges select of `size` bytes of this type, in rising order. Ranges that lie closer than
 * a part's head are joined, so that the answer is never much longer than the file.
 */
export function spansOf(ranges: readonly RangeRequest[], size: number, type: string): Span[] {
  const selected = ranges.map(({ first, last }) => ({
    start: first ?? Math.max(0, size - last),
    end: first === null ? size : Math.min(size, last + 1),
  })).filter(({ start, end }) => start < end).sort((a, b) => a.start - b.start);
  const spans: Span[] = [];
  for (const span of selected) {
    const before = spans.at(-1);
    if (!before || span.start - before.end > PART_HEAD_SIZE + type.length) spans.push(span);
    else before.end = Math.max(before.end, span.end);
  }
  return spans;
}

/** The field that says where a span lies. */
export function contentRange({ start, end }: Span, size: number): Field {
  return ["Content-Range", `bytes ${start}-${end - 1}/${size}`];
}

/** A whole body, and where it is stored. */
export interface WholeBody {
  source: ByteSource;
  position: number;
  size: number;
  /** Empty if it has none. */
  type: string;
}

/** Several spans of a body, as `multipart/byteranges`. */
export class MultipartReader implements BodyReader {
  /** Random, so that no file can hold it. */
  readonly boundary = crypto.getRandomValues(new Uint8Array(12)).toHex();
  readonly length: number;
  readonly #whole: WholeBody;
  /** What is left to read, last first. */
  #left: (Uint8Array | Span)[];
  #span: SourceReader | null = null;
  #isOpen = true;

  constructor(whole: WholeBody, spans: readonly Span[]) {
    whole.source.retain();
    this.#whole = whole;
    const type = whole.type ? `Content-Type: ${whole.type}\r\n` : "";
    const headOf = (span: Span) =>
      `\r\n--${this.boundary}\r\n${type}${contentRange(span, whole.size).join(": ")}\r\n\r\n`;
    this.#left = [
      ...spans.flatMap((span) => [fromByteString(headOf(span)), span]),
      fromByteString(`\r\n--${this.boundary}--\r\n`),
    ].reverse();
    this.length = this.#left
      .reduce((sum, part) => sum + ("end" in part ? part.end - part.start : part.length), 0);
  }

  async read(): Promise<Uint8Array | null> {
    const piece = await this.#span?.read();
    if (piece) return piece;
    this.#span?.close();
    this.#span = null;
    const next = this.#left.pop() ?? null;
    if (next === null || !("end" in next)) return next;
    const { source, position } = this.#whole;
    this.#span = new SourceReader(source, position + next.start, next.end - next.start);
    return await this.read();
  }

  close(): void {
    if (!this.#isOpen) return;
    this.#isOpen = false;
    this.#left = [];
    this.#span?.close();
    this.#whole.source.release();
  }
}
