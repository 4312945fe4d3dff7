// The sending half of a connection: answers become the bytes of their streams, in order of urgency.

import { reasonOf } from "../errors.ts";
import { logSparingly } from "../log.ts";
import { Progress, Stream } from "../multiplexing/stream.ts";
import { StreamQueue } from "../multiplexing/stream_queue.ts";
import { StreamWaits } from "../multiplexing/stream_waits.ts";
import { type Answer, type Finish, NOT_YET } from "../site/answer.ts";
import type { SiteRequest } from "../site/request.ts";
import { MISS } from "../storage/misses.ts";
import type { Engine } from "../transport/engine.ts";
import { type Chunk, ChunkSize, type SendBuffer } from "../transport/quic/send_buffer.ts";
import { MAX_REQUEST_STREAMS, type QuicLink } from "../transport/quic/session.ts";
import { checkedReader } from "./checked_reader.ts";
import type { Exchange, Exchanges } from "./exchanges.ts";
import { LARGE_BODY, MAX_UNACKNOWLEDGED } from "./limits.ts";
import { ErrorCode } from "./protocol.ts";
import { headRoom, sectionStarts, writeHead } from "./qpack/encoder.ts";

/** A `Stream.window` that lets the stream send. QUIC keeps the real one. */
const OPEN = 1;

/** Owns the answers. A body is copied a chunk at a time, when QUIC asks for more. */
export class Sender {
  /** The bytes that the connection's streams hold. */
  heldBytes = 0;
  readonly #engine: Engine;
  readonly #link: QuicLink;
  readonly #exchanges: Exchanges;
  readonly #streams = new StreamQueue();
  readonly #waits: StreamWaits;
  /** The exchange whose chunk QUIC has begun to take. */
  #current: Exchange | null = null;

  constructor(engine: Engine, link: QuicLink, exchanges: Exchanges) {
    this.#engine = engine;
    this.#link = link;
    this.#exchanges = exchanges;
    this.#waits = new StreamWaits(engine, this.#streams, link);
  }

  /** Whether another answer may begin. The waits of streams that were reset count too. */
  hasPlace(): boolean {
    return this.#waits.count < 2 * MAX_REQUEST_STREAMS;
  }

  /** Whether any answer waits for the site, not for the client. */
  awaitsSite(): boolean {
    return this.#waits.holdsUpAnswer();
  }

  /** Queues the answer's head now, or once it is known. */
  answer(
    exchange: Exchange,
    request: SiteRequest,
    priority: number,
    finish: Finish | null,
    answer: Answer | Promise<Answer>,
  ): void {
    const stream = exchange.stream = Stream.open(exchange.id + 1);
    exchange.isDecided = true;
    stream.priority = priority;
    stream.window = OPEN;
    stream.finish = finish;
    this.#streams.add(stream);
    if (answer instanceof Promise) this.#waits.forPromise(stream, answer);
    else if (answer === NOT_YET) this.#waits.forRecords(stream, request);
    else this.#queueHead(exchange.buffer, stream, answer);
  }

