// One connection on the Deno.serve stack.

import { EMPTY, sameBytes, utf8 } from "../bytes.ts";
import { readingGrace, type Timeouts, Waiting } from "../transport/timeouts.ts";
import { reasonOf } from "../errors.ts";
import { logSparingly } from "../log.ts";
import {
  descriptorOf,
  readInto,
  serveConnection,
  type ServedConnection,
} from "../transport/portable/deno_internals.ts";
import { closeQuietly, type Connection, type Handler } from "../transport/portable/listener.ts";
import type { BodyReader, Peer, Reply, Respond } from "../site/exchange.ts";
import { socketCallsOpen } from "../system/sockets/calls.ts";
import { endSocket, peek } from "../system/sockets/io.ts";
import { toResponse, toTextRequest } from "./translate.ts";
import { Turns } from "./turns.ts";

/** How to serve a connection. */
export interface StackOptions {
  respond: Respond;
  timeouts: Timeouts;
  /** What TLS agreed on; `plain` if the first bytes must tell. */
  protocol: "h2" | "http/1.1" | "plain";
  allowsHttp2: boolean;
}

/** No HTTP/1.x request that we would answer begins like this. */
const HTTP2_PREFACE = utf8("PRI ");
const PEEK_RETRY_MS = 20;
/** A connection that was quiet for this long has nothing left to flush. */
const SETTLED_MS = 5000;

/** Hands a connection to Deno's HTTP stack, and keeps track of what it waits for. */
export class StackConnection implements Handler {
  readonly finished: Promise<void>;
  #multiplexed = false;
  readonly #connection: Connection;
  readonly #respond: Respond;
  readonly #timeouts: Timeouts;
  readonly #peer: Peer;
  #server: ServedConnection | null = null;
  #lastActive = performance.now();
  /** What the connection waits for when no answer is under way. */
  #resting: Waiting = Waiting.HEAD;
  #undecided = 0;
  /** The large bodies under way, with when each was last read from. */
  readonly #bodies = new Map<BodyReader, number>();
  /** What has been read of large bodies since there was none. Deno hides the client's windows. */
  #takenBytes = 0;
  #turns: Turns | undefined;
  #draining = false;
  #closed = false;

  constructor(connection: Connection, options: StackOptions) {
    this.#connection = connection;
    this.#respond = options.respond;
    this.#timeouts = options.timeouts;
    this.#peer = { address: connection.remoteAddr.hostname, secure: options.protocol !== "plain" };
    // A client that leaves rudely rejects this, and that is no news.
    this.finished = this.#serve(options).catch(() => {}).finally(() => {
      this.#closed = true;
      closeQuietly(connection);
      for (const body of this.#bodies.keys()) body.close();
    });
  }

  get missesHeads(): boolean {
    return !this.#multiplexed;
  }

  get closesEarly(): boolean {
    return this.#multiplexed;
  }

  /** Streams take turns, so one that moves shows that the client is reading. */
  get since(): number {
    if (this.#bodies.size === 0) return this.#lastActive;
    const grace = this.#multiplexed ? readingGrace(this.#takenBytes, this.#timeouts) : 0;
    return Math.max(...this.#bodies.values()) + grace;
  }

  waitingFor(): Waiting {
    const rests = this.#undecided > 0 ? Waiting.ANSWER : this.#resting;
    const waiting = this.#bodies.size > 0 ? Waiting.WRITE : rests;
    // Where streams share a socket, the kernel's traffic says nothing of a stalled answer.
    return waiting === Waiting.WRITE && this.#multiplexed ? Waiting.WINDOW : waiting;
  }

  drain(): void {
    this.#draining = true;
    if (this.#multiplexed) this.#closePolitely();
  }

  expire(waiting: Waiting, socket: number | undefined): void {
    if (waiting === Waiting.NEXT_REQUEST) return this.#closePolitely();
    // Closing in Deno leaves the socket open behind a stalled write.
    const stalled = waiting === Waiting.WRITE || waiting === Waiting.WINDOW;
    if (socket !== undefined) endSocket(socket, stalled);
    this.#server?.abort();
    closeQuietly(this.#connection);
  }

  /** Sends GOAWAY on HTTP/2, and lets Deno flush what it has been given. */
  #closePolitely(): void {
    if (!this.#server) return;
    const now = performance.now();
    const settled = this.#resting === Waiting.HEAD || now - this.#lastActive > SETTLED_MS;
    this.#resting = settled ? Waiting.CLIENT_CLOSE : Waiting.WRITE;
    this.#lastActive = now;
    this.#server.shutdown().catch(() => {});
  }

  async #serve({ protocol, allowsHttp2 }: StackOptions): Promise<void> {
    this.#multiplexed = protocol === "h2" ||
      (protocol === "plain" && socketCallsOpen() && await this.#beginsWithPreface());
    if (this.#multiplexed && !allowsHttp2) return;
    const server = this.#server = serveConnection(
      this.#connection,
      (request) => this.#answer(request),
      (error) => {
        logSparingly("error", "Cannot answer", reasonOf(error));
        return new Response(null, { status: 500 });
      },
    );
    await server.finished;
  }

  async #beginsWithPreface(): Promise<boolean> {
    const first = new Uint8Array(HTTP2_PREFACE.length);
    for (;;) {
      await readInto(this.#connection, EMPTY);
      const count = peek(descriptorOf(this.#connection), first);
      if (count === 0 || !sameBytes(first, 0, HTTP2_PREFACE, 0, count)) return false;
      if (count === first.length) return true;
      await new Promise((resolve) => setTimeout(resolve, PEEK_RETRY_MS));
    }
  }

  #answer(request: Request): Response | Promise<Response> {
    const protocol = this.#multiplexed ? "HTTP/2" : "HTTP/1.1";
    const reply = this.#respond(toTextRequest(request), this.#peer, protocol);
    if (!(reply instanceof Promise)) return this.#send(reply);
    this.#undecided++;
    return reply.then((late) => {
      this.#undecided--;
      return this.#send(late);
    });
  }

  #send(reply: Reply): Response {
    this.#lastActive = performance.now();
    if (this.#resting === Waiting.HEAD) this.#resting = Waiting.NEXT_REQUEST;
    if (this.#resting === Waiting.CLIENT_CLOSE) this.#resting = Waiting.WRITE;
    if (this.#draining && !this.#multiplexed) reply.fields.push(["connection", "close"]);
    if (reply.body !== null && !(reply.body instanceof Uint8Array)) {
      if (this.#closed) reply.body.close();
      else reply.body = this.#watched(reply.body);
    }
    return toResponse(reply, true);
  }

  #watched(body: BodyReader): BodyReader {
    const turns = this.#turns ??= new Turns();
    const watched: BodyReader = {
      read: async () => {
        if (this.#bodies.has(watched)) await turns.take(body);
        if (this.#bodies.has(watched)) this.#bodies.set(watched, performance.now());
        const piece = await body.read();
        this.#takenBytes += piece?.length ?? 0;
        return piece;
      },
      close: () => {
        this.#bodies.delete(watched);
        this.#lastActive = performance.now();
        body.close();
        turns.end(body);
      },
    };
    if (this.#bodies.size === 0) this.#takenBytes = 0;
    this.#bodies.set(watched, performance.now());
    return watched;
  }
}
