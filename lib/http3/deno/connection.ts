// An HTTP/3 session on one of Deno's QUIC connections.

import { concatBytes, EMPTY } from "../../bytes.ts";
import { noteGarbage } from "../../system/garbage.ts";
import type { Engine } from "../../transport/engine.ts";
import type { SendBuffer } from "../../transport/quic/send_buffer.ts";
import {
  CONTROL_STREAM_ID,
  isTwoWay,
  type QuicLink,
  type QuicSession,
} from "../../transport/quic/session.ts";
import { LARGE_BODY } from "../limits.ts";
import { ConnectionError, ErrorCode } from "../protocol.ts";
import { Http3Session } from "../session.ts";
import { Backlog, type SharedBacklog } from "./backlog.ts";
import { SendOrder } from "./probe.ts";
import { acceptEach, feed, ignore, trickleUntil, tryWrite } from "./streams.ts";

/** A connection with no answer under way flushes a large backlog after this long. */
const QUIET_MS = 500;
/** The most of a stream that is gathered for one write. */
const WRITE_SIZE = 64 * 1024;
/** Each pending write holds its bytes twice. Beyond this many, a write takes a single chunk. */
const FEW_WRITES = 32;

/** The directions of a stream that have not ended. */
interface OpenStream {
  reader: ReadableStreamBYOBReader | null;
  /** Held, or the garbage collector would end the stream. */
  writer: WritableStreamDefaultWriter<Uint8Array> | null;
  writtenBytes: number;
}

/** Deno copies what is written, so to the session a finished write counts as acknowledged. */
export class Connection implements QuicLink {
  readonly secure = true;
  readonly address: string;
  readonly session: QuicSession;
  readonly #quic: Deno.QuicConn;
  readonly #engine: Engine;
  readonly #backlog: Backlog;
  readonly #streams = new Map<number, OpenStream>();
  /** Writers of rejected streams. Ending one cleanly would pass for an answer. */
  readonly #abandoned: unknown[] = [];
  #state: "open" | "closing" | "closed" = "open";
  #pendingWrites = 0;
  /** Those of them that wait for room in the backlog. */
  #pacedWrites = 0;

  constructor(quic: Deno.QuicConn, engine: Engine, sharedBacklog: SharedBacklog) {
    engine.tick();
    this.address = quic.remoteAddr.hostname;
    this.#quic = quic;
    this.#engine = engine;
    this.#backlog = new Backlog(quic, sharedBacklog);
    this.session = new Http3Session(engine, this);
  }

  /** Resolves when the connection has closed, and its session is released. Never rejects. */
  async serve(): Promise<void> {
    this.#open().catch(() => this.#close(ErrorCode.STREAM_CREATION_ERROR, "no control stream"));
    await this.#quic.closed.catch(ignore);
    this.#state = "closed";
    this.#backlog.close();
    this.session.close();
  }

