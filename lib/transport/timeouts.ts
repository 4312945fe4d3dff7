// How long a connection may wait for what, and the one sweep that finds those that are late.

import { trafficOf } from "../system/sockets/facts.ts";

/** In milliseconds; `Infinity` turns one off. */
export interface Timeouts {
  /** To finish a handshake or a request head. */
  head: number;
  /** Without progress on a write. */
  write: number;
  /** Between requests. */
  idle: number;
}

/** What a connection can wait for. */
export const Waiting = {
  /** The rest of a handshake or of a request's head. */
  HEAD: 0,
  /** Our own answer, such as a body that is being decoded. */
  ANSWER: 1,
  /** Room in the socket. */
  WRITE: 2,
  /** HTTP/2's permission to send more. */
  WINDOW: 3,
  NEXT_REQUEST: 4,
  /** The client's close, after our own. */
  CLIENT_CLOSE: 5,
} as const;
/** One of {@link Waiting}. */
export type Waiting = typeof Waiting[keyof typeof Waiting];

/** How long a client may be silent after our last answer, before we close on it. */
const LINGER_MS = 2000;
/** While stopping, a request that is already on its way has this long to arrive. */
const DRAIN_IDLE_MS = 250;
const DRAIN_HEAD_MS = 2000;
/** The kernel's clock for a socket's traffic is coarse. */
const KERNEL_CLOCK_SLACK_MS = 30;

/** A client that reads at least this fast is not cut off while it reads what it was sent. */
const SLOWEST_READER_BYTES_PER_MS = 16;

/** How long a client may take to read bytes that it has been sent. */
export function readingTime(bytes: number, { idle }: Timeouts): number {
  return Math.min(idle, bytes / SLOWEST_READER_BYTES_PER_MS);
}

/**
 * How much longer than the write timeout a client may keep its window shut. Some take megabytes at
 * once, and widen the window only when they have used most of their `takenBytes`.
 */
export function readingGrace(takenBytes: number, timeouts: Timeouts): number {
  return Math.max(0, readingTime(takenBytes, timeouts) - timeouts.write);
}

/** How long a connection may wait, in milliseconds. */
export function patience(waiting: Waiting, timeouts: Timeouts, draining: boolean): number {
  switch (waiting) {
    case Waiting.HEAD:
      return Math.min(timeouts.head, draining ? DRAIN_HEAD_MS : Infinity);
    case Waiting.ANSWER:
      return Infinity;
    case Waiting.WRITE:
    case Waiting.WINDOW:
      return timeouts.write;
    case Waiting.NEXT_REQUEST:
      return draining ? DRAIN_IDLE_MS : timeouts.idle;
    case Waiting.CLIENT_CLOSE:
      return LINGER_MS;
  }
}

/** How often to look for connections that have waited too long. */
export function sweepInterval({ head, write, idle }: Timeouts, draining: boolean): number {
  return Math.max(10, Math.min(draining ? 50 : 1000, head / 4, write / 4, idle / 4));
}

/** A connection, as the sweep sees it. */
export interface Watched {
  /** When the present wait began, by `performance.now()`. */
  readonly since: number;
  /** Whether it cannot see a request begin, so that the kernel must be asked. */
  readonly missesHeads?: boolean;
  waitingFor(): Waiting;
  /** The wait has been too long. `socket` is the connection's descriptor, where that is known. */
  expire(waiting: Waiting, socket: number | undefined): void;
}

/** Ends the connections of one driver that have waited too long. */
export class Sweeper<Connection extends Watched> {
  readonly #timeouts: Timeouts;
  readonly #socketsOf: (connections: Connection[]) => Map<Connection, number>;
  /** When the kernel saw a request begin that its connection has not seen. */
  readonly #headsSince = new WeakMap<Connection, number>();
  #lastHeadCheck = 0;

  /** `socketsOf` finds descriptors. It is asked only for suspects, since that may be slow. */
  constructor(
    timeouts: Timeouts,
    socketsOf: (connections: Connection[]) => Map<Connection, number>,
  ) {
    this.#timeouts = timeouts;
    this.#socketsOf = socketsOf;
  }

  sweep(connections: Iterable<Connection | undefined>, now: number, draining: boolean): void {
    const timeouts = this.#timeouts;
    const isLate = (connection: Connection) =>
      now - connection.since > patience(connection.waitingFor(), timeouts, draining);
    const checksHeads = now - this.#lastHeadCheck > timeouts.head / 4;
    if (checksHeads) this.#lastHeadCheck = now;
    const mayHideHead = (connection: Connection) =>
      checksHeads && connection.missesHeads && now - connection.since > timeouts.head / 4 &&
      connection.waitingFor() === Waiting.NEXT_REQUEST;

    const suspects: Connection[] = [];
    for (const connection of connections) {
      if (connection && (isLate(connection) || mayHideHead(connection))) suspects.push(connection);
    }
    const sockets = this.#socketsOf(suspects);
    for (const connection of suspects) {
      const socket = sockets.get(connection);
      if (!isLate(connection)) {
        if (socket !== undefined && this.#checkHiddenHead(connection, socket, now)) {
          connection.expire(Waiting.HEAD, socket);
        }
      } else if (socket === undefined || !this.#isMoving(connection, socket, now)) {
        connection.expire(connection.waitingFor(), socket);
      }
    }
  }

  /** Whether the kernel sees progress that is too small to wake us. */
  #isMoving(connection: Connection, socket: number, now: number): boolean {
    const waiting = connection.waitingFor();
    if (waiting !== Waiting.WRITE && waiting !== Waiting.CLIENT_CLOSE) return false;
    const { write } = this.#timeouts;
    const { sentAgo, receivedAgo, hasUnsent } = trafficOf(socket);
    if (waiting === Waiting.WRITE || hasUnsent) return sentAgo < write;
    // An HTTP/2 client acknowledges data as it reads. A closed socket would answer with a reset.
    return Math.min(sentAgo, receivedAgo) < LINGER_MS && now - connection.since < write;
  }

  #checkHiddenHead(connection: Connection, socket: number, now: number): boolean {
    let since = this.#headsSince.get(connection) ?? 0;
    if (since < connection.since) {
      since = now - trafficOf(socket).receivedAgo;
      if (since <= connection.since + KERNEL_CLOCK_SLACK_MS) return false;
      this.#headsSince.set(connection, since);
    }
    return now - since > this.#timeouts.head;
  }
}
