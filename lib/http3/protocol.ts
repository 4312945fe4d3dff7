// The numbers of RFC 9114 and RFC 9204, and the two ways in which a peer can break their rules.

/** The protocol's name in the TLS handshake. */
export const ALPN = "h3";

/** Frame types. */
export const Frame = {
  DATA: 0x00,
  HEADERS: 0x01,
  CANCEL_PUSH: 0x03,
  SETTINGS: 0x04,
  PUSH_PROMISE: 0x05,
  GOAWAY: 0x07,
  MAX_PUSH_ID: 0x0d,
} as const;

/** PRIORITY, PING, WINDOW_UPDATE and CONTINUATION, which no HTTP/3 stream may carry. */
const HTTP2_FRAMES = [0x02, 0x06, 0x08, 0x09];

/** The frame types that are an error where they do not belong. All others are ignored. */
export const KNOWN_FRAMES: ReadonlySet<number> = new Set([
  ...Object.values(Frame),
  ...HTTP2_FRAMES,
]);

/** Types of one-way streams. */
export const StreamType = {
  CONTROL: 0x00,
  PUSH: 0x01,
  QPACK_ENCODER: 0x02,
  QPACK_DECODER: 0x03,
  /** The first of the types that will never have a meaning. */
  RESERVED: 0x21,
} as const;

/** Settings. The QPACK ones default to no dynamic table, which is what we want. */
export const Setting = { MAX_FIELD_SECTION_SIZE: 0x06 } as const;

/** Settings of HTTP/2 that are an error in HTTP/3. */
export const HTTP2_SETTINGS: ReadonlySet<number> = new Set([0x00, 0x02, 0x03, 0x04, 0x05]);

/** Codes for closing a connection, or resetting a stream. */
export const ErrorCode = {
  NO_ERROR: 0x100,
  INTERNAL_ERROR: 0x102,
  STREAM_CREATION_ERROR: 0x103,
  CLOSED_CRITICAL_STREAM: 0x104,
  FRAME_UNEXPECTED: 0x105,
  FRAME_ERROR: 0x106,
  EXCESSIVE_LOAD: 0x107,
  ID_ERROR: 0x108,
  SETTINGS_ERROR: 0x109,
  MISSING_SETTINGS: 0x10a,
  REQUEST_REJECTED: 0x10b,
  REQUEST_CANCELLED: 0x10c,
  REQUEST_INCOMPLETE: 0x10d,
  QPACK_DECOMPRESSION_FAILED: 0x200,
  QPACK_ENCODER_STREAM_ERROR: 0x201,
  QPACK_DECODER_STREAM_ERROR: 0x202,
} as const;

/** A fault that ends the whole connection. */
export class ConnectionError extends Error {
  override name = "ConnectionError";

  constructor(readonly code: number, message: string) {
    super(message);
  }
}

/** A fault that ends one request. The client gets `status`, which tells more than a reset. */
export class RequestError extends Error {
  override name = "RequestError";

  constructor(readonly status: 400 | 408 | 431, message: string) {
    super(message);
  }
}

/** Takes a stream's bytes, split anywhere. Both methods throw if the stream breaks the protocol. */
export interface StreamParser {
  /** `bytes` are the caller's again once this returns. */
  push(bytes: Uint8Array): void;
  /** The stream ended cleanly. */
  end(): void;
}
