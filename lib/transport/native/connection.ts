// One connection of the native driver: moves bytes between its session and the back end.

import { assume } from "../../errors.ts";
import type { ByteSource } from "../../storage/source.ts";
import { Errno } from "../../system/libc.ts";
import { hostnameOf } from "../../system/sockets/facts.ts";
import { endSending, endSocket, sendFileNow } from "../../system/sockets/io.ts";
import { ByteQueue } from "../byte_queue.ts";
import { type Engine, SEND_SIZE } from "../engine.ts";
import {
  attempt,
  type BodyInPlace,
  type Link,
  MAX_BACKLOG,
  type OpenSession,
  produceWithin,
  reportBroken,
  SENDFILE_BODY,
  type Session,
  TURN_SIZE,
} from "../session.ts";
import { Waiting, type Watched } from "../timeouts.ts";
import { type Backend, Operation } from "./backend.ts";
import type { SendArena } from "./send_arena.ts";

/** What connections share. */
export interface NativeContext {
  readonly engine: Engine;
  readonly backend: Backend;
  readonly arena: SendArena;
  /** Calls the connection's `pump` after the present batch. */
  schedule(connection: NativeConnection): void;
  /** Closes the socket. The back end holds no operation on it, so its number may be reused. */
  dispose(connection: NativeConnection): void;
}

/** A smaller body is copied behind its head; a larger one is sent from where it lies. */
const COPIED_BODY = 96;

/**
 *     OPEN ── the session is done, and lingers ──> LINGERING (we have ended our sending)
 *       │                                              │ the client closes, or is too slow to
 *       └── done, failed or cut ──> ENDED <────────────┘
 *                                     │ the back end's last operation completes
 *                                  DISPOSED
 */
const State = { OPEN: 0, LINGERING: 1, ENDED: 2, DISPOSED: 3 } as const;
/** Whether the back end receives. A pause is asked for first, and confirmed by a completion. */
const Receiving = { NO: 0, YES: 1, PAUSING: 2, INPUT_ENDED: 3 } as const;

/** A socket and its session. */
export class NativeConnection implements Link, Watched {
  readonly secure = false;
  /** Whether the driver has this connection on its list to pump. */
  scheduled = false;
  /** The last of `Batching`'s periods in which it received anything. */
  lastPeriod = 0;

  readonly #context: NativeContext;
  readonly #session: Session;
  #state: number = State.OPEN;
  #receiving: number = Receiving.NO;
  /** A send, or a wait for room, is under way. */
  #writing = false;
  /** The send under way: its part of the arena, and how much of a body follows that. */
  #sendStart = 0;
  #sendEnd = 0;
  #sendBodyLength = 0;
  /** What the socket did not take. Keeping it here leaves the arena free for other clients. */
  readonly #unsent = new ByteQueue();
  #heldBytes = 0;
  /** When the present write or the lingering began, and when a wait for room last ended. */
  #busySince = 0;
  #resumedAt = 0;
  #address: string | undefined;
  /** Something has thrown, so the session is only closed from now on. */
  #broken = false;

  constructor(readonly socket: number, context: NativeContext, open: OpenSession) {
    this.#context = context;
    this.#session = open(this);
    this.#updateReceiving();
  }

  get address(): string {
    return this.#address ??= hostnameOf(this.socket, "getpeername");
  }

  /** The client's address: the one that a PROXY header names, or else the peer's. */
  get clientAddress(): string {
    return this.#session.address ?? this.address;
  }

  sendsInPlace(source: ByteSource, length: number): boolean {
    return length > COPIED_BODY && (source.address !== 0 || usesSendfile(source, length));
  }

  wake(): void {
    this.#context.schedule(this);
  }

