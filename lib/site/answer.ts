// What the site decided, in a form that no protocol owns.

import type { Field } from "../archive/header_block.ts";
import { EMPTY } from "../bytes.ts";
import type { ByteSource } from "../storage/source.ts";
import type { BodyReader } from "./exchange.ts";
import type { ReleaseDate } from "./headers/release_date.ts";
import type { SiteRequest } from "./request.ts";

/** A status and the fields that many answers share: all but `Date`, `ETag` and `Content-Length`. */
export class Head {
  /** Whether its answers count as views of a page, once somebody has asked. */
  isPage: boolean | null = null;

  /** `dated` says whether to add `Date`. */
  constructor(readonly status: number, readonly fields: readonly Field[], readonly dated = true) {}
}

const NO_HEAD = new Head(500, []);

/**
 * One answer. The site may fill the same object for its next request, so use it up before then.
 * To send from `source` later, retain that. `reader` belongs to the receiver, who must close it.
 */
export class Answer {
  head: Head = NO_HEAD;
  /** `etag[0..etagLength)` is the whole value, quotes included. */
  etag: Uint8Array = EMPTY;
  etagLength = 0;
  /** A `Last-Modified` that the head lacks. It counts only beside an ETag. */
  modified: ReleaseDate | null = null;
  /** -1 where the status has no length. */
  contentLength = 0;
  /** The body is `contentLength` bytes: of `source` from `position`, of `reader`, or left out. */
  source: ByteSource | null = null;
  position = 0;
  reader: BodyReader | null = null;
  /** Whether the access log leaves this answer out. */
  unlogged = false;
  /** Hears how the exchange has ended, beside any observer. */
  finish: Finish | null = null;

  /** Sets everything but the validators. */
  set(head: Head, contentLength: number, source: ByteSource | null, position: number): this {
    this.head = head;
    this.contentLength = contentLength;
    this.source = contentLength > 0 ? source : null;
    this.position = position;
    return this;
  }

  /** How many bytes of body there are to send. */
  bodyLength(): number {
    return this.source === null && this.reader === null ? 0 : this.contentLength;
  }

  /** A copy that outlives the next request. */
  clone(): Answer {
    // Field by field: each request that waits for the disk is cloned, and `Object.assign` is slow.
    const copy = new Answer();
    copy.head = this.head;
    copy.etag = this.etagLength === 0 ? EMPTY : this.etag.slice(0, this.etagLength);
    copy.etagLength = this.etagLength;
    copy.modified = this.modified;
    copy.contentLength = this.contentLength;
    copy.source = this.source;
    copy.position = this.position;
    copy.reader = this.reader;
    copy.unlogged = this.unlogged;
    copy.finish = this.finish;
    return copy;
  }
}

/** In place of an answer whose records the disk is still fetching. Only the native driver gets it. */
export const NOT_YET: Answer = new Answer();

/** An answer that the site has just given, made the receiver's as one that comes by promise is. */
export function keep(answer: Answer | Promise<Answer>): Answer | Promise<Answer> {
  if (answer instanceof Promise) return answer;
  answer.source?.retain();
  return answer.clone();
}

/** Releases what an answer that came by promise holds, when nobody is left to receive it. */
export function discardLate({ source, reader }: Answer): void {
  source?.release();
  reader?.close();
}

let datedSecond = -1;
let dateText = "";

/** The value of `Date` in this second of the Unix epoch. */
export function httpDate(second: number): string {
  if (second !== datedSecond) dateText = new Date(second * 1000).toUTCString();
  datedSecond = second;
  return dateText;
}

/** Keeps a protocol's encoding of each head, for as long as the head itself lives. */
export class HeadCache<Encoded> {
  readonly #encode: (head: Head) => Encoded;
  readonly #known = new WeakMap<Head, Encoded>();

  constructor(encode: (head: Head) => Encoded) {
    this.#encode = encode;
  }

  get(head: Head): Encoded {
    let encoded = this.#known.get(head);
    if (encoded === undefined) this.#known.set(head, encoded = this.#encode(head));
    return encoded;
  }
}

/** Hears how an exchange ended: its answer, and how many bytes of body the protocol took. */
export type Finish = (answer: Pick<Answer, "head" | "unlogged">, bodyBytes: number) => void;

/** Watches exchanges, for logs and metrics. It is called as each begins, with a borrowed request. */
export type Observer = (request: SiteRequest) => Finish;

/** One function for both. */
export function bothFinishes(first: Finish | null | undefined, second: Finish): Finish {
  if (!first) return second;
  return (answer, bodyBytes) => {
    first(answer, bodyBytes);
    second(answer, bodyBytes);
  };
}
