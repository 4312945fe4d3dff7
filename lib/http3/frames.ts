// HTTP/3 frames (RFC 9114, section 7.1): a type, a length and a payload.

import { concatBytes, copyBytes, EMPTY } from "../bytes.ts";
import { ConnectionError, ErrorCode, type StreamParser } from "./protocol.ts";
import { encodeVarints, VarintReader } from "./varint.ts";

/** Hears of each frame. The bytes that it is given are valid only during the call. */
export interface FrameHandler {
  /** Returns whether to collect the payload, which it must do only for a length it can afford. */
  onFrameStart(type: number, length: number): boolean;
  /** A collected payload. */
  onFrame(type: number, payload: Uint8Array): void;
  /** Part of a payload that is not collected. */
  onFramePiece?(type: number, piece: Uint8Array): void;
}

/** Splits a stream into frames. Holds nothing but a collected payload that arrives in parts. */
export class FrameParser implements StreamParser {
  readonly #handler: FrameHandler;
  readonly #varint = new VarintReader();
  #expecting: "type" | "length" | "payload" = "type";
  #type = 0;
  #missing = 0;
  #collecting = false;
  #collected: Uint8Array | null = null;

  constructor(handler: FrameHandler) {
    this.#handler = handler;
  }

  push(bytes: Uint8Array): void {
    for (let at = 0; at < bytes.length;) {
      if (this.#expecting === "payload") {
        const piece = bytes.subarray(at, Math.min(bytes.length, at + this.#missing));
        at += piece.length;
        this.#takePayload(piece);
      } else {
        const value = this.#varint.push(bytes[at++]);
        if (value !== undefined) this.#takeInteger(value);
      }
    }
  }

  end(): void {
    if (this.#expecting !== "type" || this.#varint.partial) {
      throw new ConnectionError(ErrorCode.FRAME_ERROR, "a stream ends inside a frame");
    }
  }

  #takeInteger(value: number): void {
    if (this.#expecting === "type") {
      this.#type = value;
      this.#expecting = "length";
      return;
    }
    this.#missing = value;
    this.#expecting = "payload";
    this.#collecting = this.#handler.onFrameStart(this.#type, value);
    if (value === 0) this.#takePayload(EMPTY);
  }

  #takePayload(piece: Uint8Array): void {
    if (this.#collecting && (this.#collected || piece.length < this.#missing)) {
      const whole = this.#collected ??= new Uint8Array(this.#missing);
      copyBytes(piece, 0, piece.length, whole, whole.length - this.#missing);
    }
    this.#missing -= piece.length;
    if (!this.#collecting) this.#handler.onFramePiece?.(this.#type, piece);
    if (this.#missing > 0) return;

    const payload = this.#collected ?? piece;
    this.#collected = null;
    this.#expecting = "type";
    if (this.#collecting) this.#handler.onFrame(this.#type, payload);
  }
}

/** A whole frame. */
export function encodeFrame(type: number, payload: Uint8Array): Uint8Array<ArrayBuffer> {
  return concatBytes([encodeVarints(type, payload.length), payload]);
}

/** The error for a known frame in the wrong place. */
export function unexpectedFrame(type: number): ConnectionError {
  return new ConnectionError(ErrorCode.FRAME_UNEXPECTED, `a frame of type ${type} is out of place`);
}
