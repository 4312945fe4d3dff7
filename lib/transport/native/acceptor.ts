import { logSparingly } from "../../log.ts";
import { Errno, libc, systemError } from "../../system/libc.ts";
import { acceptQueued, endSocket } from "../../system/sockets/io.ts";
import {
  ignoreNewClients,
  limitUnsent,
  listenShared,
  tuneListener,
} from "../../system/sockets/listening.ts";
import type { Address } from "../endpoint.ts";
import { MAX_UNSENT } from "../session.ts";
import { type Backend, Operation } from "./backend.ts";

/** Time for a handshake that is under way on this machine. A client that comes meanwhile loses a second. */
const LAST_HANDSHAKES_MS = 0.05;

/** One listening socket of the native driver. */
export class Acceptor {
  /** -1 once it is closed. */
  socket: number;
  readonly #backend: Backend;
  readonly #adopt: (socket: number) => void;
  #accepting = false;
  #stopping = false;

  /** Listens at once. `multiplexed` says that its connections may carry HTTP/2. */
  constructor(
    backend: Backend,
    { hostname, port }: Address,
    multiplexed: boolean,
    adopt: (socket: number) => void,
  ) {
    this.#backend = backend;
    this.#adopt = adopt;
    this.socket = listenShared(hostname, port);
    tuneListener(this.socket, Infinity);
    if (multiplexed) limitUnsent(this.socket, MAX_UNSENT);
    this.resume();
  }

  /** Accepts again after a failure. The driver's timer does this, so that failures cannot spin. */
  resume(): void {
    if (this.#accepting || this.#stopping) return;
    this.#backend.accept(this.socket);
    this.#accepting = true;
  }

  /** Handles the completion of an accept. */
  onAccept(result: number, continues: boolean): void {
    if (result >= 0) this.#adopt(result);
    else if (result !== -Errno.ECANCELED) {
      logSparingly("error", "Cannot accept connections", systemError("accept", -result).message);
    }
    this.#accepting = continues;
    if (!continues && this.#stopping) this.#close();
    else if (result >= 0) this.resume();
  }

  /** Closes the listener, as soon as the back end has let go of it. */
  stop(): void {
    if (this.#stopping) return;
    this.#stopping = true;
    if (this.#accepting) this.#backend.cancel(this.socket, Operation.ACCEPT);
    else this.#close();
  }

  /** Closing would reset the connections in the queue, so no more may join it, and all are served. */
  #close(): void {
    ignoreNewClients(this.socket);
    Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, LAST_HANDSHAKES_MS);
    for (let socket; (socket = acceptQueued(this.socket)) >= 0;) this.#adopt(socket);
    this.#backend.closeSocket(this.socket);
    this.socket = -1;
  }

  /** Closes at once. A ring's own reference goes only some time after the ring is closed. */
  destroy(): void {
    if (this.socket < 0) return;
    endSocket(this.socket, false);
    libc().close(this.socket);
    this.socket = -1;
  }
}
