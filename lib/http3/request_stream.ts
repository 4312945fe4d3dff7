// One request and its reply, on a two-way stream.

import { logSparingly } from "../log.ts";
import type { Reply, TextRequest } from "../site/exchange.ts";
import { readingGrace, type Timeouts } from "../transport/timeouts.ts";
import type { Backlog } from "./deno/backlog.ts";
import { feed, ignore, tryWrite } from "./deno/streams.ts";
import { ConnectionError, ErrorCode, RequestError } from "./protocol.ts";
import { refusal, type ReplySink, sendReply } from "./reply.ts";
import { RequestParser } from "./request_parser.ts";

/** What a request stream needs of its connection. */
export interface StreamOwner {
  readonly timeouts: Timeouts;
  readonly backlog: Backlog;
  respond(request: TextRequest): Reply | Promise<Reply>;
  /** Closes the connection. */
  fail(error: unknown): void;
  /** Called once for each stream, when its reply is written or given up. */
  onAnswered(stream: RequestStream): void;
}

/**
 * Reads the request and writes the reply, side by side. A request body is read and dropped for as
 * long as the head may take: Chromium does not look at a reply until it has sent all of its body.
 */
export class RequestStream implements ReplySink {
  readonly #owner: StreamOwner;
  readonly #reader: ReadableStreamBYOBReader;
  readonly #writer: WritableStreamDefaultWriter<Uint8Array>;
  /** Infinity once reading has ended. */
  #readingSince = performance.now();
  #writeDeadline = Infinity;
  #writtenBytes = 0;
  #answering: Promise<void> | undefined;
  /** Whether the reply was written in pieces. */
  isLarge = false;

  constructor(stream: Deno.QuicBidirectionalStream, owner: StreamOwner) {
    this.#owner = owner;
    this.#reader = stream.readable.getReader({ mode: "byob" });
    this.#writer = stream.writable.getWriter();
  }

  /** Resolves when both directions have ended. Never rejects. */
  async serve(): Promise<void> {
    try {
      await feed(this.#reader, new RequestParser((request) => this.#answer(request)));
    } catch (error) {
      if (error instanceof RequestError) this.#refuse(error);
      else this.#owner.fail(error);
    }
    this.#readingSince = Infinity;
    await (this.#answering ??= this.#send(null));
  }

  /** Acts on a timeout that has run out by `now`, when a head may take `headMs`. */
  checkDeadlines(now: number, headMs: number): void {
    if (now - this.#readingSince > headMs) {
      this.#refuse(new RequestError(408, "the head took too long"));
    }
    if (now > this.#writeDeadline) {
      this.#owner.fail(new ConnectionError(ErrorCode.REQUEST_CANCELLED, "a reply is not read"));
    }
  }

  async write(bytes: Uint8Array): Promise<boolean> {
    const { timeouts } = this.#owner;
    this.#writeDeadline = performance.now() + timeouts.write +
      readingGrace(this.#writtenBytes, timeouts);
    const isWritten = await tryWrite(this.#writer, bytes);
    this.#writeDeadline = Infinity;
    if (!isWritten) return false;
    this.#writtenBytes += bytes.length;
    this.#owner.backlog.add(bytes.length);
    return true;
  }

  waitForRoom(): Promise<void> | void {
    this.isLarge = true;
    return this.#owner.backlog.waitForRoom(this.#writtenBytes);
  }

  /** Stops reading. If the head came in time and was good, its reply goes on. */
  #refuse(error: RequestError): void {
    this.#readingSince = Infinity;
    this.#reader.cancel().catch(ignore);
    if (this.#answering) return;
    logSparingly("debug", "Refused an HTTP/3 request", error.message);
    this.#answering = this.#send(refusal(error.status));
  }

  #answer(request: TextRequest): void {
    this.#answering ??= this.#send(this.#owner.respond(request));
  }

  async #send(reply: Reply | Promise<Reply> | null): Promise<void> {
    try {
      if (reply) await sendReply(await reply, this);
    } catch (error) {
      // Deno can only end a stream cleanly, which would pass a cut body off as whole.
      this.#owner.fail(error);
    }
    await this.#writer.close().catch(ignore);
    this.#owner.onAnswered(this);
  }
}
