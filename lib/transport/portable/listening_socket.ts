// One of Deno's listening sockets, which can be closed without resetting the clients in its queue.

import { openSocketCalls } from "../../system/sockets/calls.ts";
import { acceptQueueOf } from "../../system/sockets/facts.ts";
import { BACKLOG, ignoreNewClients } from "../../system/sockets/listening.ts";
import { findListeners } from "../../system/sockets/search.ts";

/**
 * Deno hides a listener's descriptor, and other threads listen on the same port. So a listener is
 * opened with one of this many unusual backlogs, picked at random, and is found by that mark.
 */
const MARKS = 1024;

/** A listener of Deno's, and its descriptor where that can be found. */
export class ListeningSocket<Connection extends Deno.Conn<Deno.NetAddr>> {
  /** Descriptors of which one is this listener's. The others listen on the same port. */
  readonly candidates: number[];
  readonly #listener: Deno.Listener<Connection, Deno.NetAddr>;
  /** Null without FFI, off Linux, where `somaxconn` is below the mark, or if two listeners had it. */
  readonly #socket: number | null = null;
  #accepted = 0;

  constructor(listen: (backlog: number) => Deno.Listener<Connection, Deno.NetAddr>) {
    const mark = BACKLOG - 1 - Math.floor(Math.random() * MARKS);
    this.#listener = listen(mark);
    this.candidates = findListeners(this.#listener.addr.port);
    const marked = this.candidates.filter((socket) => acceptQueueOf(socket).backlog === mark);
    if (marked.length !== 1) return;
    this.candidates = marked;
    this.#socket = marked[0];
    // Takes the mark off, so that a later listener can have it alone.
    openSocketCalls().listen(this.#socket, BACKLOG);
  }

  async accept(): Promise<Connection> {
    const connection = await this.#listener.accept();
    this.#accepted++;
    return connection;
  }

  /** Closes at once, which resets the clients in the queue. */
  close(): void {
    this.#listener.close();
  }

  /** Closes when the queue is empty. The caller must go on accepting until then. */
  async closeWhenEmpty(): Promise<void> {
    const socket = this.#socket;
    // An ignored client loses a second, so most of the queue is taken before any is ignored.
    for (let turns = 0, before = -1; before !== this.#accepted && turns < BACKLOG; turns++) {
      before = this.#accepted;
      await nextTurn();
    }
    if (socket !== null) {
      ignoreNewClients(socket);
      for (let turns = 0; acceptQueueOf(socket).length > 0 && turns < BACKLOG; turns++) {
        await nextTurn();
      }
    }
    this.close();
  }
}

/** Resolves when the event loop has polled its sockets once more. */
function nextTurn(): Promise<void> {
  return new Promise((next) => setImmediate(() => setImmediate(() => next())));
}
