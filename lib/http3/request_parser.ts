// What a client may send on a request stream (RFC 9114, section 4.1).

import type { TextRequest } from "../site/exchange.ts";
import { type FrameHandler, FrameParser, unexpectedFrame } from "./frames.ts";
import { MAX_HEAD_BYTES } from "./limits.ts";
import { Frame, KNOWN_FRAMES, RequestError, type StreamParser } from "./protocol.ts";
import { decodeFields } from "./qpack.ts";
import { toRequest } from "./request_head.ts";

/** Hands over a stream's request as soon as its head is whole, and discards the rest. */
export class RequestParser implements StreamParser, FrameHandler {
  readonly #frames = new FrameParser(this);
  readonly #onRequest: (request: TextRequest) => void;
  #expecting: "head" | "body" | "nothing" = "head";

  constructor(onRequest: (request: TextRequest) => void) {
    this.#onRequest = onRequest;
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

  onFrame(_type: number, head: Uint8Array): void {
    this.#expecting = "body";
    this.#onRequest(toRequest(decodeFields(head, MAX_HEAD_BYTES)));
  }
}
