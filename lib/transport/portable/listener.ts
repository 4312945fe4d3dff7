// A TCP or TLS listener of Deno's, with the timeouts and graceful stop that Deno lacks.

import { reasonOf } from "../../errors.ts";
import { logSparingly } from "../../log.ts";
import { trafficOf } from "../../system/sockets/facts.ts";
import { endSocket } from "../../system/sockets/io.ts";
import { limitUnsent, tuneListener } from "../../system/sockets/listening.ts";
import { findConnections, type SocketEnds } from "../../system/sockets/search.ts";
import type { Endpoint, EndpointOptions, TlsMaterial } from "../endpoint.ts";
import { type Census, censusOf } from "../eviction.ts";
import { MAX_UNSENT } from "../session.ts";
import { Sweeper, sweepInterval, Waiting, type Watched } from "../timeouts.ts";
import { type Certificates, ListenerCertificates } from "./certificate_options.ts";
import { lingerAfter } from "./linger.ts";
import { ListeningSocket } from "./listening_socket.ts";

/** An accepted connection. */
export type Connection = Deno.Conn<Deno.NetAddr>;

/** Serves one connection. */
export interface Handler extends Watched {
  /** Resolves when the connection is closed. Never rejects. */
  readonly finished: Promise<void>;
  /** Whether it closes the socket while an HTTP/2 client may still be reading. */
  readonly closesEarly?: boolean;
  /** The client's address, where a PROXY header may have told another than the socket's. */
  readonly clientAddress?: string;
  /** The server is stopping. */
  drain(): void;
}

/** How to listen, and who serves each connection. */
export interface ListenerOptions extends EndpointOptions {
  /** Whether other listeners of ours may hold the port at the same time. */
  sharesPort: boolean;
  tls?: Certificates & { alpnProtocols: string[] };
  handle(connection: Connection, alpnProtocol: string | null): Handler;
}

const ACCEPT_RETRY_MS = 50;
/** `ENFILE` and `EMFILE` of Unix, and `WSAEMFILE` of Windows. Deno has no class for them. */
const OUT_OF_DESCRIPTORS = /\(os error (23|24|10024)\)/;
/** A connection that sent data this recently may have more of it in the kernel. */
const RECENT_SEND_MS = 1000;

/** Accepts connections, and ends any that wait too long. */
export class Listener implements Endpoint {
  readonly #options: ListenerOptions;
  readonly #handlers = new Map<Handler, SocketEnds>();
  readonly #stopped = Promise.withResolvers<void>();
  readonly #sweeper: Sweeper<Handler>;
  #certificates: ListenerCertificates;
  #listener: ListeningSocket<Connection> | null;
  #sweepTimer: ReturnType<typeof setInterval> | undefined;
  #aborted = false;

  constructor(options: ListenerOptions) {
    this.#options = options;
    this.#certificates = new ListenerCertificates(options.tls ?? { certificates: [] });
    this.#listener = this.#listen(this.#certificates);
    this.#sweeper = new Sweeper(options.timeouts, (handlers) => this.#socketsOf(handlers));
    this.#startSweeping(false);
  }

  setTls(material: TlsMaterial): void {
    if (this.#options.tls && this.#certificates.differFrom(material)) {
      this.#replaceListener(material);
    }
  }

