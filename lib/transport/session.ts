// The one interface between drivers, which move bytes, and protocols, which do no I/O.

import { assume, reasonOf } from "../errors.ts";
import { logSparingly } from "../log.ts";
import type { Peer } from "../site/exchange.ts";
import type { ByteSource } from "../storage/source.ts";
import type { IoBuffer } from "./io_buffer.ts";
import type { Waiting } from "./timeouts.ts";

/** The least room in which a protocol must make progress. Drivers give more, for wrappers. */
export const MIN_ROOM = 256;

/** From this size on `sendfile`, which copies nothing, pays for its own syscall. */
export const SENDFILE_BODY = 64 * 1024;
/** The most of a body that is sent in place before other connections get a turn. */
export const TURN_SIZE = 2 << 20;

/** What a session knows of the driver, or of the wrapper, below it. */
export interface Link extends Peer {
  /** Whether the driver can send such a body itself, straight from its source. */
  sendsInPlace(source: ByteSource, length: number): boolean;
  /** The session calls this when it has work again, after waiting for a promise. */
  wake(): void;
}

/** The rest of a body, for the driver to send straight from its source. */
export interface BodyInPlace {
  readonly source: ByteSource | null;
  readonly position: number;
  readonly remaining: number;
  /** Counts bytes as sent. */
  advance(count: number): void;
}

/**
 * The state of one connection. A driver repeats these steps:
 *
 *     session.receive(input, start, end);             // if bytes have come
 *     if (session.hasWork()) send(session.produce(output, 0, size));
 *     session.settle();                               // `input` may now be reused
 *
 * It stops when the session has `failed` or `isDone`, and then calls `close`. If a method throws,
 * the driver calls `reportBroken`, sends nothing more, and cuts the connection.
 */
export interface Session {
  /** An answer cannot be completed. The driver must cut the connection. */
  readonly failed: boolean;
  /** The client may still be sending. Closing at once could reset it and destroy the last answer. */
  readonly lingers: boolean;
  /** When the wait that `waitingFor` names began, by `Engine.now`. It lies ahead while the client has time to read. */
  readonly since: number;
  /** The client's address, where the session knows it better than the driver does. */
  readonly address?: string;

  /** Borrows received bytes until `settle`. */
  receive(input: IoBuffer, start: number, end: number): void;
  /** The client will send no more. What it has sent is still answered. */
  endInput(): void;
  /** Whether `produce` has something to do. */
  hasWork(): boolean;
  /** Writes what can be sent next into `output[at..limit)`, and returns where that ends. */
  produce(output: IoBuffer, at: number, limit: number): number;
  /** A body that comes straight after the produced bytes, if the link said that it sends such. */
  bodyInPlace(): BodyInPlace | null;
  /** Copies the input that `produce` did not use, and returns how many bytes the session holds. */
  settle(): number;
  /** How many received bytes wait for their turn. The driver stops receiving when they are many. */
  backlog(): number;
  /** What the session waits for, while it has nothing to send. */
  waitingFor(): Waiting;
  /** Whether the connection is over, once the produced bytes are sent. */
  isDone(): boolean;
  /** The server is stopping: finish the answers under way, and take no further requests. */
  drain(): void;
  /** The client has been silent for too long: say goodbye, and be done. */
  expire(): void;
  /** Releases everything. It may be called twice, and `settle` may follow. */
  close(): void;
}

/** Makes the session of a new connection. */
export type OpenSession = (link: Link) => Session;

/** Has a session produce, and checks that it kept to its part of a buffer that others use too. */
export function produceWithin(
  session: Session,
  output: IoBuffer,
  at: number,
  limit: number,
): number {
  const end = session.produce(output, at, limit);
  assume(end >= at && end <= limit, "a session wrote outside its room");
  return end;
}

/** Logs what a session, or a check on it, has thrown. */
export function reportBroken(error: unknown): void {
  logSparingly("error", "A connection was cut by a fault of the server", reasonOf(error));
}

/** Runs a step that is off the hot path, where a closure costs nothing. False if it has thrown. */
export function attempt(step: () => void): boolean {
  try {
    step();
    return true;
  } catch (error) {
    reportBroken(error);
    return false;
  }
}

/** Receiving pauses while a session's backlog is this large. */
export const MAX_BACKLOG = 32 * 1024;

/**
 * What the kernel may hold of an HTTP/2 connection, beyond what is on its way. An urgent answer
 * waits behind no more than this.
 */
export const MAX_UNSENT = 128 * 1024;
