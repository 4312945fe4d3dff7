// Bounds what waits in QUIC's send buffers. Deno takes as much as a client's window allows, up to
// 10 MB a connection, however slow the network is; browsers allow 6 MB a stream. While that much
// waits, new replies cannot begin.

import { setTimeout as sleep } from "node:timers/promises";
import { noteGarbage } from "../../system/garbage.ts";
import { OWN_BACKLOG_BYTES, SHARED_BACKLOG_BYTES } from "../limits.ts";
import { tryEcho, waitUntilSent } from "./probe.ts";

/** What Deno's QUIC library holds for a connection at most. It cannot be configured. */
const SEND_WINDOW_BYTES = 10_000_000;
/** A connection's own bound is what it has lately sent in this time, within these sizes. */
const BOUND_MS = 1000;
const [FIRST_BOUND, SMALLEST_BOUND, LARGEST_BOUND] = [1 << 20, OWN_BACKLOG_BYTES, 8 << 20];
/** How much of a body may pass its connection's bound, so that an image need not wait for a download. */
const BODY_START_BYTES = 256 * 1024;

/** How long a download waits to learn whether its client echoes. A lost probe is repeated after 100 ms. */
const [ECHO_SLACK_MS, ECHO_ROUND_TRIPS] = [250, 2];

/** The sum of an endpoint's backlogs, as far as they pass `OWN_BACKLOG_BYTES`. */
export interface SharedBacklog {
  bytes: number;
}

/** An upper estimate of what a connection has written and not yet sent. */
export class Backlog {
  /** How long the handshake took. */
  roundTripMs = 0;
  readonly #quic: Deno.QuicConn;
  readonly #shared: SharedBacklog;
  readonly #closed = new AbortController();
  #bytes = 0;
  #bytesSinceProbe = 0;
  #flushing: Promise<void> | undefined;
  #flushedAt = performance.now();
  #bound = FIRST_BOUND;
  #firstEcho: Promise<unknown> | undefined;
  #echoes = false;

  constructor(quic: Deno.QuicConn, shared: SharedBacklog) {
    this.#quic = quic;
    this.#shared = shared;
  }

  /** Whether it takes from what the connections share. */
  get isLarge(): boolean {
    return this.#bytes > OWN_BACKLOG_BYTES;
  }

  /** Awaited before each piece of a large body, of which `writtenBytes` have been written. */
  waitForRoom(writtenBytes: number): Promise<void> | void {
    // Sent now, before a large body fills the line, a probe needs only a round trip.
    this.#firstEcho ??= Promise.race([
      tryEcho(this.#quic, this.#closed.signal).then((does) => this.#echoes = does),
      sleep(ECHO_SLACK_MS + ECHO_ROUND_TRIPS * this.roundTripMs),
    ]);
    if (this.isLarge && this.#shared.bytes > SHARED_BACKLOG_BYTES) return this.flush();
    if (this.#bytes <= this.#bound + (writtenBytes < BODY_START_BYTES ? FIRST_BOUND : 0)) return;
    // Without an echo each flush takes seconds, so such a client has no bound of its own.
    return this.#firstEcho.then(() => this.#echoes ? this.flush() : undefined);
  }

  /** Counts a write. */
  add(bytes: number): void {
    this.#bytesSinceProbe += bytes;
    this.#set(this.#bytes + bytes);
  }

  /** A request has come after all answers were written. Without an echo, that is the only sign of their arrival. */
  noteNextRequest(): void {
    if (!this.#echoes) this.#set(this.#bytesSinceProbe = 0);
  }

  /** Resolves when the backlog has been sent. Calls that overlap share one probe. */
  flush(): Promise<void> {
    return this.#flushing ??= this.#probe();
  }

  /** The connection has closed. */
  close(): void {
    // Deno frees a closed connection's send buffers only when V8 collects the connection.
    noteGarbage(this.#bytes);
    this.#closed.abort();
    this.#set(0);
  }

  async #probe(): Promise<void> {
    this.#bytesSinceProbe = 0;
    const bytes = this.#bytes;
    await waitUntilSent(this.#quic, bytes, this.#closed.signal);
    const now = performance.now();
    const sentInTime = bytes * BOUND_MS / (now - this.#flushedAt);
    this.#bound = Math.max(SMALLEST_BOUND, Math.min(sentInTime, LARGEST_BOUND));
    this.#flushedAt = now;
    this.#set(this.#bytesSinceProbe);
    this.#flushing = undefined;
  }

  #set(bytes: number): void {
    const before = this.#bytes;
    this.#bytes = this.#closed.signal.aborted ? 0 : Math.min(bytes, SEND_WINDOW_BYTES);
    this.#shared.bytes += Math.max(this.#bytes, OWN_BACKLOG_BYTES) -
      Math.max(before, OWN_BACKLOG_BYTES);
  }
}
