// The frames that belong to a stream, by the state that the stream is in (RFC 9113, sections 5.1
// and 8.1). Request bodies are only counted: no answer depends on one.

import { type Allowance, Cost } from "../multiplexing/allowance.ts";
import { parsePriority } from "../multiplexing/priority.ts";
import { RequestHead } from "../multiplexing/request_head.ts";
import type { Stream } from "../multiplexing/stream.ts";
import { Method } from "../site/request.ts";
import type { Engine } from "../transport/engine.ts";
import type { Link } from "../transport/session.ts";
import { type FrameReader, PRIORITY_SIZE } from "./frame_reader.ts";
import { writer } from "./frame_writer.ts";
import { HpackDecoder } from "./hpack/decoder.ts";
import { DecoderTable } from "./hpack/decoder_table.ts";
import { MAX_HEAD_SIZE } from "./limits.ts";
import {
  ConnectionError,
  DEFAULT_WINDOW,
  ErrorCode,
  Flag,
  MAX_31_BITS,
  protocolError,
  read31Bits,
} from "./protocol.ts";
import type { Sender } from "./sender.ts";

/** Crediting at half the window leaves room for any frame, so a client cannot overrun it. */
const CREDIT_STEP = DEFAULT_WINDOW >> 1;

// A head is decoded and answered in one go, so a thread's sessions can share these.
const decoder = new HpackDecoder();
const head = new RequestHead(MAX_HEAD_SIZE);

/** Each method handles the reader's present frame, and may throw a `ConnectionError`. */
export class Receiver {
  /** The highest stream that the client has opened. All above it are "idle". */
  highestId = 0;
  /** Streams above this are passed over, as our GOAWAY has said. */
  lastAcceptedId = MAX_31_BITS;

  readonly #engine: Engine;
  readonly #link: Link;
  readonly #allowance: Allowance;
  readonly #sender: Sender;
  readonly #table = new DecoderTable();
  #uncredited = 0;
  /** A PRIORITY_UPDATE may come ahead of its request. The last such one is kept. */
  #earlyPriorityId = 0;
  #earlyPriority = 0;

  constructor(engine: Engine, link: Link, allowance: Allowance, sender: Sender) {
    this.#engine = engine;
    this.#link = link;
    this.#allowance = allowance;
    this.#sender = sender;
  }

