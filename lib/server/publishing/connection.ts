// One connection of the publishing endpoint, on the stack of `Deno.serve`.

import { endSocket } from "../../system/sockets/io.ts";
import { serveConnection, type ServedConnection } from "../../transport/portable/deno_internals.ts";
import { closeQuietly, type Connection, type Handler } from "../../transport/portable/listener.ts";
import { Waiting } from "../../transport/timeouts.ts";

/** Tells the listener's sweep what it waits for. A body that stalls is its reader's concern. */
export class ApiConnection implements Handler {
  readonly finished: Promise<void>;
  since = performance.now();
  readonly #connection: Connection;
  readonly #server: ServedConnection;
  #underWay = 0;
  #resting: Waiting = Waiting.HEAD;

  constructor(connection: Connection, respond: (request: Request) => Promise<Response>) {
    this.#connection = connection;
    const handle = (request: Request) => {
      this.#underWay++;
      return respond(request).finally(() => {
        this.#underWay--;
        this.since = performance.now();
        if (this.#resting === Waiting.HEAD) this.#resting = Waiting.NEXT_REQUEST;
      });
    };
    this.#server = serveConnection(connection, handle, () => new Response(null, { status: 500 }));
    // A client that leaves rudely rejects this, and that is no news.
    this.finished = this.#server.finished.catch(() => {}).finally(() => closeQuietly(connection));
  }

  waitingFor(): Waiting {
    return this.#underWay > 0 ? Waiting.ANSWER : this.#resting;
  }

  drain(): void {}

  expire(waiting: Waiting, socket: number | undefined): void {
    if (waiting === Waiting.NEXT_REQUEST) {
      // Politely at first, since Deno may still be sending the last answer.
      this.#resting = Waiting.CLIENT_CLOSE;
      this.since = performance.now();
      return void this.#server.shutdown().catch(() => {});
    }
    if (socket !== undefined) endSocket(socket, waiting === Waiting.WRITE);
    this.#server.abort();
    closeQuietly(this.#connection);
  }
}
