// One client's connection, from its handshake to its close.

import { reasonOf } from "../../errors.ts";
import { logSparingly } from "../../log.ts";
import type { Peer, Reply, Respond, TextRequest } from "../../site/exchange.ts";
import type { Occupant } from "../../transport/eviction.ts";
import { patience, type Timeouts, Waiting } from "../../transport/timeouts.ts";
import { CONTROL_PREFACE, encodeGoaway } from "../control_stream.ts";
import { LINGER_MS } from "../limits.ts";
import { OneWayParser } from "../one_way_parser.ts";
import { ConnectionError, ErrorCode } from "../protocol.ts";
import { RequestStream, type StreamOwner } from "../request_stream.ts";
import { Backlog, type SharedBacklog } from "./backlog.ts";
import { SendOrder } from "./probe.ts";
import { acceptEach, feed, ignore, tryWrite } from "./streams.ts";

/** What the connections of an endpoint share. */
export interface ConnectionOptions {
  timeouts: Timeouts;
  respond: Respond;
  sharedBacklog: SharedBacklog;
}

/** A connection with no reply under way flushes a large backlog after this long. */
const QUIET_MS = 500;

/** Serves a QUIC connection. It has no timers: the endpoint calls `checkDeadlines`. */
export class Connection implements StreamOwner {
  readonly timeouts: Timeouts;
  readonly backlog: Backlog;
  readonly #quic: Deno.QuicConn;
  readonly #respond: Respond;
  readonly #peer: Peer;
  readonly #streams = new Set<RequestStream>();
  #state: "handshake" | "open" | "draining" | "closed" = "handshake";
  /** Held, or the garbage collector would end the stream. */
  #control: WritableStreamDefaultWriter<Uint8Array> | undefined;
  #accepted = 0;
  #unanswered = 0;
  #quietSince = performance.now();
  #onAllAnswered: (() => void) | undefined;
  #lingerUntil = 0;
  #lingerTimer: ReturnType<typeof setTimeout> | undefined;

  constructor(quic: Deno.QuicConn, { timeouts, respond, sharedBacklog }: ConnectionOptions) {
    this.timeouts = timeouts;
    this.backlog = new Backlog(quic, sharedBacklog);
    this.#quic = quic;
    this.#respond = respond;
    this.#peer = { address: quic.remoteAddr.hostname, secure: true };
  }

  /** Resolves when the connection has closed and every body is released. Never rejects. */
  async serve(): Promise<void> {
    const released = Promise.withResolvers<void>();
    this.#open().catch(() => this.#close(ErrorCode.STREAM_CREATION_ERROR, "no control stream"));
    await this.#quic.closed.catch(ignore);
    this.#state = "closed";
    this.backlog.close();
    clearTimeout(this.#lingerTimer);
    this.#onAllAnswered = released.resolve;
    if (this.#unanswered > 0) await released.promise;
  }

  /** Takes no more requests, and closes once the open ones are answered. */
  drain(): void {
    if (this.#state === "handshake") this.#close(ErrorCode.NO_ERROR);
    if (this.#state !== "open") return;
    this.#state = "draining";
    tryWrite(this.#control!, encodeGoaway(this.#accepted));
    this.#onAllAnswered = () => this.#closeWhenDelivered();
    if (this.#unanswered === 0) this.#onAllAnswered();
  }

  /** Closes at once, cutting the replies under way. */
  abort(): void {
    this.#close(ErrorCode.REQUEST_CANCELLED);
  }

  /** What decides whether it is closed to make room. */
  asOccupant(now: number): Occupant {
    const isIdle = this.#unanswered === 0;
    return { address: this.#peer.address, isIdle, waitedMs: now - this.#quietSince };
  }

  /** Acts on the timeouts that have run out by `now`. */
  checkDeadlines(now: number): void {
    const headMs = patience(Waiting.HEAD, this.timeouts, this.#state === "draining");
    for (const stream of this.#streams) stream.checkDeadlines(now, headMs);
    if (this.#unanswered > 0) return;
    const quiet = now - this.#quietSince;
    const limit = this.#state === "handshake" ? this.timeouts.head : this.timeouts.idle;
    if (quiet > limit) this.drain();
    else if (quiet > QUIET_MS && this.backlog.isLarge) this.backlog.flush();
  }

  respond(request: TextRequest): Reply | Promise<Reply> {
    return this.#respond(request, this.#peer, "HTTP/3");
  }

  fail(error: unknown): void {
    if (this.#state === "closed") return;
    if (error instanceof ConnectionError) {
      const detail = `${error.message}, from ${this.#peer.address}`;
      logSparingly("debug", "Closed an HTTP/3 connection", detail);
      this.#close(error.code, error.message);
    } else {
      logSparingly("error", "Cannot finish an HTTP/3 reply", reasonOf(error));
      this.#close(ErrorCode.INTERNAL_ERROR);
    }
  }

  onAnswered(stream: RequestStream): void {
    this.#quietSince = performance.now();
    if (stream.isLarge) this.#lingerUntil = this.#quietSince + LINGER_MS;
    if (--this.#unanswered === 0) this.#onAllAnswered?.();
  }

  async #open(): Promise<void> {
    // No request is read before this, so none can be a replay of early data.
    await this.#quic.handshake;
    const control = await this.#quic.createUnidirectionalStream({ sendOrder: SendOrder.AHEAD });
    if (this.#state !== "handshake") return;
    this.#state = "open";
    this.#quietSince = performance.now();
    this.#control = control.getWriter();
    tryWrite(this.#control, CONTROL_PREFACE);

    const types = new Set<number>();
    acceptEach(this.#quic.incomingUnidirectionalStreams, (one) => this.#readOneWay(one, types));
    acceptEach(this.#quic.incomingBidirectionalStreams, (both) => this.#serveRequest(both));
  }

  async #readOneWay(stream: Deno.QuicReceiveStream, typesInUse: Set<number>): Promise<void> {
    const parser = new OneWayParser(typesInUse);
    try {
      const hasEnded = await feed(stream.getReader({ mode: "byob" }), parser);
      // It was reset, or the client has left: too common to log.
      if (!hasEnded && parser.isCritical) this.#close(ErrorCode.CLOSED_CRITICAL_STREAM);
    } catch (error) {
      this.fail(error);
    }
  }

  async #serveRequest(quicStream: Deno.QuicBidirectionalStream): Promise<void> {
    // GOAWAY has told the client to retry this one elsewhere. We cannot reset it, so it is left.
    if (this.#state !== "open") return;
    const stream = new RequestStream(quicStream, this);
    this.#accepted++;
    this.#unanswered++;
    this.#streams.add(stream);
    await stream.serve();
    this.#streams.delete(stream);
  }

  /** Closing drops what QUIC has not sent, and clients drop what they have not read. */
  async #closeWhenDelivered(): Promise<void> {
    // A probe under way may be older than the last reply, and a packet lost just before a probe is
    // only sent again ahead of the next one.
    await this.backlog.flush();
    await this.backlog.flush();
    if (this.#state === "closed") return;
    const linger = Math.max(0, this.#lingerUntil - performance.now());
    this.#lingerTimer = setTimeout(() => this.#close(ErrorCode.NO_ERROR), linger);
  }

  #close(closeCode: number, reason = ""): void {
    if (this.#state === "closed") return;
    this.#state = "closed";
    this.#quic.close({ closeCode, reason });
  }
}
