// All that we use of Deno's private API. `Deno.serve` owns its sockets and has no timeouts, so we
// accept connections ourselves and hand each to the same stack. A test fails if Deno changes this.

import { EMPTY } from "../bytes.ts";
import type { Connection } from "../net/listener.ts";

interface Internals {
  serveHttpOnConnection(
    connection: Connection,
    signal: AbortSignal,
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

/** Serves HTTP/1.x or HTTP/2 on a connection, which it takes over. Aborting `signal` closes it. */
export function serveConnection(
  connection: Connection,
  signal: AbortSignal,
  handler: Deno.ServeHandler,
  onError: (error: unknown) => Response,
): Pick<Deno.HttpServer, "finished" | "shutdown"> {
  return internals.serveHttpOnConnection(connection, signal, handler, onError, () => {});
}

/** The OS descriptor of a plain TCP connection. */
export function descriptorOf(connection: Connection): number {
  return Reflect.get(connection, internals.core.internalFdSymbol);
}

/** Waits until a plain TCP connection has something to read, and reads nothing. */
export async function awaitReadable(connection: Connection): Promise<void> {
  await internals.core.read(Reflect.get(connection, internals.core.internalRidSymbol), EMPTY);
}