  /** Deno gives a listener its certificates for good. */
  #replaceListener(material: Certificates): void {
    const certificates = new ListenerCertificates(material);
    const old = this.#listener;
    if (!old) return;
    if (!this.#options.sharesPort) old.close();
    this.#listener = this.#listen(certificates);
    this.#certificates = certificates;
    if (this.#options.sharesPort) old.closeWhenEmpty();
  }

  async stop(): Promise<void> {
    const listener = this.#listener;
    this.#listener = null;
    this.#startSweeping(true);
    const lingering = this.#lingerOnDownloads();
    for (const handler of this.#handlers.keys()) handler.drain();
    if (listener) await listener.closeWhenEmpty();
    if (this.#handlers.size > 0) await this.#stopped.promise;
    clearInterval(this.#sweepTimer);
    await Promise.all(lingering);
  }

  abort(): void {
    this.#aborted = true;
    const handlers = [...this.#handlers.keys()];
    const sockets = this.#socketsOf(handlers);
    for (const handler of handlers) handler.expire(Waiting.WRITE, sockets.get(handler));
  }

  takeCensus(): Census {
    return censusOf(
      [...this.#handlers.keys()],
      (handler) => handler.clientAddress ?? this.#handlers.get(handler)!.remoteAddr.hostname,
      (handlers) => this.#socketsOf(handlers.filter((handler) => this.#handlers.has(handler))),
    );
  }

  #startSweeping(draining: boolean): void {
    clearInterval(this.#sweepTimer);
    this.#sweepTimer = setInterval(
      () => this.#sweeper.sweep(this.#handlers.keys(), performance.now(), draining),
      sweepInterval(this.#options.timeouts, draining),
    );
  }

  #socketsOf(handlers: Handler[]): Map<Handler, number> {
    const clients = handlers.map((handler) => ({ ...this.#handlers.get(handler)!, handler }));
    const found = findConnections(this.#options.address.port, clients);
    return new Map([...found].map(([{ handler }, socket]) => [handler, socket]));
  }

  #lingerOnDownloads(): Promise<void>[] {
    const { timeouts } = this.#options;
    return [...this.#socketsOf([...this.#handlers.keys()].filter(({ closesEarly }) => closesEarly))]
      .filter(([handler, socket]) =>
        handler.waitingFor() === Waiting.WINDOW || trafficOf(socket).sentAgo < RECENT_SEND_MS
      )
      .map(([handler, socket]) =>
        lingerAfter(handler.finished, socket, () => this.#aborted ? 0 : timeouts.write)
      );
  }

  #listen(certificates: ListenerCertificates): ListeningSocket<Connection> {
    const { address, sharesPort, tls, timeouts } = this.#options;
    const listener: ListeningSocket<Connection> = new ListeningSocket<Connection>((tcpBacklog) => {
      const options = { ...address, reusePort: sharesPort, tcpBacklog };
      return tls
        ? Deno.listenTls({
          ...options,
          ...certificates.options(() => this.#forgetNames(listener)),
          alpnProtocols: tls.alpnProtocols,
        })
        : Deno.listen(options);
    });
    for (const socket of listener.candidates) {
      // The kernel's limit is for sockets that Deno is still flushing after we have closed them.
      tuneListener(socket, 2 * timeouts.write);
      if (tls?.alpnProtocols.includes("h2")) limitUnsent(socket, MAX_UNSENT);
    }
    this.#acceptAll(listener);
    return listener;
  }

  #forgetNames(listener: ListeningSocket<Connection>): void {
    try {
      if (listener === this.#listener) this.#replaceListener(this.#certificates.material);
    } catch (error) {
      logSparingly("error", "Cannot renew a TLS listener", reasonOf(error));
    }
  }

  async #acceptAll(listener: ListeningSocket<Connection>): Promise<void> {
    for (;;) {
      try {
        this.#serve(await listener.accept());
      } catch (error) {
        if (error instanceof Deno.errors.BadResource) return;
        if (error instanceof Deno.errors.Interrupted) continue;
        // The client left before it was accepted.
        if (error instanceof Deno.errors.NotConnected) continue;
        logSparingly("error", "Cannot accept connections", reasonOf(error));
        if (OUT_OF_DESCRIPTORS.test(String(error)) && await this.#options.makeRoom()) continue;
        await new Promise((resolve) => setTimeout(resolve, ACCEPT_RETRY_MS));
      }
    }
  }

  async #serve(connection: Connection): Promise<void> {
    const { tls, handle, onConnection } = this.#options;
    const ends = { localAddr: connection.localAddr, remoteAddr: connection.remoteAddr };
    let handler = handshaking(connection);
    this.#handlers.set(handler, ends);
    onConnection(1);
    try {
      if (!tls) (connection as Deno.TcpConn).setNoDelay(true);
      const agreed = tls ? await (connection as Deno.TlsConn).handshake() : null;
      this.#handlers.delete(handler);
      this.#handlers.set(handler = handle(connection, agreed?.alpnProtocol ?? null), ends);
      if (this.#listener === null) handler.drain();
      await handler.finished;
    } catch (error) {
      logSparingly("debug", "A connection failed before its first request", reasonOf(error));
      closeQuietly(connection);
    }
    this.#handlers.delete(handler);
    onConnection(-1);
    if (this.#listener === null && this.#handlers.size === 0) this.#stopped.resolve();
  }
}

function handshaking(connection: Connection): Handler {
  return {
    finished: Promise.resolve(),
    since: performance.now(),
    waitingFor: () => Waiting.HEAD,
    drain() {},
    expire(_, socket) {
      // Closing in Deno leaves the socket open behind a stalled handshake.
      if (socket !== undefined) endSocket(socket, false);
      closeQuietly(connection);
    },
  };
}

/** Closes a connection that may be closed already. */
export function closeQuietly(connection: Connection): void {
  connection[Symbol.dispose]();
}
