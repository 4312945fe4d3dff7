// Finds the descriptors behind Deno's sockets, by asking each descriptor for its addresses.
// Without FFI nothing is found.
//
// Closing one of Deno's TLS connections leaves its socket open behind a stalled handshake or write, and
// Deno hides the descriptor. So it is found by its addresses, and shut down through libc.

import { errno } from "../libc.ts";
import { socketCallsOpen } from "./calls.ts";
import { hostnameOf, portOf } from "./facts.ts";

const EBADF = 9;
/** Descriptors are handed out lowest first, so this many unused in a row mean that no more follow. */
const LONGEST_GAP = 32 * 1024;
/** A listener has only just been opened, so every descriptor below it was in use. */
const LISTENER_GAP = 256;

/** Calls `visit` with each socket whose own port is `port`, until it returns true. */
function forEachSocket(port: number, longestGap: number, visit: (socket: number) => boolean): void {
  if (!socketCallsOpen()) return;
  for (let socket = 0, gap = 0; gap < longestGap; socket++) {
    const found = portOf(socket, "getsockname");
    gap = found < 0 && errno() === EBADF ? gap + 1 : 0;
    if (found === port && visit(socket)) return;
  }
}

/** The unconnected sockets on `port`, one of which this thread has only just opened. */
export function findListeners(port: number): number[] {
  const listeners: number[] = [];
  forEachSocket(port, LISTENER_GAP, (socket) => {
    if (portOf(socket, "getpeername") < 0) listeners.push(socket);
    return false;
  });
  return listeners;
}

/** The two ends of a connection. */
export interface SocketEnds {
  localAddr: Deno.NetAddr;
  remoteAddr: Deno.NetAddr;
}

/**
 * The descriptors of this thread's connections to `port`. They stay right until the thread next
 * yields, since nothing else closes them. A connection that was reset is not found.
 */
export function findConnections<Connection extends SocketEnds>(
  port: number,
  connections: readonly Connection[],
): Map<Connection, number> {
  const found = new Map<Connection, number>();
  const byPeerPort = Map.groupBy(connections, ({ remoteAddr }) => remoteAddr.port);
  if (connections.length === 0) return found;
  forEachSocket(port, LONGEST_GAP, (socket) => {
    const match = byPeerPort.get(portOf(socket, "getpeername"))?.find((connection) =>
      connection.remoteAddr.hostname === hostnameOf(socket, "getpeername") &&
      connection.localAddr.hostname === hostnameOf(socket, "getsockname")
    );
    if (match) found.set(match, socket);
    return found.size === connections.length;
  });
  return found;
}
