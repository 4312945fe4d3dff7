// The receiving half of a connection: the bytes of request streams become requests for the site.

import { logSparingly } from "../log.ts";
import { type Allowance, Cost } from "../multiplexing/allowance.ts";
import { NO_PRIORITY } from "../multiplexing/priority.ts";
import { RequestHead } from "../multiplexing/request_head.ts";
import type { Engine } from "../transport/engine.ts";
import type { QuicLink } from "../transport/quic/session.ts";
import type { Exchange } from "./exchanges.ts";
import { MAX_HEAD_BYTES } from "./limits.ts";
import { ErrorCode, RequestError } from "./protocol.ts";
import { QpackDecoder } from "./qpack/decoder.ts";
import { findLoneSection, RequestParser } from "./request_parser.ts";
import type { Sender } from "./sender.ts";

// A section is decoded and answered in one go, so a thread's connections share these.
const decoder = new QpackDecoder();
const head = new RequestHead(MAX_HEAD_BYTES);

/**
 * An answer begins as soon as its head has come. A request body is read and dropped for as long as a
 * head may take: Chromium does not look at an answer until it has sent all of its body.
 */
export class Receiver {
  /** The bytes of the heads that have come only in part. */
  heldBytes = 0;
  readonly #engine: Engine;
  readonly #link: QuicLink;
  readonly #allowance: Allowance;
  readonly #sender: Sender;

  constructor(engine: Engine, link: QuicLink, allowance: Allowance, sender: Sender) {
    this.#engine = engine;
    this.#link = link;
    this.#allowance = allowance;
    this.#sender = sender;
  }

  receive(
    exchange: Exchange,
    bytes: Uint8Array,
    start: number,
    end: number,
    isLast: boolean,
  ): void {
    if (!exchange.isReceiving || (start === end && !isLast)) return;
    const isFresh = exchange.parser === null && !exchange.isDecided;
    const section = isFresh ? findLoneSection(bytes, start, end) : -1;
    if (isLast) exchange.isReceiving = false;
    if (section >= 0) this.#onSection(exchange, bytes, section, end);
    else if (start < end || isFresh || exchange.parser !== null) {
      this.#parse(exchange, bytes.subarray(start, end), isLast);
    }
  }

  /** Reads no more of a stream. If its head has not come whole and well, the answer is `status`. */
  refuse(exchange: Exchange, { status, message }: RequestError): void {
    if (exchange.isReceiving) this.#link.stopReceiving(exchange.id, ErrorCode.NO_ERROR);
    this.stop(exchange);
    if (exchange.isDecided) return;
    logSparingly("debug", "Refused an HTTP/3 request", message);
    this.#allowance.spend(Cost.RESET, this.#engine.now);
    const page = this.#engine.site.refusal(status);
    this.#sender.answer(exchange, head.request, NO_PRIORITY, null, page);
  }

  /** Forgets what has come of a stream, and ignores the rest. */
  stop(exchange: Exchange): void {
    exchange.isReceiving = false;
    if (exchange.parser === null) return;
    this.heldBytes -= exchange.parser.heldBytes;
    exchange.parser = null;
  }

  #parse(exchange: Exchange, bytes: Uint8Array, isLast: boolean): void {
    const onSection = (section: Uint8Array) =>
      this.#onSection(exchange, section, 0, section.length);
    const parser = exchange.parser ?? new RequestParser(onSection, exchange.isDecided);
    const { isReceiving } = exchange;
    this.stop(exchange);
    exchange.isReceiving = isReceiving;
    try {
      parser.push(bytes);
      if (isLast) parser.end();
    } catch (error) {
      if (!(error instanceof RequestError)) throw error;
      this.refuse(exchange, error);
    }
    if (!exchange.isReceiving) return;
    exchange.parser = parser;
    this.heldBytes += parser.heldBytes;
  }

  #onSection(exchange: Exchange, bytes: Uint8Array, start: number, end: number): void {
    const { site, observer } = this.#engine;
    const { request } = head;
    head.begin(observer !== null, site.visits !== null);
    decoder.decode(bytes, start, end, head);
    if (head.isTooLarge()) {
      return this.refuse(exchange, new RequestError(431, "the head is too large"));
    }
    if (!head.finishRequest()) {
      return this.refuse(exchange, new RequestError(400, "it is malformed"));
    }
    if (!this.#sender.hasPlace()) return this.#sender.reset(exchange, ErrorCode.REQUEST_REJECTED);
    request.receivedFrom(this.#link, "HTTP/3");
    const finish = observer === null ? null : observer(request);
    this.#sender.answer(exchange, request, head.priority, finish, site.answer(request));
  }
}