  /** The buffer whose turn it is, with a chunk to send. Null if no stream can go on. */
  next(): SendBuffer | null {
    if (this.#current !== null) return this.#current.buffer;
    for (let stream; (stream = this.#streams.firstReady(true)) !== null;) {
      const exchange = this.#exchanges.find(stream.id - 1)!;
      const { buffer } = exchange;
      if (stream.progress === Progress.DECIDED) this.#queueLateHead(buffer, stream);
      else if (buffer.unsent !== null) return (this.#current = exchange).buffer;
      else if (stream.isBroken) this.reset(exchange, ErrorCode.INTERNAL_ERROR);
      else if (stream.available() === 0) this.#waits.forPiece(stream);
      else if (this.heldBytes >= this.#allowedBytes() && buffer.inFlight > 0) return null;
      else this.#queueBody(exchange, stream);
    }
    return null;
  }

  /** QUIC has taken bytes of the buffer that `next` gave. Returns whether that ends its answer. */
  onSent(count: number): boolean {
    const exchange = this.#current!;
    const { buffer } = exchange;
    const stream = exchange.stream!;
    const { length } = buffer.unsent!;
    buffer.advance(count);
    if (buffer.sentInChunk > 0 || count === 0) return false;
    this.#current = null;
    stream.since = this.#engine.now;
    this.#streams.noteSent(stream, length);
    if (buffer.unsent !== null || !buffer.isComplete) return false;
    exchange.isLarge = stream.sentLength() > LARGE_BODY;
    this.abandon(exchange);
    return true;
  }

  /** Says whether QUIC's flow control lets a stream send. */
  setBlocked(exchange: Exchange, isBlocked: boolean): void {
    const { stream } = exchange;
    if (stream === null) return;
    stream.window = isBlocked ? 0 : OPEN;
    stream.since = this.#engine.now;
    if (isBlocked && exchange === this.#current) this.#current = null;
  }

  /** Ends both directions of a stream. */
  reset(exchange: Exchange, code: number): void {
    exchange.isDecided = true;
    exchange.isReceiving = false;
    this.abandon(exchange);
    this.#link.resetStream(exchange.id, code);
  }

  /** Sends no more of an answer, and lets go of its archive. The bytes that QUIC has taken stay. */
  abandon(exchange: Exchange): void {
    const { stream } = exchange;
    if (stream === null) return;
    exchange.stream = null;
    if (exchange === this.#current) this.#current = null;
    this.#streams.remove(stream);
    stream.close();
  }

  close(): void {
    this.#waits.close();
  }

  /** Like a TCP connection's sends, this shrinks as slow clients add up, so that none has to be cut. */
  #allowedBytes(): number {
    return this.#engine.isRoomy ? MAX_UNACKNOWLEDGED : this.#engine.sendSize();
  }

  #queueLateHead(buffer: SendBuffer, stream: Stream): void {
    const answer = stream.lateAnswer!;
    stream.lateAnswer = null;
    this.#queueHead(buffer, stream, answer);
    answer.source?.release();
  }

  #queueHead(buffer: SendBuffer, stream: Stream, answer: Answer): void {
    const { now, second } = this.#engine;
    const sectionStart = sectionStarts.get(answer.head);
    const room = headRoom(answer, sectionStart);
    stream.begin(answer);
    stream.since = now;
    if (answer.reader !== null) stream.reader = checkedReader(answer.reader, stream.remaining);
    if (room > ChunkSize.SMALL) {
      const bytes = new Uint8Array(room);
      buffer.write(bytes.subarray(0, writeHead(answer, sectionStart, second, bytes, 0)));
    } else {
      const chunk = buffer.take(room);
      const { slab, start } = chunk;
      chunk.length = writeHead(answer, sectionStart, second, slab.bytes, start) - start;
      const fits = answer.source !== null && stream.remaining <= chunk.size - chunk.length;
      if (fits) addShortBody(stream, chunk);
      buffer.append(chunk);
    }
    buffer.isComplete = stream.remaining === 0;
  }

  #queueBody(exchange: Exchange, stream: Stream): void {
    const { buffer } = exchange;
    const isTight = this.heldBytes + ChunkSize.LARGE > this.#allowedBytes();
    const chunk = buffer.take(isTight ? ChunkSize.SMALL : stream.available());
    chunk.length = Math.min(stream.available(), chunk.size) | 0;
    try {
      stream.copyBody(chunk.length, chunk.slab, chunk.start);
    } catch (error) {
      buffer.discard(chunk);
      if (error === MISS) return this.#waits.forBody(stream);
      logSparingly("error", "Cannot read a body", reasonOf(error));
      return this.reset(exchange, ErrorCode.INTERNAL_ERROR);
    }
    buffer.append(chunk);
    buffer.isComplete = stream.remaining === 0;
  }
}

/** Copies all of a body behind its head. If that fails, the body's own turn meets the failure again. */
function addShortBody(stream: Stream, chunk: Chunk): void {
  const length = stream.remaining;
  try {
    stream.copyBody(length, chunk.slab, chunk.start + chunk.length);
    chunk.length += length;
  } catch {
    // The head goes out alone.
  }
}
