// Cuts a client's bytes into frames, and checks what can be checked without a stream's state
// (RFC 9113, sections 3.4, 4 and 6).

import { EMPTY, fromByteString, sameBytes } from "../bytes.ts";
import { Input } from "../transport/input.ts";
import type { IoBuffer } from "../transport/io_buffer.ts";
import { MAX_BLOCK_FRAMES, MAX_BLOCK_SIZE } from "./limits.ts";
import {
  ConnectionError,
  ErrorCode,
  Flag,
  Frame,
  FRAME_HEADER_SIZE,
  MAX_FRAME_SIZE,
  PREFACE,
  protocolError,
  read31Bits,
  SETTING_SIZE,
} from "./protocol.ts";

/** The payload of PRIORITY, which may also begin that of HEADERS. */
export const PRIORITY_SIZE = 5;
const PREFACE_BYTES = fromByteString(PREFACE);

/** What must come next. */
const Expected = { PREFACE: 0, SETTINGS: 1, ANY_FRAME: 2, CONTINUATION: 3 } as const;

function wrongSize(): ConnectionError {
  return new ConnectionError(ErrorCode.FRAME_SIZE_ERROR, "a frame has the wrong size");
}

/** Gives one frame at a time. HEADERS comes with its CONTINUATIONs joined to it. */
export class FrameReader {
  /** The frame that `next` moved to. Its payload, without padding, is `bytes[start..end)`. */
  type = 0;
  flags = 0;
  streamId = 0;
  bytes: Uint8Array = EMPTY;
  start = 0;
  end = 0;
  /** The payload's length with its padding, which is what flow control counts. */
  length = 0;
  /** How many frames it was joined from. */
  frameCount = 0;
  /** The stream that a HEADERS or PRIORITY frame depends on by RFC 7540's priorities, or 0. */
  dependency = 0;

  readonly #input = new Input();
  #expected: number = Expected.PREFACE;
  /** `next` has used the input as far as it goes. */
  #starved = true;
  /** The start of a header block that awaits a CONTINUATION, and its first frame's flags. */
  #block: Input | null = null;
  #blockFlags = 0;

  /** Borrows received bytes until `settle`. */
  add(input: IoBuffer, start: number, end: number): void {
    this.#input.borrow(input, start, end);
    this.#starved = false;
  }

  /** Copies what is left of the borrowed bytes, and returns how many bytes are held. */
  settle(): number {
    this.#input.keep();
    this.bytes = EMPTY;
    return this.#input.heldBytes + (this.#block === null ? 0 : this.#block.heldBytes);
  }

  backlog(): number {
    return this.#input.length;
  }

  /** Whether `next` may give a frame. */
  hasInput(): boolean {
    return !this.#starved;
  }

  /** Whether the client has stopped within a frame or a header block. */
  isMidway(): boolean {
    return this.#starved && (this.#input.length > 0 || this.#block !== null);
  }

  clear(): void {
    this.#input.clear();
    this.#block = null;
    this.#starved = true;
  }

