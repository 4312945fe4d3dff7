// HTTP/3 on Deno.QuicEndpoint. It serves where the system has no ngtcp2.

import { setTimeout as sleep } from "node:timers/promises";
import { cannot, reasonOf } from "../../errors.ts";
import { logSparingly } from "../../log.ts";
import {
  type Certificate,
  type Endpoint,
  type EndpointOptions,
  formatAddress,
  type TlsMaterial,
} from "../../transport/endpoint.ts";
import type { Engine } from "../../transport/engine.ts";
import { Capacity } from "../../transport/quic/capacity.ts";
import { MAX_ONE_WAY_STREAMS, MAX_REQUEST_STREAMS } from "../../transport/quic/session.ts";
import { sweepInterval } from "../../transport/timeouts.ts";
import { ALPN, ErrorCode } from "../protocol.ts";
import { Connection } from "./connection.ts";
import { ignore } from "./streams.ts";

/** What `serveHttp3` is started with. */
export interface Http3Options extends Omit<EndpointOptions, "makeRoom" | "timeouts"> {
  certificate: Certificate;
  engine: Engine;
  /** By default `MAX_CONNECTIONS`. */
  maxConnections?: number;
}

/** A running HTTP/3 endpoint. */
export interface Http3Endpoint extends Required<Omit<Endpoint, "takeCensus">> {
  /** The UDP port that it is bound to. */
  readonly port: number;
}

/** Stands for no timeout. In QUIC 0 does, but with that Deno accepts no connection. */
const TEN_YEARS_MS = 10 * 365 * 24 * 60 * 60 * 1000;
/** Time for QUIC to send the packets that close the connections, before the process exits. */
const LAST_PACKETS_MS = 20;

class QuicServer implements Http3Endpoint {
  readonly port: number;
  readonly #options: Http3Options;
  readonly #sharedBacklog = { bytes: 0 };
  readonly #capacity: Capacity;
  readonly #endpoint: Deno.QuicEndpoint;
  /** Every one is held: collecting an old one would take the certificate from the endpoint. */
  readonly #listeners: Deno.QuicListener[] = [];
  /** Each connection, and the promise of its end. */
  readonly #connections = new Map<Connection, Promise<void>>();
  #sweeper: ReturnType<typeof setInterval> | undefined;
  readonly #accepting: Promise<void>;
  #chain = "";
  #stopping: Promise<void> | undefined;

  constructor(options: Http3Options) {
    this.#options = options;
    this.#capacity = new Capacity(options.maxConnections);
    this.#endpoint = new Deno.QuicEndpoint(options.address);
    this.port = this.#endpoint.addr.port;
    this.setCertificate(options.certificate);
    this.#startSweeping(false);
    this.#accepting = this.#acceptAll();
  }

  /** QUIC has one certificate, the default. */
  setTls({ certificates }: TlsMaterial): void {
    const certificate = certificates.at(-1)!;
    if (certificate.cert !== this.#chain) this.setCertificate(certificate);
  }

  setCertificate({ cert, key }: Certificate): void {
    // QUIC's own timeout restarts with any packet, so it is only a backstop behind ours.
    const { head, write, idle } = this.#options.engine.timeouts;
    const longest = Math.ceil(Math.max(head, write, idle));
    this.#listeners.push(this.#endpoint.listen({
      cert,
      key,
      alpnProtocols: [ALPN],
      maxIdleTimeout: Math.min(longest, TEN_YEARS_MS),
      maxConcurrentBidirectionalStreams: MAX_REQUEST_STREAMS,
      maxConcurrentUnidirectionalStreams: MAX_ONE_WAY_STREAMS,
    }));
    this.#chain = cert;
  }

  stop(): Promise<void> {
    return this.#stopping ??= this.#drainAll();
  }

  abort(): void {
    // Without this, clients would learn that the thread has ended only from their own timeouts.
    for (const connection of this.#connections.keys()) connection.abort();
  }

  async #acceptAll(): Promise<void> {
    // Any listener hears all that comes to the endpoint, and fails only when that is closed.
    for (let incoming; (incoming = await this.#listeners[0].incoming().catch(ignore));) {
      try {
        this.#accept(incoming);
      } catch (error) {
        logSparingly("debug", "Cannot accept an HTTP/3 connection", reasonOf(error));
      }
    }
  }

  #accept(incoming: Deno.QuicIncoming): void {
    if (this.#stopping || !this.#capacity.makeRoom(this.#connections)) return incoming.refuse();
    // Only this form gives us the connection during its handshake, so that we can time that out.
    const quic = incoming.accept({ zeroRtt: true });
    const connection = new Connection(quic, this.#options.engine, this.#sharedBacklog);
    this.#options.onConnection(1);
    const ended = connection.serve().then(() => {
      this.#connections.delete(connection);
      this.#options.onConnection(-1);
    });
    this.#connections.set(connection, ended);
  }

  #startSweeping(draining: boolean): void {
    clearInterval(this.#sweeper);
    this.#sweeper = setInterval(
      () => this.#connections.keys().forEach((connection) => connection.sweep()),
      sweepInterval(this.#options.engine.timeouts, draining),
    );
  }

  async #drainAll(): Promise<void> {
    this.#startSweeping(true);
    for (const connection of this.#connections.keys()) connection.run((session) => session.drain());
    await Promise.all(this.#connections.values());
    clearInterval(this.#sweeper);
    this.#endpoint.close({ closeCode: ErrorCode.NO_ERROR, reason: "" });
    await Promise.all([this.#accepting, sleep(LAST_PACKETS_MS)]);
  }
}

/**
 * Starts serving; throws if the address cannot be bound or the certificate cannot be used.
 * Deno frees the UDP port only when a stopped endpoint is collected, or its thread ends.
 */
export function serveHttp3(options: Http3Options): Http3Endpoint {
  try {
    return new QuicServer(options);
  } catch (error) {
    throw cannot(`serve HTTP/3 on ${formatAddress(options.address)}`, error);
  }
}
