// The kernel picks a thread's socket by a client's address, and a worker that is finishing its
// answers shares its sockets with the next. So a packet can reach a thread that does not have its
// connection. Each connection id names its owner, to whose Unix socket such a packet is forwarded.
//
// If that socket is gone, so is the connection, and the client is sent a stateless reset. Routing in
// the kernel would save the hop, but could not tell two workers on one socket apart.

import { Errno, libc } from "../../system/libc.ts";
import { abstractAddressOf, openMailbox, sendTo } from "../../system/sockets/datagrams.ts";
import type { Inflow } from "./inflow.ts";
import { Route } from "./route.ts";

const addressOf = (owner: number) => abstractAddressOf(`kawipiko-quic-${owner >>> 0}`);

/** One thread's Unix socket. Anyone on the machine can write to it, so it begins no connection. */
export class Mailbox {
  /** The random number that names this thread, in its socket's address and in connection ids. */
  readonly owner: number = 0;
  readonly socket: number = -1;

  constructor() {
    while (this.socket < 0) {
      this.owner = crypto.getRandomValues(new Int32Array(1))[0];
      this.socket = openMailbox(addressOf(this.owner));
    }
  }

  /** Sends the selected datagram to its owner. Returns false if no such thread runs any more. */
  forward({ block, route, length }: Inflow, owner: number): boolean {
    const result = sendTo(
      this.socket,
      block.address + route,
      Route.SIZE + length,
      addressOf(owner),
    );
    return result !== -Errno.ECONNREFUSED;
  }

  close(): void {
    libc().close(this.socket);
  }
}