  /** Moves to the next frame. False if it is not whole yet. Throws a `ConnectionError`. */
  next(): boolean {
    if (this.#starved) return false;
    this.#input.checkLoan();
    if (this.#expected !== Expected.PREFACE || this.#readPreface()) {
      while (this.#readFrame()) {
        if (this.#expected === Expected.CONTINUATION) this.#continueBlock();
        else if (this.type === Frame.HEADERS) this.#beginBlock();
        else this.#checkFrame();
        if (this.#expected !== Expected.CONTINUATION) return true;
      }
    }
    this.#starved = true;
    return false;
  }

  #readPreface(): boolean {
    const input = this.#input;
    const length = Math.min(input.length, PREFACE_BYTES.length);
    if (!sameBytes(input.bytes, input.start, PREFACE_BYTES, 0, length)) {
      throw protocolError("the preface is not HTTP/2's");
    }
    if (length < PREFACE_BYTES.length) return false;
    input.start += length;
    this.#expected = Expected.SETTINGS;
    return true;
  }

  #readFrame(): boolean {
    const input = this.#input;
    if (input.length < FRAME_HEADER_SIZE) return false;
    const { bytes, start } = input;
    const length = bytes[start] << 16 | bytes[start + 1] << 8 | bytes[start + 2];
    if (length > MAX_FRAME_SIZE) throw wrongSize();
    if (input.length < FRAME_HEADER_SIZE + length) return false;
    const type = bytes[start + 3];
    const streamId = read31Bits(bytes, start + 5);
    this.flags = bytes[start + 4];
    if (this.#expected === Expected.CONTINUATION) {
      if (type !== Frame.CONTINUATION || streamId !== this.streamId) {
        throw protocolError("a header block is interrupted");
      }
      this.frameCount++;
    } else {
      const isSettings = type === Frame.SETTINGS && (this.flags & Flag.ACK) === 0;
      if (this.#expected === Expected.SETTINGS && !isSettings) {
        throw protocolError("the first frame is not SETTINGS");
      }
      this.#expected = Expected.ANY_FRAME;
      this.type = type;
      this.streamId = streamId;
      this.frameCount = 1;
    }
    this.bytes = bytes;
    this.length = length;
    this.start = start + FRAME_HEADER_SIZE;
    input.start = this.end = this.start + length;
    return true;
  }

  #checkFrame(): void {
    const { length } = this;
    switch (this.type) {
      case Frame.DATA:
        this.#check(true, true);
        return this.#unpad(0);
      case Frame.PRIORITY:
        this.dependency = length === PRIORITY_SIZE ? read31Bits(this.bytes, this.start) : 0;
        return this.#check(true, true);
      case Frame.RST_STREAM:
        return this.#check(true, length === 4);
      case Frame.SETTINGS:
        return this.#check(
          false,
          this.flags & Flag.ACK ? length === 0 : length % SETTING_SIZE === 0,
        );
      case Frame.PING:
        return this.#check(false, length === 8);
      case Frame.GOAWAY:
        return this.#check(false, length >= 8);
      case Frame.WINDOW_UPDATE:
        return this.#check(this.streamId !== 0, length === 4);
      case Frame.PRIORITY_UPDATE:
        return this.#check(false, length >= 4);
      case Frame.PUSH_PROMISE:
        throw protocolError("a client cannot push");
      case Frame.CONTINUATION:
        throw protocolError("CONTINUATION continues nothing");
    }
  }

  #check(belongsToStream: boolean, hasRightSize: boolean): void {
    if (belongsToStream !== (this.streamId !== 0)) {
      throw protocolError("a frame has the wrong stream");
    }
    if (!hasRightSize) throw wrongSize();
  }

  /** Takes away the padding, and the `skipped` bytes that follow its length. */
  #unpad(skipped: number): void {
    const isPadded = (this.flags & Flag.PADDED) !== 0;
    if (this.length < skipped + (isPadded ? 1 : 0)) throw wrongSize();
    if (isPadded) this.end -= this.bytes[this.start++];
    this.start += skipped;
    if (this.end < this.start) throw protocolError("a frame's padding is too long");
  }

  #beginBlock(): void {
    this.#check(true, true);
    const hasPriority = (this.flags & Flag.PRIORITY) !== 0;
    this.#unpad(hasPriority ? PRIORITY_SIZE : 0);
    this.dependency = hasPriority ? read31Bits(this.bytes, this.start - PRIORITY_SIZE) : 0;
    if (this.flags & Flag.END_HEADERS) return;
    this.#expected = Expected.CONTINUATION;
    this.#block = new Input();
    this.#blockFlags = this.flags;
    this.#continueBlock();
  }

  #continueBlock(): void {
    const block = this.#block!;
    if (
      this.frameCount > MAX_BLOCK_FRAMES || block.length + this.end - this.start > MAX_BLOCK_SIZE
    ) {
      throw new ConnectionError(ErrorCode.ENHANCE_YOUR_CALM, "a header block is too long");
    }
    block.append(this.bytes, this.start, this.end);
    if ((this.flags & Flag.END_HEADERS) === 0) return;
    this.#expected = Expected.ANY_FRAME;
    this.#block = null;
    this.flags = this.#blockFlags;
    this.bytes = block.bytes;
    this.start = block.start;
    this.end = block.end;
  }
}
