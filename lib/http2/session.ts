// One HTTP/2 connection (RFC 9113), with no I/O. This file has what concerns the whole connection:
// its settings, its pings and its end. `Receiver` and `Sender` have the streams.

import { fromByteString, sameBytes } from "../bytes.ts";
import { logSparingly } from "../log.ts";
import { Allowance, Cost } from "../multiplexing/allowance.ts";
import { ByteQueue } from "../transport/byte_queue.ts";
import type { Engine } from "../transport/engine.ts";
import type { IoBuffer } from "../transport/io_buffer.ts";
import type { Link, Session } from "../transport/session.ts";
import { readingGrace, readingTime, Waiting } from "../transport/timeouts.ts";
import { FrameReader } from "./frame_reader.ts";
import { writer } from "./frame_writer.ts";
import { ConnectionError, ErrorCode, Flag, Frame } from "./protocol.ts";
import { Receiver } from "./receiver.ts";
import { Sender } from "./sender.ts";
import { applySettings, OUR_SETTINGS } from "./settings.ts";

/**
 * A graceful end takes two GOAWAYs (section 6.8). The first names no last stream, so requests that
 * are on their way are still answered. When the PING behind it comes back, they have all arrived.
 *
 *     OPEN ── drain ──> WARNED ── the PING's answer ──> FINISHING ── no answer is left ──> CLOSED
 *       ├── the client's GOAWAY, or the end of its input ──┘                                 │
 *       └── a connection error or a timeout, from any phase ─────────────────────────────────┘
 */
const Phase = { OPEN: 0, WARNED: 1, FINISHING: 2, CLOSED: 3 } as const;

const FAREWELL_PING = fromByteString("farewell");

/** The state of one connection. */
export class Http2Session implements Session {
  /** A body that cannot be read costs only its own stream. */
  readonly failed = false;
  /** The client acknowledges what it reads, so it sends until the very end. */
  readonly lingers = true;

