// A session on one of Deno's own connections, plain or TLS.

import type { ByteSource } from "../../storage/source.ts";
import { endSocket } from "../../system/sockets/io.ts";
import { type Engine, SEND_SIZE } from "../engine.ts";
import { IoBuffer } from "../io_buffer.ts";
import {
  attempt,
  type BodyInPlace,
  type Link,
  MAX_BACKLOG,
  type OpenSession,
  produceWithin,
  reportBroken,
  type Session,
} from "../session.ts";
import { Waiting } from "../timeouts.ts";
import { readInto } from "./deno_internals.ts";
import { closeQuietly, type Connection, type Handler } from "./listener.ts";

/** The size of the buffer that every open connection holds for its pending read. */
const READ_SIZE = 2048;
/** Past this many stalled writes, further ones get a small buffer. */
const MAX_LARGE_BUFFERS = 256;
const SMALL_WRITE_SIZE = 4096;
/** The most of a body in memory that one write is given. */
const IN_PLACE_SIZE = 1 << 20;

const spareBuffers: IoBuffer[] = [];
let largeBuffers = 0;

function takeBuffer(): IoBuffer {
  if (spareBuffers.length > 0) return spareBuffers.pop()!;
  if (largeBuffers === MAX_LARGE_BUFFERS) return new IoBuffer(new Uint8Array(SMALL_WRITE_SIZE));
  largeBuffers++;
  return new IoBuffer(new Uint8Array(SEND_SIZE));
}

function giveBack(buffer: IoBuffer): void {
  if (buffer.bytes.length === SEND_SIZE) spareBuffers.push(buffer);
}

/** `LINGERING` follows the end of our sending, and lasts until the client closes too. */
const State = { OPEN: 0, LINGERING: 1, ENDED: 2 } as const;

/** Reads and writes at the same time, as HTTP/2 needs. Reading pauses while requests pile up. */
export class PortableConnection implements Handler, Link {
  readonly finished: Promise<void>;
  readonly #connection: Connection;
  readonly #engine: Engine;
  readonly #session: Session;
  #state: number = State.OPEN;
  /** Resolves when the writes under way have ended. Null if there are none. */
  #writing: Promise<void> | null = null;
  #resumeReading: (() => void) | null = null;
  #inputEnded = false;
  #heldBytes = 0;
  /** When the present write or the lingering began. */
  #busySince = 0;

  constructor(connection: Connection, engine: Engine, open: OpenSession) {
    engine.tick();
    this.#connection = connection;
    this.#engine = engine;
    this.#session = open(this);
    // A client that leaves fails a read or a write, and that is no news.
    this.finished = this.#readAll().catch(() => {}).then(async () => {
      this.#end();
      // A write may point into the session's archive.
      await this.#writing;
      attempt(() => this.#session.close());
      engine.hold(this.#heldBytes, 0);
    });
  }

  get secure(): boolean {
    return "handshake" in this.#connection;
  }

  get address(): string {
    return this.#connection.remoteAddr.hostname;
  }

  get clientAddress(): string {
    return this.#session.address ?? this.address;
  }

  sendsInPlace(source: ByteSource, length: number): boolean {
    return source.whole !== null && length > SEND_SIZE;
  }

  wake(): void {
    this.#engine.tick();
    this.#pump();
  }

  get since(): number {
    return this.#state !== State.OPEN || this.#writing ? this.#busySince : this.#session.since;
  }

