// TLS as a wrapper: records come in and go out, and the session inside sees only plain text.

import { fromByteString } from "../../bytes.ts";
import { assume } from "../../errors.ts";
import { logSparingly } from "../../log.ts";
import { toWord } from "../../system/libc.ts";
import { SslError, takeSslError, TLS_1_2 } from "../../system/openssl.ts";
import { ByteQueue } from "../byte_queue.ts";
import type { Engine } from "../engine.ts";
import type { IoBuffer } from "../io_buffer.ts";
import { type Link, MIN_ROOM, produceWithin, type Session } from "../session.ts";
import { Wrapper } from "../wrapper.ts";
import { RECORD_SIZE } from "./pipe.ts";
import type { TlsTerminator } from "./terminator.ts";

/** Opens the session of the protocol that a handshake agreed on. */
export type OpenProtocol = (link: Link, isHttp2: boolean) => Session;

/**
 *     NEW ── a first byte ──> HANDSHAKE ──> OPEN ── the inner session is done ──> CLOSED
 *      └── plain HTTP, a broken record or a failed handshake, from any state ───────┘
 *
 * `CLOSED` still sends what is queued: a `close_notify`, an alert, or the page for plain HTTP.
 */
const State = { NEW: 0, HANDSHAKE: 1, OPEN: 2, CLOSED: 3 } as const;

/**
 * Room for what encryption usually adds to one send. It adds far more if the client asks for small
 * records or the system pads them, and what then does not fit is queued.
 */
const USUAL_OVERHEAD = 512;
/**
 * A client can use a record only when it has all of it, and TCP's first round trip carries less
 * than a full one. So a connection's first bytes go in smaller records.
 */
const EARLY_BYTES = 12 * 1024;
const EARLY_RECORD_SIZE = 6 * 1024;

/** OpenSSL may reply to each KeyUpdate, whether or not the client reads. This bounds the replies. */
const MAX_QUEUED = 256 * 1024;

const PLAIN_HTTP_TEXT = "400 Bad Request\nThis port speaks HTTPS. Use https:// in the address.\n";
const PLAIN_HTTP_ANSWER = fromByteString(
  "HTTP/1.1 400 Bad Request\r\nContent-Type: text/plain; charset=utf-8\r\nConnection: close\r\n" +
    `Content-Length: ${PLAIN_HTTP_TEXT.length}\r\n\r\n${PLAIN_HTTP_TEXT}`,
);

/** A method begins with a capital, and a TLS record never does. */
const beginsMethod = (byte: number) => byte >= 0x41 && byte <= 0x5a;

/** One TLS connection. Its input and output buffers must have addresses. */
export class TlsSession extends Wrapper {
  readonly #terminator: TlsTerminator;
  readonly #open: OpenProtocol;
  #state: number = State.NEW;
  /** OpenSSL's `SSL`, from the first byte until `close`. */
  #connection = 0n;
  readonly #queued = new ByteQueue();
  #earlyBytesLeft = EARLY_BYTES;
  #inputEnded = false;
  #aborted = false;

  constructor(link: Link, engine: Engine, terminator: TlsTerminator, open: OpenProtocol) {
    super(link, engine);
    this.#terminator = terminator;
    this.#open = open;
  }

  override get secure(): boolean {
    return true;
  }

  override get lingers(): boolean {
    return this.#aborted || super.lingers;
  }

  override sendsInPlace(): boolean {
    return false;
  }

