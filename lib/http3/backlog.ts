// Bounds what waits in QUIC's send buffers. Deno takes as much as a client's window allows, up to
// 10 MB a connection, however slow the network is; browsers allow 6 MB a stream.

import { noteGarbage } from "../system/garbage.ts";
import { OWN_BACKLOG_BYTES, SHARED_BACKLOG_BYTES } from "./limits.ts";
import { waitUntilSent } from "./probe.ts";

/** What Deno's QUIC library holds for a connection at most. It cannot be configured. */
const SEND_WINDOW_BYTES = 10_000_000;

/** The sum of an endpoint's backlogs, as far as they pass `OWN_BACKLOG_BYTES`. */
export interface SharedBacklog {
  bytes: number;
}

/** An upper estimate of what a connection has written and not yet sent. */
export class Backlog {
  readonly #quic: Deno.QuicConn;
  readonly #shared: SharedBacklog;
  readonly #closed = new AbortController();
  #bytes = 0;
  #bytesSinceProbe = 0;
  #flushing: Promise<void> | undefined;

  constructor(quic: Deno.QuicConn, shared: SharedBacklog) {
    this.#quic = quic;
    this.#shared = shared;
  }

  /** Whether it takes from what the connections share. */
  get isLarge(): boolean {
    return this.#bytes > OWN_BACKLOG_BYTES;
  }

  /** Whether large bodies should wait for `flush()`. */
  get isFull(): boolean {
    return this.isLarge && this.#shared.bytes > SHARED_BACKLOG_BYTES;
  }

  /** Counts a write. */
  add(bytes: number): void {
    this.#bytesSinceProbe += bytes;
    this.#set(this.#bytes + bytes);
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
    await waitUntilSent(this.#quic, this.#bytes, this.#closed.signal);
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
