// The interface between a QUIC stack, which moves the bytes of streams, and HTTP/3, which does no I/O.

import type { Peer } from "../../site/exchange.ts";
import type { SendBuffer } from "./send_buffer.ts";

/** What a session knows of its QUIC connection. No method calls back into the session. */
export interface QuicLink extends Peer {
  /** Ends both directions of a stream with an error code. */
  resetStream(id: number, code: number): void;
  /** Asks the client to send no more on a stream. */
  stopReceiving(id: number, code: number): void;
  /** The session has work again, after waiting for a promise or the disk. */
  wake(): void;
}

/** Why a connection is closed. */
export interface Ending {
  code: number;
  reason: string;
}

/** The id of a server's first one-way stream, the only one that a session sends on. */
export const CONTROL_STREAM_ID = 3;

/** How many streams of each kind a client may have open. QUIC makes it wait with the next one. */
export const MAX_REQUEST_STREAMS = 100;
export const MAX_ONE_WAY_STREAMS = 8;

/** Whether a stream carries bytes both ways (RFC 9000, section 2.1). */
export const isTwoWay = (id: number): boolean => (id & 2) === 0;

/**
 * The state of one connection. A stack reports what happens to streams, sends what `next` gives, and
 * closes the connection once there is an `ending`. If a method throws, it calls `fail`.
 */
export interface QuicSession {
  readonly ending: Ending | null;
  /** Whether no answer is under way, and since when, by `Engine.now`. */
  readonly isIdle: boolean;
  readonly idleSince: number;

  /** The handshake is over, and the control stream is open. */
  start(): void;
  /** Borrows a stream's next bytes. */
  receive(id: number, bytes: Uint8Array, start: number, end: number, isLast: boolean): void;
  /** The client has reset its direction of a stream. */
  onReset(id: number): void;

  /** The stream whose unsent bytes should go next. Null if none can. */
  next(): SendBuffer | null;
  /** QUIC has taken so many of those bytes. They stay valid until they are acknowledged. */
  onSent(buffer: SendBuffer, count: number): void;
  /** QUIC takes no more of a stream, until `onCredit`. */
  onBlocked(id: number): void;
  onCredit(id: number): void;
  /** The client wants no more of a stream. */
  onStopped(id: number): void;
  /** The client has so many more of a stream's bytes, in order. */
  onAcknowledged(id: number, count: number): void;
  /** Both directions of a stream have ended, and QUIC will not read its bytes again. */
  onClosed(id: number): void;

  /** Acts on timeouts. While the stack `isPacing`, a stream that waits is not the client's fault. */
  sweep(isPacing: boolean): void;
  /** The server is stopping: finish the answers under way, and take no further requests. */
  drain(): void;
  /** Ends the connection at once. */
  abort(): void;
  fail(error: unknown): void;
  /** Releases everything. QUIC must not read any stream's bytes afterwards. */
  close(): void;
}

/** Makes the session of a new connection. */
export type OpenQuicSession = (link: QuicLink) => QuicSession;
