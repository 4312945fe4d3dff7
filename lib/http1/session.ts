// One HTTP/1.x connection, with no I/O.

import { reasonOf } from "../errors.ts";
import { logSparingly } from "../log.ts";
import {
  type Answer,
  bothFinishes,
  discardLate,
  type Finish,
  type Head,
  NOT_YET,
} from "../site/answer.ts";
import type { BodyReader } from "../site/exchange.ts";
import { Method } from "../site/request.ts";
import { MISS } from "../storage/misses.ts";
import type { ByteSource } from "../storage/source.ts";
import { ByteQueue } from "../transport/byte_queue.ts";
import type { Engine } from "../transport/engine.ts";
import { Input } from "../transport/input.ts";
import type { IoBuffer } from "../transport/io_buffer.ts";
import {
  type BodyInPlace,
  type Link,
  SENDFILE_BODY,
  type Session,
  TURN_SIZE,
} from "../transport/session.ts";
import { Waiting } from "../transport/timeouts.ts";
import { HeadParser, INCOMPLETE } from "./parser.ts";
import { headRoom, Persistence, wireOf, writeHead } from "./serializer.ts";

/** A longer request body is not worth reading: the connection closes after the answer. */
const MAX_SKIPPED_BODY = 1 << 20;

/** A head is parsed and answered in one go, so a thread's sessions can share the parser. */
const parser = new HeadParser();

/**
 * Answers one request at a time, in order. Each exchange goes through these steps, and `produce`
 * does as many of them, for as many requests, as fit into its output:
 *
 *     parse a head ──> ask the site ──> write the head ──> copy the body from `source`,
 *          │                │                              or leave it to the driver (`#inPlace`),
 *      `#starved`      `#waiting`, and                     or queue pieces from `#reader`
 *                    then `#lateAnswer`
 */
export class Http1Session implements Session, BodyInPlace {
  /** The body that is being sent. */
  source: ByteSource | null = null;
  position = 0;
  remaining = 0;
  since = 0;
  lingers = false;
  failed = false;

  readonly #engine: Engine;
  readonly #link: Link;
  readonly #input = new Input();
  #inPlace = false;
  #draining = false;
  #inputEnded = false;
  /** The input is the start of a head, and has been parsed as far as it goes. */
  #starved = false;
  #bodyToSkip = 0;
  #served = false;
  #persistence: Persistence = Persistence.IMPLIED;
  readonly #queued = new ByteQueue();
  #reader: BodyReader | null = null;
  #waiting = false;
  #lateAnswer: Answer | null = null;
  #closed = false;
  #finish: Finish | null = null;
  #observed: { head: Head; unlogged: boolean; length: number } | null = null;

  constructor(engine: Engine, link: Link) {
    this.#engine = engine;
    this.#link = link;
    this.since = engine.now;
  }