  receive(input: IoBuffer, start: number, end: number): void {
    if (this.#state === State.NEW) this.#begin(input.bytes[start]);
    if (this.#state === State.CLOSED || this.#inputEnded) return;
    const { pipe } = this.#terminator;
    try {
      pipe.feed(input, start, end - start);
      if (this.#state === State.HANDSHAKE) this.#shakeHands();
      if (this.#state === State.OPEN) this.#decrypt();
      pipe.handOn();
    } catch (error) {
      pipe.wipe();
      throw error;
    }
  }

  #begin(firstByte: number): void {
    if (beginsMethod(firstByte)) {
      this.#queued.push(PLAIN_HTTP_ANSWER);
      return this.#abort("it is plain HTTP");
    }
    this.#connection = this.#terminator.accept();
    this.#state = State.HANDSHAKE;
    if (this.#connection === 0n) this.#abort(takeSslError());
  }

  #shakeHands(): void {
    const { ssl } = this.#terminator;
    let error: number;
    do {
      const result = ssl.SSL_do_handshake(this.#connection);
      error = result === 1 ? 0 : ssl.SSL_get_error(this.#connection, result);
    } while (this.#queueOutput() && error === SslError.WANT_WRITE);
    if (error !== 0 && error !== SslError.WANT_READ) return this.#abort(takeSslError());
    if (error !== 0) return;
    this.#state = State.OPEN;
    this.wrap(this.#open(this, this.#terminator.agreedOnHttp2(this.#connection)));
  }

  /** Reads all that is in the pipe. OpenSSL keeps the start of a record that is not whole yet. */
  #decrypt(): void {
    const { ssl, pipe } = this.#terminator;
    const { decrypted } = pipe;
    decrypted.recall();
    let length = 0;
    let error = 0;
    while (error === 0 && (pipe.hasInput() || ssl.SSL_has_pending(this.#connection) === 1)) {
      const room = decrypted.bytes.length - length;
      assume(room >= RECORD_SIZE, "OpenSSL decrypted more than it was given");
      const count = ssl.SSL_read(this.#connection, toWord(decrypted.addressOf(length, room)), room);
      if (count > 0) length += count;
      else error = ssl.SSL_get_error(this.#connection, count);
      if (error !== SslError.WANT_WRITE || pipe.outputSize() === 0) continue;
      if (!this.#queueReplies()) return;
      error = 0;
    }
    if (error !== 0 && error !== SslError.WANT_READ && error !== SslError.ZERO_RETURN) {
      return this.#abort(takeSslError());
    }
    if (!this.#queueReplies()) return;
    if (length > 0) this.inner!.receive(decrypted, 0, length);
    if (error !== SslError.ZERO_RETURN) return;
    pipe.dropInput();
    this.endInput();
  }

  /** Queues what OpenSSL has written during a read. False if that has ended the connection. */
  #queueReplies(): boolean {
    if (!this.#queueOutput()) return true;
    // In TLS 1.2 a read writes only to refuse a renegotiation. HTTP/2 wants that to be fatal.
    if (this.#terminator.ssl.SSL_version(this.#connection) === TLS_1_2) {
      this.#abort("the client asked to renegotiate");
    } else if (this.#queued.length > MAX_QUEUED) {
      this.#abort("the client asks for new keys, and does not read the replies");
    }
    return this.#state === State.OPEN;
  }

  /** Moves what OpenSSL has written from the pipe to the queue. False if there is nothing. */
  #queueOutput(): boolean {
    const { pipe } = this.#terminator;
    const size = pipe.outputSize();
    if (size > 0) this.#queued.push(pipe.takeOutput(size));
    return size > 0;
  }

  /** Ends with whatever alert OpenSSL has written. After a failure it must not be used again. */
  #abort(reason: string): void {
    this.#queueOutput();
    this.#terminator.pipe.dropInput();
    logSparingly("debug", "A TLS connection failed", reason);
    this.#aborted = true;
    this.close();
  }

  endInput(): void {
    this.#inputEnded = true;
    if (this.#state === State.OPEN) this.inner!.endInput();
    else this.#state = State.CLOSED;
  }

  override hasWork(): boolean {
    return this.#queued.length > 0 ||
      (this.#state === State.OPEN && (this.inner!.hasWork() || this.inner!.isDone()));
  }

  override produce(output: IoBuffer, at: number, limit: number): number {
    if (this.#queued.length > 0) at = this.#queued.take(output.bytes, at, limit);
    const room = limit - at - USUAL_OVERHEAD;
    if (this.#state !== State.OPEN || room < MIN_ROOM) return at;
    const { pipe } = this.#terminator;
    const length = produceWithin(this.inner!, pipe.toEncrypt, 0, room);
    try {
      this.#encrypt(length);
      if (this.#state === State.OPEN) this.#notifyIfDone();
      // Whatever is queued was written before what is still in the pipe.
      if (this.#queued.length === 0) at = pipe.moveOutput(output, at, limit);
      if (at === limit || this.#queued.length > 0) this.#queueOutput();
      pipe.handOn();
    } catch (error) {
      pipe.wipe();
      throw error;
    }
    return this.#queued.length > 0 ? this.#queued.take(output.bytes, at, limit) : at;
  }

  /** Writes plain text to the pipe as records, and queues them whenever the pipe is full. */
  #encrypt(length: number): void {
    const { ssl, pipe } = this.#terminator;
    for (let done = 0; done < length;) {
      const isEarly = this.#earlyBytesLeft > 0;
      const count = Math.min(length - done, isEarly ? EARLY_RECORD_SIZE : RECORD_SIZE);
      const address = pipe.toEncrypt.addressOf(done, count);
      const result = ssl.SSL_write(this.#connection, toWord(address), count);
      if (result <= 0) {
        // OpenSSL goes on where it stopped, when it is given the same arguments again.
        if (this.#makeRoomAfter(result)) continue;
        return this.#abort(takeSslError());
      }
      assume(result === count, "OpenSSL took only a part of a write");
      if (isEarly) this.#earlyBytesLeft -= count;
      done += count;
    }
  }

  /** Without `close_notify`, a client knows that a failed answer was cut short. */
  #notifyIfDone(): void {
    if (!this.inner!.isDone() || this.inner!.failed) return;
    const { ssl } = this.#terminator;
    let result = ssl.SSL_shutdown(this.#connection);
    while (result < 0 && this.#makeRoomAfter(result)) result = ssl.SSL_shutdown(this.#connection);
    this.#state = State.CLOSED;
  }

  /** Empties the pipe if a call has failed because that was full. False if it failed otherwise. */
  #makeRoomAfter(result: number): boolean {
    const error = this.#terminator.ssl.SSL_get_error(this.#connection, result);
    return error === SslError.WANT_WRITE && this.#queueOutput();
  }

  override settle(): number {
    return super.settle() + this.#queued.length;
  }

  isDone(): boolean {
    return this.#state === State.CLOSED && this.#queued.length === 0;
  }

  expire(): void {
    if (this.#state === State.OPEN) this.inner!.expire();
    else this.#state = State.CLOSED;
  }

  override close(): void {
    super.close();
    this.#state = State.CLOSED;
    this.#terminator.ssl.SSL_free(this.#connection);
    this.#connection = 0n;
  }
}