  /** Runs a step of the session, and then sends what it has to send. Never throws. */
  run(step: (session: QuicSession) => void): void {
    if (this.#state === "closed") return;
    const { session } = this;
    this.#engine.tick();
    try {
      step(session);
      for (let buffer; (buffer = session.next()) !== null;) this.#write(buffer);
    } catch (error) {
      session.fail(error);
    }
    if (session.ending?.code === ErrorCode.NO_ERROR) this.#closeWhenDelivered();
    else if (session.ending) this.#close(session.ending.code, session.ending.reason);
  }

  /** Acts on the timeouts that have run out. */
  sweep(): void {
    this.run((session) => session.sweep(this.#pacedWrites > 0));
    const { isIdle, idleSince } = this.session;
    const isQuiet = isIdle && this.#engine.now - idleSince > QUIET_MS;
    if (isQuiet && this.#backlog.isLarge) this.#backlog.flush();
  }

  /** Closes at once, cutting the answers under way. */
  abort(): void {
    this.#close(ErrorCode.REQUEST_CANCELLED, "");
  }

  wake(): void {
    queueMicrotask(() => this.run(() => {}));
  }

  /** Deno can only end a stream cleanly, which would pass a cut body off as whole. */
  resetStream(id: number, code: number): void {
    const stream = this.#streams.get(id)!;
    if (code === ErrorCode.REQUEST_REJECTED) this.#abandoned.push(stream.writer);
    else if (code === ErrorCode.REQUEST_INCOMPLETE) stream.writer?.close().catch(ignore);
    else return this.session.fail(new ConnectionError(code, "an answer cannot be finished"));
    stream.writer = null;
    this.stopReceiving(id);
    queueMicrotask(() => this.#closeIfOver(id));
  }

  stopReceiving(id: number): void {
    this.#streams.get(id)?.reader?.cancel().catch(ignore);
  }

  async #open(): Promise<void> {
    // No request is read before this, so none can be a replay of early data.
    await this.#quic.handshake;
    this.#backlog.roundTripMs = performance.now() - this.session.idleSince;
    const control = await this.#quic.createUnidirectionalStream({ sendOrder: SendOrder.AHEAD });
    this.#streams.set(CONTROL_STREAM_ID, {
      reader: null,
      writer: control.getWriter(),
      writtenBytes: 0,
    });
    this.run((session) => session.start());
    // Deno gives streams in the order of their ids, which go up by four.
    let [oneWayId, twoWayId] = [-2, -4];
    acceptEach(this.#quic.incomingUnidirectionalStreams, (one) => this.#read(oneWayId += 4, one));
    acceptEach(
      this.#quic.incomingBidirectionalStreams,
      ({ readable, writable }) => this.#read(twoWayId += 4, readable, writable),
    );
  }

  async #read(
    id: number,
    readable: Deno.QuicReceiveStream,
    writable?: Deno.QuicSendStream,
  ): Promise<void> {
    const reader = readable.getReader({ mode: "byob" });
    const stream: OpenStream = { reader, writer: writable?.getWriter() ?? null, writtenBytes: 0 };
    this.#streams.set(id, stream);
    const receive = (bytes: Uint8Array, isLast: boolean) =>
      this.run((session) => session.receive(id, bytes, 0, bytes.length, isLast));
    if (isTwoWay(id)) {
      if (this.session.isIdle) this.#backlog.noteNextRequest();
      // So that the head's timeout runs, even if no byte comes.
      receive(EMPTY, false);
    }
    const hasEnded = await feed(reader, {
      push: (bytes) => receive(bytes, false),
      end: () => receive(EMPTY, true),
    });
    stream.reader = null;
    if (!hasEnded) this.run((session) => session.onReset(id));
    this.#closeIfOver(id);
  }

  /** Takes what the session has of a stream, which then waits until Deno has taken that. */
  #write(buffer: SendBuffer): void {
    const { session } = this;
    const { id } = buffer;
    const pieces: Uint8Array[] = [];
    let [size, isLast] = [0, false];
    // A head is never held back, so on a busy connection little may leave with it.
    const isFirst = this.#streams.get(id)!.writtenBytes === 0;
    const most = this.#pendingWrites > FEW_WRITES || (isFirst && this.#backlog.isLarge)
      ? 1
      : WRITE_SIZE;
    do {
      const { slab, start, length } = buffer.unsent!;
      pieces.push(slab.bytes.subarray(start, start + length));
      size += length;
      isLast = buffer.endsWithChunk;
      session.onSent(buffer, length);
    } while (!isLast && size < most && session.next() === buffer);
    session.onBlocked(id);
    noteGarbage(size);
    this.#send(id, concatBytes(pieces), isLast);
  }

  async #send(id: number, bytes: Uint8Array, isLast: boolean): Promise<void> {
    const stream = this.#streams.get(id)!;
    const writer = stream.writer!;
    const isLarge = stream.writtenBytes + bytes.length > LARGE_BODY ||
      (stream.writtenBytes > 0 && !isLast);
    const room = isLarge && this.#backlog.waitForRoom(stream.writtenBytes);
    this.#pendingWrites++;
    let rest = bytes;
    if (room) {
      this.#pacedWrites++;
      // Only a stream that has buffered much is worth the writes that notice its cancelling.
      if (stream.writtenBytes < LARGE_BODY) await room;
      else rest = await trickleUntil(room, writer, bytes);
      this.#pacedWrites--;
    }
    const isWritten = await tryWrite(writer, rest);
    this.#pendingWrites--;
    if (isWritten) {
      stream.writtenBytes += bytes.length;
      this.#backlog.add(bytes.length);
      this.run((session) => {
        session.onAcknowledged(id, bytes.length);
        session.onCredit(id);
      });
      if (!isLast) return;
    } else this.run((session) => session.onStopped(id));
    await writer.close().catch(ignore);
    stream.writer = null;
    this.#closeIfOver(id);
  }

  #closeIfOver(id: number): void {
    const stream = this.#streams.get(id);
    if (!stream || stream.reader || stream.writer) return;
    this.#streams.delete(id);
    this.run((session) => session.onClosed(id));
  }

  /** Closing drops what QUIC has not sent. */
  async #closeWhenDelivered(): Promise<void> {
    if (this.#state !== "open") return;
    this.#state = "closing";
    // A probe under way may be older than the last answer, and a packet lost just before a probe is
    // only sent again ahead of the next one.
    for (let i = 0; i < 2 && this.#streams.has(CONTROL_STREAM_ID); i++) await this.#backlog.flush();
    this.#close(ErrorCode.NO_ERROR, "");
  }

  #close(closeCode: number, reason: string): void {
    if (this.#state === "closed") return;
    this.#state = "closed";
    this.#quic.close({ closeCode, reason });
  }
}
