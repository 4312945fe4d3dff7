// One HTTP/3 connection (RFC 9114), on any QUIC stack.

import { logSparingly } from "../log.ts";
import { Allowance, Cost } from "../multiplexing/allowance.ts";
import type { Engine } from "../transport/engine.ts";
import { SendBuffer } from "../transport/quic/send_buffer.ts";
import {
  CONTROL_STREAM_ID,
  type Ending,
  isTwoWay,
  type QuicLink,
  type QuicSession,
} from "../transport/quic/session.ts";
import { reportBroken } from "../transport/session.ts";
import { patience, readingGrace, Waiting } from "../transport/timeouts.ts";
import { CONTROL_PREFACE, encodeGoaway, STREAM_ID_STEP } from "./control_stream.ts";
import { type Exchange, Exchanges } from "./exchanges.ts";
import { LINGER_MS, MAX_REQUESTS } from "./limits.ts";
import { OneWayParser } from "./one_way_parser.ts";
import { ConnectionError, ErrorCode, RequestError } from "./protocol.ts";
import { Receiver } from "./receiver.ts";
import { Sender } from "./sender.ts";

const overdrawn = (reason: string) => new ConnectionError(ErrorCode.EXCESSIVE_LOAD, reason);

/** Routes what happens to streams, and keeps the connection's deadlines. */
export class Http3Session implements QuicSession {
  ending: Ending | null = null;
  /** While answers are under way, this is when the client last acknowledged any. */
  idleSince = 0;
  readonly #engine: Engine;
  readonly #link: QuicLink;
  readonly #allowance = new Allowance(overdrawn);
  readonly #exchanges = new Exchanges();
  readonly #sender: Sender;
  readonly #receiver: Receiver;
  readonly #control = new SendBuffer();
  #controlIsBlocked = false;
  readonly #oneWay = new Map<number, OneWayParser>();
  readonly #oneWayTypes = new Set<number>();
  #hasStarted = false;
  /** One past the highest request so far, in steps of ids, and how many below that have come. */
  #requestsNamed = 0;
  #requestsSeen = 0;
  /** When GOAWAY was queued; -1 before that. */
  #drainingSince = -1;
  #acknowledgedBytes = 0;
  /** Clients drop what they have not read when the connection closes. */
  #lingerUntil = 0;
  /** What the engine knows that this connection holds. */
  #reportedBytes = 0;

  constructor(engine: Engine, link: QuicLink) {
    this.#engine = engine;
    this.#link = link;
    this.idleSince = engine.now;
    this.#sender = new Sender(engine, link, this.#exchanges);
    this.#receiver = new Receiver(engine, link, this.#allowance, this.#sender);
    this.#control.open(CONTROL_STREAM_ID, this.#sender);
  }

  get isIdle(): boolean {
    return this.#exchanges.count === 0;
  }

  start(): void {
    this.#hasStarted = true;
    this.idleSince = this.#engine.now;
    this.#control.write(CONTROL_PREFACE);
  }

  receive(id: number, bytes: Uint8Array, start: number, end: number, isLast: boolean): void {
    if (this.ending !== null) return;
    if (!isTwoWay(id)) return this.#receiveOneWay(id, bytes.subarray(start, end), isLast);
    const exchange = this.#exchanges.find(id) ?? this.#open(id);
    this.#receiver.receive(exchange, bytes, start, end, isLast);
  }

  onReset(id: number): void {
    this.#allowance.spend(Cost.RESET, this.#engine.now);
    if (!isTwoWay(id)) return this.#oneWay.get(id)?.end();
    const exchange = this.#exchanges.find(id) ?? this.#open(id);
    this.#receiver.stop(exchange);
    // A client that gives up an upload may still want its answer.
    if (!exchange.isDecided) this.#sender.reset(exchange, ErrorCode.REQUEST_INCOMPLETE);
  }