  onHeaders(frame: FrameReader): void {
    const id = frame.streamId;
    if ((id & 1) === 0) throw protocolError("a client's streams have odd numbers");
    // Even a block that is passed over changes the table.
    head.begin(this.#engine.observer !== null, this.#engine.site.visits !== null);
    decoder.decode(frame.bytes, frame.start, frame.end, this.#table, head);
    const ends = (frame.flags & Flag.END_STREAM) !== 0;
    if (id <= this.highestId) return this.#onTrailers(id, ends, frame.dependency !== id);
    this.highestId = id;
    const sender = this.#sender;
    if (id > this.lastAcceptedId) return this.#spend(Cost.FRAME);
    if (!sender.hasPlace()) return sender.reset(id, ErrorCode.REFUSED_STREAM);
    const isValid = head.isTooLarge() ||
      (head.finishRequest() && !(ends && head.contentLength > 0));
    if (isValid && frame.dependency !== id) this.#answer(id, ends);
    else sender.reset(id, ErrorCode.PROTOCOL_ERROR);
  }

  #answer(id: number, ends: boolean): void {
    const { site, observer } = this.#engine;
    const { request } = head;
    if (head.isTooLarge()) this.#spend(Cost.RESET);
    const priority = id === this.#earlyPriorityId ? this.#earlyPriority : head.priority;
    const stream = this.#sender.open(id, priority);
    stream.requestOpen = !ends;
    stream.statedLength = head.contentLength;
    request.receivedFrom(this.#link, "HTTP/2");
    if (observer !== null) stream.finish = observer(request);
    this.#sender.answer(
      stream,
      request,
      head.isTooLarge() ? site.refusal(431, request.method === Method.HEAD) : site.answer(request),
    );
  }

  #onTrailers(id: number, ends: boolean, hasValidPriority: boolean): void {
    const sender = this.#sender;
    const stream = sender.streams.find(id);
    this.#spend(Cost.FRAME);
    if (stream === null) {
      if (this.#isPassedOver(id)) return;
      // A lower stream may have been skipped, not closed; nothing is kept that would tell.
      const code = id === this.highestId ? ErrorCode.STREAM_CLOSED : ErrorCode.PROTOCOL_ERROR;
      throw new ConnectionError(code, "HEADERS on a closed stream");
    }
    if (!stream.requestOpen) sender.reset(id, ErrorCode.STREAM_CLOSED);
    else if (!ends || !hasValidPriority || !head.isValidTrailers()) {
      sender.reset(id, ErrorCode.PROTOCOL_ERROR);
    } else this.#countBody(stream, 0, true);
  }

  onData(frame: FrameReader): void {
    const stream = this.#streamOf(frame);
    const ends = (frame.flags & Flag.END_STREAM) !== 0;
    this.#spend(Cost.FRAME);
    if ((this.#uncredited += frame.length) >= CREDIT_STEP) {
      writer.windowUpdate(0, this.#uncredited);
      this.#uncredited = 0;
    }
    if (stream === null && this.#isPassedOver(frame.streamId)) return;
    if (stream === null || !stream.requestOpen) {
      return this.#sender.reset(frame.streamId, ErrorCode.STREAM_CLOSED);
    }
    if ((stream.uncredited += frame.length) >= CREDIT_STEP && !ends) {
      writer.windowUpdate(stream.id, stream.uncredited);
      stream.uncredited = 0;
    }
    this.#countBody(stream, frame.end - frame.start, ends);
  }

  #countBody(stream: Stream, length: number, ends: boolean): void {
    const missing = stream.statedLength - (stream.receivedLength += length);
    if (stream.statedLength >= 0 && (ends ? missing !== 0 : missing < 0)) {
      return this.#sender.reset(stream.id, ErrorCode.PROTOCOL_ERROR);
    }
    stream.requestOpen = !ends;
    this.#sender.closeIfOver(stream);
  }

  onReset(frame: FrameReader): void {
    const stream = this.#streamOf(frame);
    this.#spend(Cost.RESET);
    if (stream !== null) this.#sender.close(stream);
  }

  onWindowUpdate(frame: FrameReader): void {
    const increment = read31Bits(frame.bytes, frame.start);
    this.#spend(Cost.FRAME);
    if (frame.streamId === 0) {
      if (increment === 0) throw protocolError("a window is widened by nothing");
      return this.#sender.credit(increment);
    }
    const stream = this.#streamOf(frame);
    if (stream === null) return;
    if (increment === 0) this.#sender.reset(stream.id, ErrorCode.PROTOCOL_ERROR);
    else if (increment > MAX_31_BITS - stream.window) {
      this.#sender.reset(stream.id, ErrorCode.FLOW_CONTROL_ERROR);
    } else stream.widen(increment);
  }

  /** RFC 7540's priorities are not used, but their frame must be valid by that RFC. */
  onPriority({ length, streamId, dependency }: FrameReader): void {
    this.#spend(Cost.FRAME);
    if (length === PRIORITY_SIZE && dependency !== streamId) return;
    const error = length === PRIORITY_SIZE
      ? protocolError("a stream depends on itself")
      : new ConnectionError(ErrorCode.FRAME_SIZE_ERROR, "PRIORITY has the wrong size");
    // Only an open stream can be reset.
    if (this.#sender.streams.find(streamId) === null) throw error;
    this.#sender.reset(streamId, error.code);
  }

  onPriorityUpdate({ bytes, start, end }: FrameReader): void {
    const id = read31Bits(bytes, start);
    if ((id & 1) === 0) throw protocolError("PRIORITY_UPDATE names no request");
    this.#spend(Cost.FRAME);
    const priority = parsePriority(bytes, start + 4, end);
    const stream = this.#sender.streams.find(id);
    if (stream !== null) {
      stream.priority = priority;
      this.#sender.streams.requeue(stream);
    } else if (id > this.highestId) {
      this.#earlyPriorityId = id;
      this.#earlyPriority = priority;
    }
  }

  /** The stream of a frame that no idle stream may get; null if it is closed. */
  #streamOf({ streamId }: FrameReader): Stream | null {
    if (streamId > this.highestId || (streamId & 1) === 0) {
      throw protocolError("a frame is for a stream that was never opened");
    }
    return this.#sender.streams.find(streamId);
  }

  /** Whether the client may not know yet that this stream is closed. */
  #isPassedOver(id: number): boolean {
    return id > this.lastAcceptedId || this.#sender.hasReset(id);
  }

  #spend(cost: number): void {
    this.#allowance.spend(cost, this.#engine.now);
  }
}