  waitingFor(): Waiting {
    if (this.#state !== State.OPEN) return Waiting.CLIENT_CLOSE;
    return this.#writing ? Waiting.WRITE : this.#session.waitingFor();
  }

  drain(): void {
    this.#engine.tick();
    if (!attempt(() => this.#session.drain())) this.#end();
    this.#pump();
  }

  expire(waiting: Waiting, socket: number | undefined): void {
    if (waiting !== Waiting.WRITE && waiting !== Waiting.CLIENT_CLOSE) {
      if (!attempt(() => this.#session.expire())) this.#end();
      return this.wake();
    }
    // Closing in Deno leaves the socket open behind a stalled write.
    if (socket !== undefined) endSocket(socket, waiting === Waiting.WRITE);
    this.#end();
  }

  /** Resolves when the connection is over. */
  async #readAll(): Promise<void> {
    const session = this.#session;
    const input = new IoBuffer(new Uint8Array(READ_SIZE));
    // In HTTP/2 the server speaks first.
    this.#pump();
    while (this.#state !== State.ENDED) {
      if (this.#inputEnded && this.#state === State.LINGERING) return;
      if (this.#inputEnded || session.backlog() >= MAX_BACKLOG) {
        await new Promise<void>((resume) => this.#resumeReading = resume);
        continue;
      }
      input.recall();
      this.#onRead(input, await readInto(this.#connection, input.bytes));
    }
  }

  #onRead(input: IoBuffer, count: number): void {
    this.#engine.tick();
    try {
      if (count === 0) {
        this.#inputEnded = true;
        this.#session.endInput();
      } else if (this.#state === State.OPEN) this.#session.receive(input, 0, count);
    } catch (error) {
      reportBroken(error);
      this.#end();
    }
    this.#pump();
  }

  /** Does whatever can be done now. Never throws. */
  #pump(): void {
    try {
      this.#step();
    } catch (error) {
      reportBroken(error);
      this.#end();
    }
  }

  #step(): void {
    const session = this.#session;
    if (this.#state === State.OPEN && this.#writing === null) {
      if (session.hasWork()) this.#beginWrite();
      else if (session.isDone() && !session.failed) this.#finish();
    }
    if (this.#state === State.ENDED) return;
    const before = this.#heldBytes;
    this.#heldBytes = session.settle();
    if (!this.#engine.hold(before, this.#heldBytes) || session.failed) this.#end();
    this.#resume();
  }

  #resume(): void {
    this.#resumeReading?.();
    this.#resumeReading = null;
  }

  #beginWrite(): void {
    const session = this.#session;
    const buffer = takeBuffer();
    this.#busySince = this.#engine.now;
    try {
      const end = produceWithin(session, buffer, 0, buffer.bytes.length);
      const body = session.bodyInPlace();
      if (body !== null) body.source!.checkRange(body.position, body.remaining);
      this.#writing = this.#write(buffer, end, body);
    } catch (error) {
      giveBack(buffer);
      throw error;
    }
  }

  async #write(buffer: IoBuffer, end: number, body: BodyInPlace | null): Promise<void> {
    try {
      // Even with nothing to write this must yield once, so that `#writing` is set before it is cleared.
      if (end === 0) await null;
      for (let at = 0; at < end; this.#noteProgress()) {
        at += await this.#connection.write(buffer.bytes.subarray(at, end));
      }
    } catch {
      this.#end();
    }
    giveBack(buffer);
    if (body !== null) await this.#writeInPlace(body).catch(() => this.#end());
    this.#writing = null;
    this.#pump();
  }

  async #writeInPlace(body: BodyInPlace): Promise<void> {
    while (body.remaining > 0) {
      const end = body.position + Math.min(body.remaining, IN_PLACE_SIZE);
      const count = await this.#connection.write(body.source!.whole!.subarray(body.position, end));
      this.#noteProgress();
      body.advance(count);
    }
  }

  #noteProgress(): void {
    this.#engine.tick();
    this.#busySince = this.#engine.now;
  }

  #finish(): void {
    if (!this.#session.lingers || this.#inputEnded) return this.#end();
    this.#state = State.LINGERING;
    this.#busySince = Math.max(this.#engine.now, this.#session.since);
    this.#session.close();
    this.#connection.closeWrite().catch(() => this.#end());
  }

  #end(): void {
    this.#state = State.ENDED;
    closeQuietly(this.#connection);
    this.#resume();
  }
}
