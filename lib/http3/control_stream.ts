// The control streams (RFC 9114, sections 6.2.1 and 7.2): what we say on ours, and what a client
// may say on its own.

import { concatBytes } from "../bytes.ts";
import { encodeFrame, type FrameHandler, unexpectedFrame } from "./frames.ts";
import { MAX_HEAD_BYTES, MAX_SETTINGS_BYTES } from "./limits.ts";
import {
  ConnectionError,
  ErrorCode,
  Frame,
  HTTP2_SETTINGS,
  KNOWN_FRAMES,
  Setting,
  StreamType,
} from "./protocol.ts";
import { decodeVarints, encodeVarints } from "./varint.ts";

/** How our control stream begins. */
export const CONTROL_PREFACE: Uint8Array = concatBytes([
  encodeVarints(StreamType.CONTROL),
  encodeFrame(Frame.SETTINGS, encodeVarints(Setting.MAX_FIELD_SECTION_SIZE, MAX_HEAD_BYTES)),
]);

/** A client's request streams are numbered 0, 4, 8 and so on. */
export const STREAM_ID_STEP = 4;

/** The frame that tells a client that only its first `count` requests will be answered. */
export function encodeGoaway(count: number): Uint8Array {
  return encodeFrame(Frame.GOAWAY, encodeVarints(count * STREAM_ID_STEP));
}

const MAX_VARINT_BYTES = 8;

function malformedFrame(type: number): ConnectionError {
  return new ConnectionError(ErrorCode.FRAME_ERROR, `a frame of type ${type} has a wrong length`);
}

function checkSettings(payload: Uint8Array): void {
  const values = decodeVarints(payload);
  if (!values || values.length % 2 !== 0) throw malformedFrame(Frame.SETTINGS);
  const seen = new Set<number>();
  for (let i = 0; i < values.length; i += 2) {
    const id = values[i];
    if (HTTP2_SETTINGS.has(id) || seen.has(id)) {
      throw new ConnectionError(ErrorCode.SETTINGS_ERROR, `setting ${id} is doubled or forbidden`);
    }
    // Larger ones are read inexactly, so two that differ might look alike.
    if (Number.isSafeInteger(id)) seen.add(id);
  }
}

/** Checks a client's control frames. None changes what we do: we neither push nor index fields. */
export class ControlFrames implements FrameHandler {
  #hasSettings = false;
  #maxPushId = 0;
  #goawayId = Infinity;

  onFrameStart(type: number, length: number): boolean {
    if (!this.#hasSettings) {
      if (type !== Frame.SETTINGS) {
        throw new ConnectionError(ErrorCode.MISSING_SETTINGS, "SETTINGS does not come first");
      }
      if (length > MAX_SETTINGS_BYTES) {
        throw new ConnectionError(ErrorCode.EXCESSIVE_LOAD, "SETTINGS is too large");
      }
      this.#hasSettings = true;
      return true;
    }
    if (type === Frame.GOAWAY || type === Frame.MAX_PUSH_ID || type === Frame.CANCEL_PUSH) {
      if (length > MAX_VARINT_BYTES) throw malformedFrame(type);
      return true;
    }
    if (KNOWN_FRAMES.has(type)) throw unexpectedFrame(type);
    return false;
  }

  onFrame(type: number, payload: Uint8Array): void {
    if (type === Frame.SETTINGS) return checkSettings(payload);
    const values = decodeVarints(payload);
    if (values?.length !== 1) throw malformedFrame(type);
    const [pushId] = values;
    if (type === Frame.GOAWAY && pushId <= this.#goawayId) this.#goawayId = pushId;
    else if (type === Frame.MAX_PUSH_ID && pushId >= this.#maxPushId) this.#maxPushId = pushId;
    else throw new ConnectionError(ErrorCode.ID_ERROR, `push ID ${pushId} is not possible here`);
  }
}
