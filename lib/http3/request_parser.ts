// What a client may send on a request stream (RFC 9114, section 4.1).

import { type FrameHandler, FrameParser, unexpectedFrame } from "./frames.ts";
import { MAX_HEAD_BYTES } from "./limits.ts";
import { Frame, KNOWN_FRAMES, RequestError, type StreamParser } from "./protocol.ts";

/** Where the section begins, if `bytes[start..end)` is exactly one HEADERS frame. Else -1. */
export function findLoneSection(bytes: Uint8Array, start: number, end: number): number {
  if (end - start < 3 || bytes[start] !== Frame.HEADERS) return -1;
  const first = bytes[start + 1];
  if (first < 0x40) return start + 2 + first === end ? start + 2 : -1;
  const length = (first ^ 0x40) << 8 | bytes[start + 2];
  return first < 0x80 && start + 3 + length === end ? start + 3 : -1;
}

/** Hands over a stream's field section as soon as that is whole, and discards the rest. */
export class RequestParser implements StreamParser, FrameHandler {
  /** The size of the section that it collects. */
  heldBytes = 0;
  readonly #frames = new FrameParser(this);
  readonly #onSection: (section: Uint8Array) => void;
  #expecting: "head" | "body" | "nothing";

  /** It `hasHead` if it begins after a stream's first HEADERS frame. */
  constructor(onSection: (section: Uint8Array) => void, hasHead = false) {
    this.#onSection = onSection;
    this.#expecting = hasHead ? "body" : "head";
  }

  push(bytes: Uint8Array): void {
    this.#frames.push(bytes);
  }

  end(): void {
    this.#frames.end();
    if (this.#expecting === "head") throw new RequestError(400, "the stream ends with no head");
  }

  onFrameStart(type: number, length: number): boolean {
    if (type === Frame.HEADERS && this.#expecting === "head") {
      if (length > MAX_HEAD_BYTES) throw new RequestError(431, "the head is too large");
      this.heldBytes = length;
      return true;
    }
    if (type === Frame.HEADERS && this.#expecting === "body") {
      // Trailers. With no dynamic table to keep in step, they need not be decoded.
      this.#expecting = "nothing";
    } else if (type === Frame.DATA ? this.#expecting !== "body" : KNOWN_FRAMES.has(type)) {
      throw unexpectedFrame(type);
    }
    return false;
  }

  onFrame(_type: number, section: Uint8Array): void {
    this.#expecting = "body";
    this.heldBytes = 0;
    this.#onSection(section);
  }
}