  get since(): number {
    if (this.#state !== State.OPEN || this.#writing) return this.#busySince;
    return Math.max(this.#session.since, this.#resumedAt);
  }

  waitingFor(): Waiting {
    if (this.#state !== State.OPEN) return Waiting.CLIENT_CLOSE;
    return this.#writing ? Waiting.WRITE : this.#session.waitingFor();
  }

  expire(waiting: Waiting): void {
    if (waiting === Waiting.WRITE || waiting === Waiting.CLIENT_CLOSE) {
      return this.end(waiting === Waiting.WRITE);
    }
    if (!attempt(() => this.#session.expire())) this.#break();
    this.wake();
  }

  /** The server is stopping. */
  drain(): void {
    if (this.#state !== State.OPEN) return;
    if (!attempt(() => this.#session.drain())) this.#break();
    this.wake();
  }

  /** Handles the back end's present completion. Never throws. */
  complete(backend: Backend): void {
    const { operation } = backend;
    try {
      if (operation === Operation.RECEIVE) this.#onReceive(backend);
      else if (operation === Operation.SEND) this.#onSent(backend.result);
      else this.#onWritable(backend.result);
    } catch (error) {
      reportBroken(error);
      this.#break();
    }
    backend.received.recall();
  }

  #onReceive(backend: Backend): void {
    const { result, receivedAt } = backend;
    if (!backend.continues) this.#receiving = Receiving.NO;
    if (result > 0) {
      if (this.#state === State.OPEN) {
        this.#session.receive(backend.received, receivedAt, receivedAt + result);
      }
    } else if (result === 0) {
      this.#receiving = Receiving.INPUT_ENDED;
      this.#session.endInput();
    } else if (result !== -Errno.ENOBUFS && result !== -Errno.ECANCELED) return this.end(true);
    this.pump();
  }

  #onSent(result: number): void {
    const session = this.#session;
    const { arena } = this.#context;
    assume(this.#writing, "a send has completed that was not begun");
    // Its bytes stay as they are until the next send is produced.
    arena.giveBack();
    const produced = this.#sendEnd - this.#sendStart;
    const sent = Math.max(0, result);
    const failed = this.#state !== State.OPEN || (result < 0 && result !== -Errno.EAGAIN);
    this.#writing = false;
    assume(sent <= produced + this.#sendBodyLength, "more was sent than was given");
    if (!failed && sent < produced) {
      this.#unsent.putBack(arena.buffer.bytes.subarray(this.#sendStart + sent, this.#sendEnd));
    }
    if (failed) return this.end(true);
    if (sent > produced) session.bodyInPlace()!.advance(sent - produced);
    if (sent < produced + this.#sendBodyLength) this.#awaitRoom();
    else if (this.#hasWork()) {
      // Producing only once there is room lets an urgent answer pass, and leaves nothing to hold.
      if (produced > SEND_SIZE / 2) this.#awaitRoom();
      else this.wake();
    } else if (session.isDone()) this.wake();
    this.#afterStep();
  }

  #onWritable(result: number): void {
    this.#writing = false;
    this.#resumedAt = this.#context.engine.now;
    if (result < 0) this.end(true);
    else this.pump();
  }

  /** Does whatever can be done now. Never throws. */
  pump(): void {
    try {
      if (this.#state === State.OPEN && !this.#writing) {
        if (this.#hasWork()) this.#send();
        if (!this.#writing && this.#unsent.length === 0 && this.#session.isDone()) this.#finish();
      }
      this.#afterStep();
    } catch (error) {
      reportBroken(error);
      this.#break();
    }
  }

  #break(): void {
    this.#broken = true;
    this.end(true);
  }

  #hasWork(): boolean {
    return this.#unsent.length > 0 || this.#session.hasWork();
  }

  #afterStep(): void {
    if (this.#state === State.DISPOSED) return;
    const fits = this.#hold(this.#broken ? 0 : this.#session.settle() + this.#unsent.length);
    if (this.#state === State.OPEN && (!fits || this.#session.failed)) return this.end(true);
    if (this.#state === State.LINGERING && this.#receiving === Receiving.INPUT_ENDED) {
      this.#state = State.ENDED;
    }
    if (this.#state < State.ENDED) return this.#updateReceiving();
    // Only once the back end is done with it: a queued send may point into the session's archive.
    if (this.#isBusy()) return;
    this.#state = State.DISPOSED;
    this.#hold(0);
    this.#context.dispose(this);
  }

  #hold(bytes: number): boolean {
    const before = this.#heldBytes;
    this.#heldBytes = bytes;
    return bytes === before || this.#context.engine.hold(before, bytes);
  }

  #isBusy(): boolean {
    return this.#writing || this.#receiving === Receiving.YES ||
      this.#receiving === Receiving.PAUSING;
  }

  #updateReceiving(): void {
    const wanted = this.#session.backlog() < MAX_BACKLOG;
    if (wanted && this.#receiving === Receiving.NO) {
      this.#context.backend.receive(this.socket);
      this.#receiving = Receiving.YES;
    } else if (!wanted && this.#receiving === Receiving.YES) {
      this.#context.backend.cancel(this.socket, Operation.RECEIVE);
      this.#receiving = Receiving.PAUSING;
    }
  }

  #send(): void {
    const session = this.#session;
    const { arena, backend, engine } = this.#context;
    if (!arena.hasRoom()) return this.wake();
    const start = arena.free;
    const resends = this.#unsent.length > 0;
    const end = resends
      ? this.#unsent.take(arena.buffer.bytes, start, start + SEND_SIZE)
      : produceWithin(session, arena.buffer, start, start + engine.sendSize());
    const body = resends ? null : session.bodyInPlace();
    if (session.failed || (start === end && body === null)) return;
    const source = body === null ? null : body.source!;
    source?.checkRange(body!.position, body!.remaining);
    const byFile = source !== null &&
      (source.address === 0 || usesSendfile(source, body!.remaining));
    if (start === end && byFile) return this.#sendFile(body!);

    this.#writing = true;
    this.#busySince = engine.now;
    this.#sendStart = start;
    this.#sendEnd = end;
    if (source === null || byFile) {
      this.#sendBodyLength = 0;
      arena.take(end);
      backend.send(this.socket, arena.address + start, end - start, byFile);
    } else {
      const length = this.#sendBodyLength = Math.min(body!.remaining, TURN_SIZE);
      const message = arena.takeMessage(end, source.address + body!.position, length);
      backend.sendMessage(this.socket, message);
    }
  }

  #sendFile(body: BodyInPlace): void {
    const length = Math.min(body.remaining, TURN_SIZE);
    const sent = sendFileNow(this.socket, body.source!.descriptor, body.position, length);
    if (sent <= 0 && sent !== -Errno.EAGAIN) return this.end(true);
    if (sent > 0) body.advance(sent);
    if (sent < length) this.#awaitRoom();
    else this.wake();
  }

  #awaitRoom(): void {
    this.#writing = true;
    this.#busySince = this.#context.engine.now;
    this.#context.backend.awaitWritable(this.socket);
  }

  #finish(): void {
    if (this.#state !== State.OPEN || this.#session.failed) return;
    if (!this.#session.lingers || this.#receiving === Receiving.INPUT_ENDED) return this.end(false);
    this.#state = State.LINGERING;
    this.#busySince = Math.max(this.#context.engine.now, this.#session.since);
    this.#session.close();
    endSending(this.socket);
  }

  /** Ends the connection. With `discard`, what the kernel has not sent is dropped. */
  end(discard: boolean): void {
    if (this.#state < State.ENDED) {
      this.#state = State.ENDED;
      if (discard || this.#isBusy()) endSocket(this.socket, discard);
    }
    this.pump();
  }

  /** Releases the session. The driver calls this as it closes the socket. */
  release(): void {
    attempt(() => this.#session.close());
  }
}

function usesSendfile(source: ByteSource, length: number): boolean {
  return source.descriptor >= 0 && length >= SENDFILE_BODY;
}
