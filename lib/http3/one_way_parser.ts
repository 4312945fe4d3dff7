// What a client may send on one-way streams (RFC 9114, section 6.2; RFC 9204, sections 4.2 to 4.4).

import { ControlFrames } from "./control_stream.ts";
import { FrameParser } from "./frames.ts";
import { ConnectionError, ErrorCode, type StreamParser, StreamType } from "./protocol.ts";
import { VarintReader } from "./varint.ts";

type Consumer = Pick<StreamParser, "push">;

const SET_CAPACITY_TO_ZERO = 0x20;

/** Every other instruction needs the dynamic table that we did not offer. */
const encoderInstructions: Consumer = {
  push(bytes) {
    if (bytes.every((byte) => byte === SET_CAPACITY_TO_ZERO)) return;
    throw new ConnectionError(ErrorCode.QPACK_ENCODER_STREAM_ERROR, "there is no dynamic table");
  },
};

const INSTRUCTION_MASK = 0xc0;
const CANCEL_STREAM = 0x40;
const CANCEL_STREAM_WITH_LONG_ID = 0x7f;
const MORE_BYTES = 0x80;

/** A decoder may report cancelled streams, but we give it nothing to acknowledge. */
class DecoderInstructions implements Consumer {
  #insideId = false;

  push(bytes: Uint8Array): void {
    for (const byte of bytes) {
      if (this.#insideId) {
        this.#insideId = byte >= MORE_BYTES;
      } else if ((byte & INSTRUCTION_MASK) === CANCEL_STREAM) {
        this.#insideId = byte === CANCEL_STREAM_WITH_LONG_ID;
      } else {
        throw new ConnectionError(ErrorCode.QPACK_DECODER_STREAM_ERROR, "nothing was inserted");
      }
    }
  }
}

function consumerFor(type: number): Consumer | undefined {
  switch (type) {
    case StreamType.CONTROL:
      return new FrameParser(new ControlFrames());
    case StreamType.QPACK_ENCODER:
      return encoderInstructions;
    case StreamType.QPACK_DECODER:
      return new DecoderInstructions();
    case StreamType.PUSH:
      throw new ConnectionError(ErrorCode.STREAM_CREATION_ERROR, "a client cannot push");
  }
}

/** Reads a one-way stream's type, then checks what follows; an unknown type's bytes are dropped. */
export class OneWayParser implements StreamParser {
  readonly #varint = new VarintReader();
  readonly #typesInUse: Set<number>;
  #type: number | undefined;
  #consumer: Consumer | undefined;

  /** `typesInUse` is shared by the streams of a connection, which may have one of each. */
  constructor(typesInUse: Set<number>) {
    this.#typesInUse = typesInUse;
  }

  /** Whether the connection cannot go on without this stream. */
  get isCritical(): boolean {
    return this.#consumer !== undefined;
  }

  push(bytes: Uint8Array): void {
    let at = 0;
    while (this.#type === undefined && at < bytes.length) {
      this.#type = this.#varint.push(bytes[at++]);
      if (this.#type !== undefined) this.#begin(this.#type);
    }
    this.#consumer?.push(bytes.subarray(at));
  }

  end(): void {
    if (!this.isCritical) return;
    throw new ConnectionError(ErrorCode.CLOSED_CRITICAL_STREAM, "a critical stream is closed");
  }

  #begin(type: number): void {
    this.#consumer = consumerFor(type);
    if (!this.#consumer) return;
    if (this.#typesInUse.has(type)) {
      throw new ConnectionError(ErrorCode.STREAM_CREATION_ERROR, `stream type ${type} is doubled`);
    }
    this.#typesInUse.add(type);
  }
}
