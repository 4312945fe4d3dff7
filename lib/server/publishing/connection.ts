// One connection of the publishing endpoint, on `node:http`. `Deno.serve` would read on without limit
// while an answer is pending, so a client that is faster than the disk could fill the memory.

import { createServer, type IncomingMessage, type ServerResponse } from "node:http";
import { Duplex } from "node:stream";
import { pipeline } from "node:stream/promises";
import { endSocket } from "../../system/sockets/io.ts";
import { closeQuietly, type Connection, type Handler } from "../../transport/portable/listener.ts";
import { Waiting } from "../../transport/timeouts.ts";
import { TaskQueue } from "../task_queue.ts";

const READ_SIZE = 64 * 1024;
const MAX_HEAD_SIZE = 64 * 1024;
const MAX_PIPELINED = 16;

type Respond = (request: Request) => Promise<Response>;

/** Tells the listener's sweep what it waits for. A body that stalls is its reader's concern. */
export class ApiConnection implements Handler {
  readonly finished: Promise<void>;
  since = performance.now();
  readonly #socket: Duplex;
  readonly #respond: Respond;
  #waiting: Waiting = Waiting.HEAD;
  /** Requests whose heads have come, until their answers are written. */
  readonly #requests = new TaskQueue();
  /** Makes the body of the last request fail, unless it has come whole. */
  #cut = () => {};

  constructor(connection: Connection, respond: Respond) {
    this.#respond = respond;
    const socket = this.#socket = streamOf(connection);
    // A client that leaves rudely is no news.
    this.finished = new Promise((resolve) => socket.on("error", () => {}).on("close", resolve));
    const options = { maxHeaderSize: MAX_HEAD_SIZE, keepAliveTimeout: 0, requireHostHeader: false };
    for (const event of ["end", "close"]) socket.on(event, () => this.#cut());
    const server = createServer(options, (message, reply) => this.#take(message, reply));
    // A client may close its side once it has sent all, and still wait for the answer.
    Object.assign(server, { httpAllowHalfOpen: true });
    // Deno closes the connection after each answer unless its server listens.
    Object.defineProperty(server, "listening", { value: true });
    server.emit("connection", socket);
  }

  waitingFor(): Waiting {
    return this.#waiting;
  }

  drain(): void {}

  expire(waiting: Waiting, socket: number | undefined): void {
    if (waiting === Waiting.NEXT_REQUEST) {
      // Politely at first, since the last answer may still be on its way.
      this.#rest(Waiting.CLIENT_CLOSE);
      if (this.#requests.idle) this.#socket.end(() => this.#socket.destroy());
      return;
    }
    if (socket !== undefined) endSocket(socket, waiting === Waiting.WRITE);
    this.#socket.destroy();
  }

  #take(message: IncomingMessage, reply: ServerResponse): void {
    if (this.#requests.length >= MAX_PIPELINED) return void this.#socket.destroy();
    const cutting = new AbortController();
    this.#cut = () => message.complete || cutting.abort();
    this.#requests.add(() => this.#serve(message, reply, cutting.signal))
      .catch(() => this.#socket.destroy());
  }

  async #serve(message: IncomingMessage, reply: ServerResponse, cut: AbortSignal): Promise<void> {
    this.#waiting = Waiting.ANSWER;
    const response = await this.#respond(requestOf(message, cut));
    this.#rest(Waiting.NEXT_REQUEST);
    // What is left of a refused body is dropped, so that its client gets to read the answer.
    message.removeAllListeners("readable").resume();
    reply.writeHead(response.status, [...response.headers].flat());
    if (response.headers.has("content-length")) reply.end(await response.bytes());
    else await pipeline(response.body ?? [], reply);
  }

  #rest(waiting: Waiting): void {
    this.#waiting = waiting;
    this.since = performance.now();
  }
}

function requestOf(message: IncomingMessage, cut: AbortSignal): Request {
  const { method = "GET", url = "/", rawHeaders } = message;
  const headers = new Headers();
  for (let i = 0; i < rawHeaders.length; i += 2) headers.append(rawHeaders[i], rawHeaders[i + 1]);
  const hasBody = method !== "GET" && method !== "HEAD";
  const body = hasBody ? bodyOf(message, cut) : null;
  return new Request(url[0] === "/" ? `http://server${url}` : url, { method, headers, body });
}

function bodyOf(message: IncomingMessage, cut: AbortSignal): ReadableStream<Uint8Array> {
  async function* pieces() {
    let wake = () => {};
    for (const event of ["readable", "error", "close"]) message.on(event, () => wake());
    cut.addEventListener("abort", () => wake());
    // Not by the message's own iterator, which drops what has come once the connection has closed.
    for (;;) {
      const piece: Uint8Array | null = message.read();
      if (piece !== null) yield piece;
      else if (message.complete) return;
      else if (cut.aborted) throw new Error("the body was cut");
      else await new Promise<void>((resolve) => wake = resolve);
    }
  }
  return ReadableStream.from(pieces());
}

/** A stream that reads from the connection only when it is itself read. */
function streamOf(connection: Connection): Duplex {
  let buffer: Uint8Array | undefined;
  const write = async (bytes: Uint8Array) => {
    for (let at = 0; at < bytes.length;) at += await connection.write(bytes.subarray(at));
  };
  return new Duplex({
    read() {
      connection.read(buffer ??= new Uint8Array(READ_SIZE)).then(
        (count) => this.push(count === null ? null : buffer!.slice(0, count)),
        (error) => this.destroy(error),
      );
    },
    write: (bytes, _, done) => void write(bytes).then(() => done(), done),
    final: (done) => void connection.closeWrite().then(() => done(), done),
    destroy(error, done) {
      closeQuietly(connection);
      done(error);
    },
  });
}
