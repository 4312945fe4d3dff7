// The sending half of a connection: answers become HEADERS and DATA, within the client's windows.

import { reasonOf } from "../errors.ts";
import { logSparingly } from "../log.ts";
import { type Allowance, Cost } from "../multiplexing/allowance.ts";
import { Progress, Stream } from "../multiplexing/stream.ts";
import { StreamQueue } from "../multiplexing/stream_queue.ts";
import { StreamWaits } from "../multiplexing/stream_waits.ts";
import { type Answer, NOT_YET } from "../site/answer.ts";
import type { SiteRequest } from "../site/request.ts";
import { MISS } from "../storage/misses.ts";
import type { Engine } from "../transport/engine.ts";
import type { Link } from "../transport/session.ts";
import { readingGrace } from "../transport/timeouts.ts";
import { writer } from "./frame_writer.ts";
import { blockRoom, HpackEncoder } from "./hpack/encoder.ts";
import { headLines } from "./hpack/field_lines.ts";
import { MAX_SKIPPED_BODY, MAX_STREAMS } from "./limits.ts";
import {
  ConnectionError,
  DEFAULT_WINDOW,
  ErrorCode,
  Flag,
  Frame,
  MAX_31_BITS,
} from "./protocol.ts";

const STALL_REVIEW_MS = 250;

const isAnswering = (stream: Stream) => stream.progress !== Progress.SENT;
const takenOf = (stream: Stream) =>
  stream.isStalled() ? Math.min(stream.widestWindow, stream.sentLength()) : 0;

/** Owns the streams. Its methods that write must be called while the session has the `writer`. */
export class Sender {
  readonly streams = new StreamQueue();
  readonly encoder = new HpackEncoder();
  /** When it last sent a part of an answer. */
  lastSent = 0;

  readonly #engine: Engine;
  readonly #waits: StreamWaits;
  readonly #allowance: Allowance;
  #window = DEFAULT_WINDOW;
  #widestWindow = DEFAULT_WINDOW;
  #initialStreamWindow = DEFAULT_WINDOW;
  /** The last streams that we reset. The client may have sent more on them before it heard. */
  readonly #resetIds: number[] = [];
  #nextStallReview = 0;

  constructor(engine: Engine, link: Link, allowance: Allowance) {
    this.#engine = engine;
    this.#waits = new StreamWaits(engine, this.streams, link);
    this.#allowance = allowance;
  }

  /** Whether another stream may open. */
  hasPlace(): boolean {
    return this.streams.length < MAX_STREAMS && this.#waits.count < 2 * MAX_STREAMS;
  }