  receive(input: IoBuffer, start: number, end: number): void {
    if (this.#persistence === Persistence.CLOSE) return;
    // A head's time runs from its first byte, however slowly the rest comes.
    if (this.waitingFor() === Waiting.NEXT_REQUEST) this.since = this.#engine.now;
    this.#input.borrow(input, start, end);
    this.#starved = false;
  }

  endInput(): void {
    this.#inputEnded = true;
  }

  settle(): number {
    this.#input.keep();
    return this.#input.heldBytes + this.#queued.length;
  }

  backlog(): number {
    return this.#input.length;
  }

  hasWork(): boolean {
    if (this.#queued.length > 0) return true;
    if (this.#waiting || this.failed) return false;
    return this.remaining > 0 || this.#lateAnswer !== null ||
      (this.#input.length > 0 && !this.#starved && this.#persistence !== Persistence.CLOSE);
  }

  isDone(): boolean {
    return (this.#persistence === Persistence.CLOSE || this.#inputEnded) && !this.#waiting &&
      !this.hasWork();
  }

  waitingFor(): Waiting {
    if (this.#queued.length > 0) return Waiting.WRITE;
    if (this.#waiting || this.#lateAnswer !== null) return Waiting.ANSWER;
    if (this.remaining > 0) return Waiting.WRITE;
    const between = this.#served && this.#input.length === 0 && this.#bodyToSkip === 0;
    return between ? Waiting.NEXT_REQUEST : Waiting.HEAD;
  }

  produce(output: IoBuffer, at: number, limit: number): number {
    while (at < limit && this.hasWork()) {
      if (this.#queued.length > 0) at = this.#queued.take(output.bytes, at, limit);
      else if (this.#inPlace) break;
      else if (this.source !== null) at = this.#produceBody(this.source, output, at, limit);
      else if (this.#reader !== null) this.#readPiece(this.#reader);
      else at = this.#produceAnswer(output.bytes, at, limit);
    }
    if (this.bodyInPlace() !== null) this.#requireTurn(this.source!);
    return at;
  }

  bodyInPlace(): BodyInPlace | null {
    return this.#inPlace && this.#queued.length === 0 && !this.#waiting ? this : null;
  }

  advance(count: number): void {
    const { position, remaining } = this;
    this.source?.prefetch.onSent(position, position + count, position + remaining);
    this.position += count;
    this.remaining -= count;
    this.since = this.#engine.now;
    if (this.remaining === 0) this.#endExchange();
  }

  /** The next answer is the last. */
  drain(): void {
    this.#draining = true;
  }

  expire(): void {
    this.close();
  }

  close(): void {
    this.#closed = true;
    this.#persistence = Persistence.CLOSE;
    this.#queued.clear();
    this.#input.clear();
    this.#endExchange();
    this.#dropLateAnswer();
  }

  #produceAnswer(target: Uint8Array, at: number, limit: number): number {
    const late = this.#lateAnswer;
    if (late !== null) {
      this.#lateAnswer = null;
      at = this.#begin(late, target, at, limit);
      late.source?.release();
      return at;
    }
    const input = this.#input;
    if (this.#bodyToSkip > 0) {
      const count = Math.min(this.#bodyToSkip, input.length);
      input.start += count;
      this.#bodyToSkip -= count;
      return at;
    }

    const engine = this.#engine;
    input.checkLoan();
    const size = parser.parse(input.bytes, input.start, input.end);
    this.#starved = size === INCOMPLETE;
    if (size === INCOMPLETE) return at;
    this.#served = true;
    this.since = engine.now;
    parser.request.receivedFrom(this.#link, parser.isHttp10 ? "HTTP/1.0" : "HTTP/1.1");
    if (engine.observer !== null) this.#finish = engine.observer(parser.request);
    if (size < 0) {
      this.#endAfterAnswer(true);
      const refusal = engine.site.refusal(-size, parser.request.method === Method.HEAD);
      return this.#begin(refusal, target, at, limit);
    }

    input.start += size;
    const unread = parser.bodyLength < 0 || parser.bodyLength > MAX_SKIPPED_BODY;
    this.#bodyToSkip = unread ? 0 : parser.bodyLength;
    this.#persistence = parser.isHttp10 ? Persistence.KEEP_ALIVE : Persistence.IMPLIED;
    if (unread || !parser.keepAlive || this.#draining) {
      this.#endAfterAnswer(parser.keepAlive || parser.bodyLength !== 0 || input.length > 0);
    }
    const answer = engine.site.answer(parser.request);
    if (answer instanceof Promise) this.#awaitAnswer(answer);
    else if (answer === NOT_YET) this.#awaitRecords();
    else at = this.#begin(answer, target, at, limit);
    return at;
  }

  // Apart from their caller, which would otherwise allocate a closure's context for each request.
  #awaitAnswer(answer: Promise<Answer>): void {
    this.#await(answer.then((late) => this.#takeLate(late)));
  }

  #awaitRecords(): void {
    this.#waiting = true;
    this.#engine.diskWaits.forAnswer(parser.request, (answer) => {
      if (answer instanceof Promise) return this.#awaitAnswer(answer);
      this.#takeLate(answer);
      this.#resume();
    });
  }

  #takeLate(answer: Answer): void {
    this.#lateAnswer = answer;
    if (this.#closed) this.#dropLateAnswer();
  }

  #endAfterAnswer(lingers: boolean): void {
    this.#persistence = Persistence.CLOSE;
    this.lingers = lingers;
  }

  /** Writes an answer's head, and its body too if that fits. */
  #begin(answer: Answer, target: Uint8Array, at: number, limit: number): number {
    const { head, source } = answer;
    const length = answer.bodyLength();
    if (head.status === 400) this.#endAfterAnswer(true);
    if (answer.finish !== null) this.#finish = bothFinishes(this.#finish, answer.finish);
    if (this.#finish !== null) this.#observed = { head, unlogged: answer.unlogged, length };
    const wire = wireOf(head, this.#engine.second);
    const room = headRoom(answer, wire);
    if (room <= limit - at) at = writeHead(answer, wire, this.#persistence, target, at);
    else {
      const own = new Uint8Array(room);
      this.#queued.push(own.subarray(0, writeHead(answer, wire, this.#persistence, own, 0)));
    }

    this.remaining = length;
    this.position = answer.position;
    this.#reader = answer.reader;
    if (source !== null) {
      source.retain();
      this.source = source;
      this.#inPlace = this.#link.sendsInPlace(source, length);
    }
    if (length === 0) this.#endExchange();
    return at;
  }

  #produceBody(source: ByteSource, output: IoBuffer, at: number, limit: number): number {
    const count = Math.min(this.remaining, limit - at);
    try {
      output.copyBody(source, this.position, count, at);
    } catch (error) {
      this.#onUnread(error);
      return at;
    }
    this.advance(count);
    return at + count;
  }

  /** The driver's send must not wait for the disk either. */
  #requireTurn(source: ByteSource): void {
    try {
      if (this.remaining < SENDFILE_BODY && source.whole !== null) {
        source.require(this.position, this.remaining);
      } else source.requireEnd(this.position, Math.min(this.remaining, TURN_SIZE));
    } catch (error) {
      this.#onUnread(error);
    }
  }

  #onUnread(error: unknown): void {
    if (error !== MISS) return this.#fail("Cannot read a body", reasonOf(error));
    this.#waiting = true;
    this.#engine.diskWaits.forBody(this.position, this.position + this.remaining, (isRead) => {
      this.failed ||= !isRead;
      this.#resume();
    });
  }

  #readPiece(reader: BodyReader): void {
    this.#await(
      reader.read().then((piece) => {
        if (this.#closed) return;
        if (piece === null) throw new Error("it ended early");
        if (piece.length > this.remaining) throw new Error("it is longer than its head said");
        this.#queued.push(piece);
        this.advance(piece.length);
      }).catch((error) => this.#fail("Cannot read a body", reasonOf(error))),
    );
  }

  #await(work: Promise<void>): void {
    this.#waiting = true;
    this.#engine.waitFor(work, () => this.#resume());
  }

  #resume(): void {
    this.#waiting = false;
    if (!this.#closed) this.#link.wake();
  }

  #fail(topic: string, detail: string): void {
    if (!this.#closed) logSparingly("error", topic, detail);
    this.failed = true;
  }

  #dropLateAnswer(): void {
    if (this.#lateAnswer !== null) discardLate(this.#lateAnswer);
    this.#lateAnswer = null;
  }

  #endExchange(): void {
    if (this.#observed !== null) {
      this.#finish?.(this.#observed, this.#observed.length - this.remaining);
      this.#finish = this.#observed = null;
    }
    this.source?.release();
    this.#reader?.close();
    this.source = this.#reader = null;
    this.remaining = 0;
    this.#inPlace = false;
  }
}