  next(): SendBuffer | null {
    if (this.ending !== null) return null;
    if (this.#control.unsent !== null && !this.#controlIsBlocked) return this.#control;
    const buffer = this.#sender.next();
    return this.#reportHeldBytes() ? buffer : null;
  }

  onSent(buffer: SendBuffer, count: number): void {
    if (buffer === this.#control) buffer.advance(count);
    else if (this.#sender.onSent(count)) this.#allowance.noteAnswer();
  }

  onBlocked(id: number): void {
    this.#setBlocked(id, true);
  }

  onCredit(id: number): void {
    this.#setBlocked(id, false);
  }

  onStopped(id: number): void {
    if (id === CONTROL_STREAM_ID) throw controlStreamClosed();
    this.#allowance.spend(Cost.RESET, this.#engine.now);
    const exchange = this.#exchanges.find(id);
    if (exchange !== null) this.#sender.abandon(exchange);
  }

  onAcknowledged(id: number, count: number): void {
    if (id === CONTROL_STREAM_ID) return this.#control.acknowledge(count);
    this.#exchanges.find(id)?.buffer.acknowledge(count);
    this.#acknowledgedBytes += count;
    this.idleSince = this.#engine.now;
  }

  onClosed(id: number): void {
    if (id === CONTROL_STREAM_ID) throw controlStreamClosed();
    if (!isTwoWay(id)) return void this.#oneWay.delete(id);
    const exchange = this.#exchanges.find(id);
    if (exchange === null) return;
    const wasCancelled = exchange.stream !== null;
    if (exchange.isLarge) this.#lingerUntil = this.#engine.now + LINGER_MS;
    this.#release(exchange);
    this.idleSince = this.#engine.now;
    if (wasCancelled) this.#allowance.spend(Cost.RESET, this.#engine.now);
  }

  sweep(isPacing: boolean): void {
    const { now, timeouts } = this.#engine;
    const isDraining = this.#drainingSince >= 0;
    const headMs = patience(Waiting.HEAD, timeouts, isDraining);
    let [awaitsReader, hasUnsent] = [false, false];
    for (const exchange of this.#exchanges.all()) {
      if (exchange.isReceiving && now - exchange.openedAt > headMs) {
        this.#receiver.refuse(exchange, new RequestError(408, "the head took too long"));
        this.idleSince = now;
        this.#link.wake();
      }
      const { stream } = exchange;
      awaitsReader ||= !exchange.isReceiving;
      hasUnsent ||= stream !== null;
      if (isPacing && stream !== null) stream.since = now;
      if (stream?.isStalled() && this.#isUnread(stream.since, stream.sentLength())) {
        this.#sender.reset(exchange, ErrorCode.REQUEST_CANCELLED);
        this.idleSince = now;
      }
    }
    if (this.isIdle) return this.#sweepIdle(headMs);
    if (isPacing || !awaitsReader || this.#sender.awaitsSite()) this.idleSince = now;
    else if (this.#isUnread(this.idleSince, this.#acknowledgedBytes)) {
      throw new ConnectionError(ErrorCode.REQUEST_CANCELLED, "an answer is not read");
    } else if (isDraining && !hasUnsent && now - this.idleSince > LINGER_MS) {
      // All was sent, and sent again. Clients often leave without acknowledging their last answer.
      this.#end(ErrorCode.NO_ERROR, "");
    }
  }

  drain(): void {
    if (this.#drainingSince >= 0) return;
    this.#link.wake();
    if (!this.#hasStarted) return this.#end(ErrorCode.NO_ERROR, "");
    this.#drainingSince = this.#engine.now;
    this.#control.write(encodeGoaway(this.#requestsNamed));
  }

  abort(): void {
    this.#end(ErrorCode.REQUEST_CANCELLED, "");
  }

  fail(error: unknown): void {
    if (this.ending !== null) return;
    if (error instanceof ConnectionError) {
      const detail = `${error.message}, from ${this.#link.address}`;
      logSparingly("debug", "Closed an HTTP/3 connection", detail);
      this.#end(error.code, error.message);
    } else {
      reportBroken(error);
      this.#end(ErrorCode.INTERNAL_ERROR, "");
    }
  }

  close(): void {
    this.#end(ErrorCode.NO_ERROR, "");
    for (const exchange of this.#exchanges.all()) this.#release(exchange);
    this.#control.clear();
    this.#sender.close();
    this.#reportHeldBytes();
  }

  #open(id: number): Exchange {
    const { now } = this.#engine;
    if (this.isIdle) this.idleSince = now;
    const exchange = this.#exchanges.open(id, this.#sender);
    // Not as an argument, since V8 allocates for a fraction that crosses a call.
    exchange.openedAt = now;
    const number = id / STREAM_ID_STEP | 0;
    if (number >= this.#requestsNamed && this.#drainingSince >= 0) {
      // GOAWAY has told the client to send this one elsewhere.
      this.#allowance.spend(Cost.RESET, now);
      this.#sender.reset(exchange, ErrorCode.REQUEST_REJECTED);
      return exchange;
    }
    this.#requestsSeen++;
    if (number >= this.#requestsNamed) this.#requestsNamed = number + 1;
    if (number >= MAX_REQUESTS) this.drain();
    return exchange;
  }

  #receiveOneWay(id: number, bytes: Uint8Array, isLast: boolean): void {
    this.#allowance.spend(Cost.FRAME, this.#engine.now);
    const parser = this.#oneWay.get(id) ?? new OneWayParser(this.#oneWayTypes);
    this.#oneWay.set(id, parser);
    parser.push(bytes);
    if (isLast) parser.end();
  }

  #setBlocked(id: number, isBlocked: boolean): void {
    if (id === CONTROL_STREAM_ID) return void (this.#controlIsBlocked = isBlocked);
    const exchange = this.#exchanges.find(id);
    if (exchange !== null) this.#sender.setBlocked(exchange, isBlocked);
  }

  #release(exchange: Exchange): void {
    this.#receiver.stop(exchange);
    this.#sender.abandon(exchange);
    this.#exchanges.close(exchange);
  }

  /** Whether a client that has taken so many bytes has been still for too long. */
  #isUnread(since: number, takenBytes: number): boolean {
    const { now, timeouts } = this.#engine;
    return now - since > timeouts.write + readingGrace(takenBytes, timeouts);
  }

  #sweepIdle(headMs: number): void {
    const { now, timeouts } = this.#engine;
    if (now - this.idleSince > (this.#hasStarted ? timeouts.idle : timeouts.head)) this.drain();
    if (this.#drainingSince < 0) return;
    // A request below GOAWAY's id may still be on its way, and so may GOAWAY.
    const isSettled = this.#requestsSeen >= this.#requestsNamed &&
      this.#control.unsent === null && this.#control.inFlight === 0;
    if (!isSettled && now - this.#drainingSince <= headMs) return;
    if (now >= this.#lingerUntil) this.#end(ErrorCode.NO_ERROR, "");
  }

  /** Returns false if the connection holds too much, and so has been ended. */
  #reportHeldBytes(): boolean {
    const before = this.#reportedBytes;
    this.#reportedBytes = this.#sender.heldBytes + this.#receiver.heldBytes;
    if (before === this.#reportedBytes || this.#engine.hold(before, this.#reportedBytes)) {
      return true;
    }
    this.#end(ErrorCode.EXCESSIVE_LOAD, "");
    return false;
  }

  #end(code: number, reason: string): void {
    this.ending ??= { code, reason };
  }
}

function controlStreamClosed(): ConnectionError {
  return new ConnectionError(ErrorCode.CLOSED_CRITICAL_STREAM, "our control stream was stopped");
}
