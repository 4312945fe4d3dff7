// A server's ports. The controller owns the native driver's listening sockets, so they outlive any
// worker or thread: while one is being replaced, its clients wait in the socket's queue.
//
// Deno's stacks cannot adopt a socket. For them the controller holds the port with one that is bound
// and never listens.

import { hasLibc } from "../../system/libc.ts";
import { LINUX } from "../../system/sockets/calls.ts";
import { endSocket } from "../../system/sockets/io.ts";
import { isListening } from "../../system/sockets/listening.ts";
import { type ServerConfig, socketsOf } from "../config.ts";
import { ownAddresses, type OwnedAddresses } from "./addresses.ts";
import { Predecessor, Successors } from "./succession.ts";

/** Holds the addresses, and knows which of their sockets another server uses too. */
export class Ports {
  readonly addresses: OwnedAddresses;
  readonly predecessor: Predecessor | undefined;
  readonly #successors: Successors | undefined;

  /** Throws an error that names an address that cannot be had. */
  constructor(config: ServerConfig) {
    const canPass = LINUX && config.ownsProcess && hasLibc();
    if (canPass && config.predecessor) this.predecessor = new Predecessor(config.predecessor);
    this.addresses = ownAddresses(config, this.predecessor);
    if (canPass) this.#successors = new Successors(socketsOf(this.addresses.binds));
  }

  /** Answers a server that wants to take over. */
  look(): void {
    this.#successors?.look();
    this.addresses.bindFreed();
  }

  /** The listening sockets that no other server accepts on, and so end with this one. */
  unshared(): number[] {
    const shared = [...this.predecessor?.shared ?? [], ...this.#successors?.shared ?? []];
    return socketsOf(this.addresses.binds).filter((socket) => !shared.includes(socket));
  }

  /** Sends the clients of these sockets to the port's others, until a thread listens on them again. */
  suspend(sockets: number[]): void {
    const unshared = this.unshared();
    for (const socket of sockets) {
      // Linux remembers the shutdown of a socket that does not listen, and later clients inherit it.
      if (unshared.includes(socket) && isListening(socket)) endSocket(socket, false);
    }
  }

  /** Lets another server take the ports, once the threads have closed their own descriptors. */
  close(): void {
    this.addresses.close();
    this.predecessor?.close();
    this.#successors?.close();
  }
}
