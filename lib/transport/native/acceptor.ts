import { logSparingly } from "../../log.ts";
import { Errno, libc, systemError } from "../../system/libc.ts";
import { acceptQueued } from "../../system/sockets/io.ts";
import {
  BACKLOG,
  ignoreNewClients,
  limitUnsent,
  listenOnReserved,
  tuneListener,
} from "../../system/sockets/listening.ts";
import { MAX_UNSENT } from "../session.ts";
import { type Backend, Operation } from "./backend.ts";

/** Accepts on a listening socket, which other threads and processes may hold too. */
export class Acceptor {
  /** This thread's descriptor of it; -1 once that is closed. */
  socket: number;
  readonly #backend: Backend;
  readonly #adopt: (socket: number) => void;
  #accepting = false;
  #stopping = false;
  #isLast = false;

  /** Listens at once. `multiplexed` says that its connections may carry HTTP/2. */
  constructor(
    backend: Backend,
    readonly reserved: number,
    multiplexed: boolean,
    adopt: (socket: number) => void,
  ) {
    this.#backend = backend;
    this.#adopt = adopt;
    this.socket = listenOnReserved(reserved);
    tuneListener(this.socket, Infinity);
    limitUnsent(this.socket, multiplexed ? MAX_UNSENT : 0);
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

  /** Stops, as soon as the back end has let go. `isLast` says that nobody will accept afterwards. */
  stop(isLast: boolean): void {
    if (this.#stopping) return;
    this.#stopping = true;
    this.#isLast = isLast;
    if (this.#accepting) this.#backend.cancel(this.socket, Operation.ACCEPT);
    else this.#close();
  }

  #close(): void {
    // The last close resets the connections in the queue, so no more may join it.
    if (this.#isLast) ignoreNewClients(this.socket);
    // Also if others go on: for a client, the kernel wakes only one ring, which may have been ours.
    for (let socket, n = 0; n <= BACKLOG && (socket = acceptQueued(this.socket)) >= 0; n++) {
      this.#adopt(socket);
    }
    this.#backend.closeSocket(this.socket);
    this.socket = -1;
  }

  /** Closes this thread's descriptor at once. The queue waits for the next thread. */
  destroy(): void {
    if (this.socket >= 0) libc().close(this.socket);
    this.socket = -1;
  }
}
