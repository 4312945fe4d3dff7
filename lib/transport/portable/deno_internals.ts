// Deno's private API for HTTP and TLS. `Deno.serve` owns its sockets and has no timeouts, so we
// accept connections ourselves and hand each to the same stack. A test fails if Deno changes this.
//
// Deno's TLS has no public way to pick a certificate by name either. The one other use of a private API
// is zlib's `_handle`, in `lib/archive/decoders.ts`.

type Connection = Deno.Conn<Deno.NetAddr>;

interface Internals {
  serveHttpOnConnection(
    connection: Connection,
    signal: { addEventListener(type: "abort", listener: () => void): void },
    handler: Deno.ServeHandler,
    onError: (error: unknown) => Response,
    onListen: () => void,
  ): Pick<Deno.HttpServer, "finished" | "shutdown">;
  core: {
    internalRidSymbol: symbol;
    internalFdSymbol: symbol;
    read(resource: number, buffer: Uint8Array): Promise<number>;
  };
}

const internals = Reflect.get(Deno, Reflect.get(Deno, "internal")) as Internals;
const { core } = internals;

/** Deno's stack on one connection. */
export interface ServedConnection extends Pick<Deno.HttpServer, "finished" | "shutdown"> {
  /** Closes the connection, unless Deno has done so. */
  abort(): void;
}

/** Serves HTTP/1.x or HTTP/2 on a connection, which it takes over. */
export function serveConnection(
  connection: Connection,
  handler: Deno.ServeHandler,
  onError: (error: unknown) => Response,
): ServedConnection {
  // Deno's listener throws once the connection has closed. From a real signal that ends the thread.
  let cancel: () => void;
  const signal = { addEventListener: (_: string, listener: () => void) => cancel = listener };
  const server = internals.serveHttpOnConnection(connection, signal, handler, onError, () => {});
  return {
    finished: server.finished,
    shutdown: () => server.shutdown(),
    abort() {
      try {
        cancel();
      } catch (error) {
        if (!(error instanceof Deno.errors.BadResource)) throw error;
      }
    },
  };
}

/** The OS descriptor of a plain TCP connection. */
export function descriptorOf(connection: Connection): number {
  return Reflect.get(connection, core.internalFdSymbol);
}

/**
 * Reads from a connection without Deno's bookkeeping, which costs each request. Gives 0 at the end.
 * Given no room, it waits until a plain connection has something to read.
 */
export function readInto(connection: Connection, buffer: Uint8Array): Promise<number> {
  return core.read(
    (connection as unknown as Record<symbol, number>)[core.internalRidSymbol],
    buffer,
  );
}

/** Options of `Deno.listenTls` that pick a certificate by the client's server name, or by "". */
export function resolvingByName(
  resolve: (name: string) => Deno.TlsCertifiedKeyPem,
): Deno.TlsCertifiedKeyPem {
  return { [Symbol.for("unstableSniResolver")]: resolve } as unknown as Deno.TlsCertifiedKeyPem;
}