  readonly #engine: Engine;
  readonly #frames = new FrameReader();
  readonly #allowance = new Allowance((reason) =>
    new ConnectionError(ErrorCode.ENHANCE_YOUR_CALM, reason)
  );
  readonly #sender: Sender;
  readonly #receiver: Receiver;
  /** A head that did not fit into the output. */
  readonly #overflow = new ByteQueue();
  #greeted = false;
  /** The phase that the client has been told of, and the one to tell it of when there is room. */
  #phase: number = Phase.OPEN;
  #duePhase: number = Phase.OPEN;
  #inputEnded = false;
  /** When the connection opened, began to drain, or was left in the middle of a frame. */
  #waitBegan = 0;
  #wasMidway = false;

  constructor(engine: Engine, link: Link) {
    this.#engine = engine;
    this.#sender = new Sender(engine, link, this.#allowance);
    this.#receiver = new Receiver(engine, link, this.#allowance, this.#sender);
    this.#waitBegan = engine.now;
  }

  /** Only answers count as progress, so pings keep no connection open. */
  get since(): number {
    return Math.max(this.#waitBegan, this.#sender.lastSent + this.#timeToRead());
  }

  /**
   * A graceful end waits for the client to read its last answers. Its kernel may hold megabytes of
   * them, and it widens its windows as it reads, which a closed socket would answer with a reset.
   */
  #timeToRead(): number {
    const sender = this.#sender;
    const { timeouts } = this.#engine;
    if (sender.isAnswering()) return readingGrace(sender.takenBytes(), timeouts);
    const isEnding = this.#phase === Phase.WARNED || this.#phase === Phase.FINISHING;
    return isEnding ? readingTime(sender.uncreditedBytes(), timeouts) : 0;
  }

  receive(input: IoBuffer, start: number, end: number): void {
    if (this.#phase !== Phase.CLOSED) this.#frames.add(input, start, end);
  }

  endInput(): void {
    this.#inputEnded = true;
  }

  hasWork(): boolean {
    return this.#overflow.length > 0 || (this.#phase !== Phase.CLOSED &&
      (this.#frames.hasInput() || this.#sender.hasWork() || !this.#greeted ||
        this.#duePhase > this.#phase || (this.#inputEnded && this.#phase < Phase.FINISHING)));
  }

  produce(output: IoBuffer, at: number, limit: number): number {
    if (this.#overflow.length > 0) at = this.#overflow.take(output.bytes, at, limit);
    writer.begin(output, at, limit);
    try {
      while (this.#phase !== Phase.CLOSED && writer.hasRoom() && this.#step());
    } catch (error) {
      if (!(error instanceof ConnectionError)) throw error;
      logSparingly("debug", "An HTTP/2 connection failed", error.message);
      this.#goAway(Phase.CLOSED, error.code, error.message);
    }
    at = writer.end(this.#overflow);
    return this.#overflow.length > 0 ? this.#overflow.take(output.bytes, at, limit) : at;
  }

  /** All requests are read before any body is sent, so that the most urgent goes first. */
  #step(): boolean {
    if (!this.#greeted) {
      this.#greeted = true;
      writer.settings(OUR_SETTINGS);
    } else if (this.#duePhase > this.#phase) this.#goAway(this.#duePhase, ErrorCode.NO_ERROR, "");
    else if (this.#frames.next()) this.#dispatch(this.#frames);
    else if (this.#inputEnded && this.#phase < Phase.FINISHING) this.#advanceTo(Phase.FINISHING);
    else return this.#sender.sendNext();
    return true;
  }

  #dispatch(frame: FrameReader): void {
    const receiver = this.#receiver;
    if (frame.frameCount > 1) this.#spend(frame.frameCount * Cost.FRAME);
    switch (frame.type) {
      case Frame.HEADERS:
        return receiver.onHeaders(frame);
      case Frame.DATA:
        return receiver.onData(frame);
      case Frame.WINDOW_UPDATE:
        return receiver.onWindowUpdate(frame);
      case Frame.RST_STREAM:
        return receiver.onReset(frame);
      case Frame.PRIORITY:
        return receiver.onPriority(frame);
      case Frame.PRIORITY_UPDATE:
        return receiver.onPriorityUpdate(frame);
    }
    // Frames of unknown types are passed over.
    this.#spend(Cost.FRAME);
    if (frame.type === Frame.SETTINGS) this.#onSettings(frame);
    else if (frame.type === Frame.PING) this.#onPing(frame);
    else if (frame.type === Frame.GOAWAY) this.#advanceTo(Phase.FINISHING);
  }

  #onSettings({ flags, bytes, start, end }: FrameReader): void {
    if (flags & Flag.ACK) return;
    this.#spend(applySettings(bytes, start, end, this.#sender) * Cost.FRAME);
    writer.frame(Frame.SETTINGS, Flag.ACK, 0, 0);
  }

  #onPing({ flags, bytes, start }: FrameReader): void {
    if ((flags & Flag.ACK) === 0) writer.ping(Flag.ACK, bytes, start);
    else if (this.#phase === Phase.WARNED && sameBytes(bytes, start, FAREWELL_PING, 0, 8)) {
      this.#advanceTo(Phase.FINISHING);
    }
  }

  #spend(cost: number): void {
    this.#allowance.spend(cost, this.#engine.now);
  }

  #advanceTo(phase: number): void {
    this.#duePhase = Math.max(this.#duePhase, phase);
  }

  #goAway(phase: number, code: number, reason: string): void {
    const receiver = this.#receiver;
    if (phase !== Phase.WARNED) {
      receiver.lastAcceptedId = Math.min(receiver.lastAcceptedId, receiver.highestId);
    }
    writer.goAway(receiver.lastAcceptedId, code, reason);
    if (phase === Phase.WARNED) writer.ping(0, FAREWELL_PING, 0);
    this.#phase = phase;
    if (phase === Phase.CLOSED) this.#release();
  }

  bodyInPlace(): null {
    return null;
  }

  settle(): number {
    const isMidway = this.#frames.isMidway();
    if (
      isMidway && !this.#wasMidway && this.#receiver.highestId > 0 && !this.#sender.isAnswering()
    ) {
      this.#waitBegan = this.#engine.now;
    }
    this.#wasMidway = isMidway;
    return this.#frames.settle() + this.#overflow.length;
  }

  backlog(): number {
    return this.#frames.backlog();
  }

  waitingFor(): Waiting {
    if (this.#sender.awaitsSite()) return Waiting.ANSWER;
    if (this.#sender.isAnswering()) return Waiting.WINDOW;
    const awaitsHead = this.#receiver.highestId === 0 || this.#frames.isMidway();
    return awaitsHead ? Waiting.HEAD : Waiting.NEXT_REQUEST;
  }

  isDone(): boolean {
    if (this.#phase < Phase.FINISHING || this.hasWork()) return false;
    // Once the input has ended, no window will ever open again.
    return this.#inputEnded ? !this.#sender.awaitsSite() : !this.#sender.isAnswering();
  }

  drain(): void {
    this.#advanceTo(Phase.WARNED);
    if (!this.#sender.isAnswering()) this.#waitBegan = this.#engine.now;
  }

  expire(): void {
    this.#advanceTo(Phase.CLOSED);
  }

  close(): void {
    this.#phase = Phase.CLOSED;
    this.#overflow.clear();
    this.#release();
  }

  #release(): void {
    this.#frames.clear();
    this.#sender.closeAll();
  }
}