  hasWork(): boolean {
    return this.streams.length > 0 && this.streams.firstReady(this.#window > 0) !== null;
  }

  /** Whether any answer is not wholly sent. */
  isAnswering(): boolean {
    return this.streams.length > 0 && this.streams.count(isAnswering) > 0;
  }

  /** Whether any answer waits for the site, not for the client. */
  awaitsSite(): boolean {
    return this.#waits.holdsUpAnswer();
  }

  /** The most bytes that the client may have to read before it widens a window that is shut. */
  takenBytes(): number {
    let taken = this.#window <= 0 ? this.#widestWindow : 0;
    for (let i = 0; i < this.streams.length; i++) {
      taken = Math.max(taken, takenOf(this.streams.at(i)));
    }
    return taken;
  }

  /** The bytes of DATA that the client has not said it has read. */
  uncreditedBytes(): number {
    return this.#widestWindow - this.#window;
  }

  open(id: number, priority: number): Stream {
    const stream = Stream.open(id);
    stream.priority = priority;
    stream.widen(this.#initialStreamWindow);
    this.streams.add(stream);
    return stream;
  }

  /** Sends the head now, or once it is known. The stream may be closed afterwards. */
  answer(stream: Stream, request: SiteRequest, answer: Answer | Promise<Answer>): void {
    if (answer instanceof Promise) this.#waits.forPromise(stream, answer);
    else if (answer === NOT_YET) this.#waits.forRecords(stream, request);
    else this.#sendHead(stream, answer);
  }

  /** Does one step for the stream whose turn it is. False if none has. */
  sendNext(): boolean {
    if (this.streams.length === 0) return false;
    if (this.#engine.now > this.#nextStallReview && this.#resetStalled()) return true;
    const stream = this.streams.firstReady(this.#window > 0);
    if (stream === null) return false;
    if (stream.progress === Progress.DECIDED) this.#sendLateHead(stream);
    else if (stream.isBroken) this.reset(stream.id, ErrorCode.INTERNAL_ERROR);
    else if (stream.available() > 0) this.#sendData(stream);
    else this.#waits.forPiece(stream);
    return true;
  }

  /** Widens the connection's window. */
  credit(increment: number): void {
    if (increment > MAX_31_BITS - this.#window) throw windowTooLarge();
    this.#window += increment;
    if (this.#window > this.#widestWindow) this.#widestWindow = this.#window;
  }

  /** Takes the client's `SETTINGS_INITIAL_WINDOW_SIZE`, which moves every stream's window. */
  setInitialWindow(size: number): void {
    if (size > MAX_31_BITS) throw windowTooLarge();
    const change = size - this.#initialStreamWindow;
    this.#initialStreamWindow = size;
    for (let i = 0; i < this.streams.length; i++) {
      const stream = this.streams.at(i);
      if (change > MAX_31_BITS - stream.window) throw windowTooLarge();
      stream.widen(change);
    }
  }

  /** Sends RST_STREAM, and closes the stream if it is open. */
  reset(id: number, code: number): void {
    this.#allowance.spend(Cost.RESET, this.#engine.now);
    writer.reset(id, code);
    if (this.#resetIds.push(id) > 2 * MAX_STREAMS) this.#resetIds.shift();
    const stream = this.streams.find(id);
    if (stream !== null) this.close(stream);
  }

  /** Whether we have reset this stream lately. */
  hasReset(id: number): boolean {
    return this.#resetIds.includes(id);
  }

  /** Closes a stream both of whose halves have ended, or stops a long upload that has its answer. */
  closeIfOver(stream: Stream): void {
    if (stream.progress !== Progress.SENT) return;
    if (!stream.requestOpen) this.close(stream);
    else if (stream.receivedLength > MAX_SKIPPED_BODY) this.reset(stream.id, ErrorCode.NO_ERROR);
  }

  close(stream: Stream): void {
    this.streams.remove(stream);
    stream.close();
  }

  closeAll(): void {
    this.#waits.close();
    while (this.streams.length > 0) this.close(this.streams.at(this.streams.length - 1));
  }

  #sendHead(stream: Stream, answer: Answer): void {
    const lines = headLines.get(answer.head);
    writer.reserveBlock(blockRoom(answer, lines));
    const { bytes } = writer.output;
    const end = this.encoder.encode(answer, lines, this.#engine.second, bytes, writer.payloadAt);
    stream.begin(answer);
    writer.headers(stream.id, stream.remaining === 0 ? Flag.END_STREAM : 0, end);
    this.#noteSent(stream);
  }

  #sendLateHead(stream: Stream): void {
    const answer = stream.lateAnswer!;
    stream.lateAnswer = null;
    this.#sendHead(stream, answer);
    answer.source?.release();
  }

  #sendData(stream: Stream): void {
    const length = Math.min(stream.available(), stream.window, this.#window, writer.payloadRoom()) |
      0;
    try {
      stream.copyBody(length, writer.output, writer.payloadAt);
    } catch (error) {
      if (error === MISS) return this.#waits.forBody(stream);
      logSparingly("error", "Cannot read a body", reasonOf(error));
      return this.reset(stream.id, ErrorCode.INTERNAL_ERROR);
    }
    writer.frame(Frame.DATA, stream.remaining === 0 ? Flag.END_STREAM : 0, stream.id, length);
    stream.window -= length;
    this.#window -= length;
    this.#allowance.noteBodyBytes(length);
    this.streams.noteSent(stream, length);
    this.#noteSent(stream);
  }

  #noteSent(stream: Stream): void {
    this.lastSent = stream.since = this.#engine.now;
    if (stream.remaining > 0) return;
    this.#allowance.noteAnswer();
    stream.endAnswer();
    this.closeIfOver(stream);
  }

  /** A stream that the client never reads would keep its archive open while the others go on. */
  #resetStalled(): boolean {
    const { now, timeouts } = this.#engine;
    for (let i = 0; i < this.streams.length; i++) {
      const stream = this.streams.at(i);
      if (!stream.isStalled()) continue;
      if (now - stream.since <= timeouts.write + readingGrace(takenOf(stream), timeouts)) continue;
      this.reset(stream.id, ErrorCode.CANCEL);
      return true;
    }
    this.#nextStallReview = now + STALL_REVIEW_MS;
    return false;
  }
}

function windowTooLarge(): ConnectionError {
  return new ConnectionError(ErrorCode.FLOW_CONTROL_ERROR, "a window passes 2^31 - 1");
}
