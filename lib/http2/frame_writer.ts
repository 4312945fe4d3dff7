// Writes frames straight into a driver's output. Nothing is queued ahead: a session reads a frame
// only when there is room for the reply, so a client that does not read is not read from.

import { copyBytes, EMPTY, writeByteString } from "../bytes.ts";
import { assume } from "../errors.ts";
import type { ByteQueue } from "../transport/byte_queue.ts";
import { IoBuffer } from "../transport/io_buffer.ts";
import { MIN_ROOM } from "../transport/session.ts";
import { Flag, Frame, FRAME_HEADER_SIZE, MAX_FRAME_SIZE, SETTING_SIZE } from "./protocol.ts";

const NO_OUTPUT = new IoBuffer(EMPTY);
/** Room for the small frames that may follow HEADERS or DATA in the same step: a reset, a GOAWAY. */
const TRAILING_ROOM = 128;

/** Used from `begin` to `end` in one go, so a thread's sessions can share it. */
export class FrameWriter {
  output = NO_OUTPUT;
  /** Where the next frame begins. */
  at = 0;
  #limit = 0;
  /** Where the driver's output ends, once `output` is a buffer of our own; else -1. */
  #spilledAt = -1;

  begin(output: IoBuffer, at: number, limit: number): void {
    this.output = output;
    this.at = at;
    this.#limit = limit;
    this.#spilledAt = -1;
  }

  /** Returns where the driver's output ends. What did not fit there goes to `overflow`. */
  end(overflow: ByteQueue): number {
    assume(this.at <= this.#limit, "a frame passes the room that was kept for it");
    if (this.#spilledAt < 0) return this.at;
    overflow.push(this.output.bytes.subarray(0, this.at));
    return this.#spilledAt;
  }

  /** Whether another step may begin. It has room for a few small frames. */
  hasRoom(): boolean {
    return this.#spilledAt < 0 && this.#limit - this.at >= MIN_ROOM;
  }

  /** The longest payload of a DATA frame that fits, with a small frame after it. */
  payloadRoom(): number {
    return Math.min(MAX_FRAME_SIZE, this.#limit - this.at - FRAME_HEADER_SIZE - TRAILING_ROOM);
  }

  /** Where the next frame's payload begins. */
  get payloadAt(): number {
    return this.at + FRAME_HEADER_SIZE;
  }

  /** Completes a frame whose payload is at `payloadAt` already. */
  frame(type: number, flags: number, streamId: number, length: number): void {
    const { bytes } = this.output;
    const { at } = this;
    bytes[at] = 0;
    bytes[at + 1] = length >> 8;
    bytes[at + 2] = length;
    bytes[at + 3] = type;
    bytes[at + 4] = flags;
    this.#put32(at + 5, streamId);
    this.at = at + FRAME_HEADER_SIZE + length;
  }

  /** Makes room for a header block of up to `length` bytes at `payloadAt`. */
  reserveBlock(length: number): void {
    const frames = (length / MAX_FRAME_SIZE | 0) + 1;
    const size = length + frames * FRAME_HEADER_SIZE + TRAILING_ROOM;
    if (size <= this.#limit - this.at) return;
    const spilledAt = this.at;
    this.begin(new IoBuffer(new Uint8Array(size)), 0, size);
    this.#spilledAt = spilledAt;
  }

  /** Completes the HEADERS whose block ends at `end`, with CONTINUATIONs if it is long. */
  headers(streamId: number, flags: number, end: number): void {
    const length = end - this.payloadAt;
    if (length <= MAX_FRAME_SIZE) {
      return this.frame(Frame.HEADERS, flags | Flag.END_HEADERS, streamId, length);
    }
    const block = this.output.bytes.slice(this.payloadAt, end);
    for (let done = 0; done < length; done += MAX_FRAME_SIZE) {
      const part = block.subarray(done, done + MAX_FRAME_SIZE);
      const last = done + part.length === length ? Flag.END_HEADERS : 0;
      this.output.bytes.set(part, this.payloadAt);
      if (done === 0) this.frame(Frame.HEADERS, flags, streamId, part.length);
      else this.frame(Frame.CONTINUATION, last, streamId, part.length);
    }
  }

  settings(settings: readonly (readonly [setting: number, value: number])[]): void {
    settings.forEach(([setting, value], i) => {
      const at = this.payloadAt + i * SETTING_SIZE;
      this.output.bytes.set([0, setting], at);
      this.#put32(at + 2, value);
    });
    this.frame(Frame.SETTINGS, 0, 0, settings.length * SETTING_SIZE);
  }

  /** A PING whose eight bytes are at `bytes[start]`. */
  ping(flags: number, bytes: Uint8Array, start: number): void {
    copyBytes(bytes, start, 8, this.output.bytes, this.payloadAt);
    this.frame(Frame.PING, flags, 0, 8);
  }

  reset(streamId: number, code: number): void {
    this.#put32(this.payloadAt, code);
    this.frame(Frame.RST_STREAM, 0, streamId, 4);
  }

  windowUpdate(streamId: number, increment: number): void {
    this.#put32(this.payloadAt, increment);
    this.frame(Frame.WINDOW_UPDATE, 0, streamId, 4);
  }

  goAway(lastStreamId: number, code: number, reason: string): void {
    this.#put32(this.payloadAt, lastStreamId);
    this.#put32(this.payloadAt + 4, code);
    writeByteString(reason, this.output.bytes, this.payloadAt + 8);
    this.frame(Frame.GOAWAY, 0, 0, 8 + reason.length);
  }

  #put32(at: number, value: number): void {
    const { bytes } = this.output;
    bytes[at] = value >> 24;
    bytes[at + 1] = value >> 16;
    bytes[at + 2] = value >> 8;
    bytes[at + 3] = value;
  }
}

/** The writer of this thread. */
export const writer = new FrameWriter();
