// What all of a thread's TLS connections share on their way to OpenSSL, so that each holds little.
//
// OpenSSL never sees a socket. The connections share one pair of BIOs and two buffers for plain text,
// so an idle one holds only OpenSSL's own state.

import { assume } from "../../errors.ts";
import { toWord } from "../../system/libc.ts";
import { BioControl, openSsl, takeSslError } from "../../system/openssl.ts";
import { SEND_SIZE } from "../engine.ts";
import { IoBuffer } from "../io_buffer.ts";
import { MAX_RECEIVED } from "../native/backend.ts";

/** The most plain text in one TLS record. */
export const RECORD_SIZE = 16 * 1024;

/**
 * A pair of BIOs that stands in for the socket, and buffers for plain text. A connection has them
 * for one step, which must end in `handOn`, or in `wipe` if it throws.
 */
export class Pipe {
  /** A receive may complete a record that began earlier, and a read needs room for a whole one. */
  readonly decrypted = IoBuffer.map(MAX_RECEIVED + 2 * RECORD_SIZE);
  readonly toEncrypt = IoBuffer.map(SEND_SIZE);
  readonly #ssl = openSsl();
  readonly #sslEnd: bigint;
  readonly #ourEnd: bigint;

  constructor() {
    const ends = new BigUint64Array(new ArrayBuffer(16));
    const sizes = [BigInt(SEND_SIZE), BigInt(MAX_RECEIVED)];
    if (this.#ssl.BIO_new_bio_pair(ends, sizes[0], ends.subarray(1), sizes[1]) !== 1) {
      throw new Error(`OpenSSL makes no BIO pair: ${takeSslError()}`);
    }
    [this.#sslEnd, this.#ourEnd] = ends;
  }

  /** Has a new connection read from and write to the pipe. */
  attach(connection: bigint): void {
    // With one BIO for both directions, the connection takes over one reference.
    this.#ssl.BIO_up_ref(this.#sslEnd);
    this.#ssl.SSL_set_bio(connection, this.#sslEnd, this.#sslEnd);
  }

  /** Puts at most `MAX_RECEIVED` bytes from the client into the pipe. */
  feed(input: IoBuffer, start: number, length: number): void {
    const taken = this.#ssl.BIO_write(this.#ourEnd, toWord(input.addressOf(start, length)), length);
    assume(taken === length, "the TLS pipe did not take all that was received");
  }

  /** Whether OpenSSL has yet to read some of the received bytes. */
  hasInput(): boolean {
    return this.#ssl.BIO_ctrl(this.#sslEnd, BioControl.PENDING, 0n, 0n) > 0;
  }

  dropInput(): void {
    this.#ssl.BIO_ctrl(this.#ourEnd, BioControl.RESET, 0n, 0n);
  }

  /** How many bytes OpenSSL has written for the client. */
  outputSize(): number {
    return this.#ssl.BIO_ctrl(this.#ourEnd, BioControl.PENDING, 0n, 0n);
  }

  /** Moves as much of OpenSSL's output as fits into `output[at..limit)`, and returns where it ends. */
  moveOutput(output: IoBuffer, at: number, limit: number): number {
    const room = limit - at;
    const count = this.#ssl.BIO_read(this.#ourEnd, toWord(output.addressOf(at, room)), room);
    return at + Math.max(0, count);
  }

  /** Moves `size` bytes of OpenSSL's output into a new array. */
  takeOutput(size: number): Uint8Array {
    const output = new Uint8Array(size);
    const count = this.#ssl.BIO_read_buffer(this.#ourEnd, output, size);
    assume(count === size, "the TLS pipe gave less than it held");
    return output;
  }

  /** Ends a step. Throws if it has left bytes behind, which would reach the next connection. */
  handOn(): void {
    assume(!this.hasInput() && this.outputSize() === 0, "bytes were left in the TLS pipe");
    // `SSL_get_error` takes anything left in the thread's queue for the next connection's failure.
    if (this.#ssl.ERR_peek_error() !== 0) this.#ssl.ERR_clear_error();
  }

  /** Drops all that a failed step has left behind. */
  wipe(): void {
    this.dropInput();
    this.#ssl.BIO_ctrl(this.#sslEnd, BioControl.RESET, 0n, 0n);
    this.#ssl.ERR_clear_error();
  }

  close(): void {
    for (const end of [this.#sslEnd, this.#ourEnd]) this.#ssl.BIO_free(end);
    this.decrypted.unmap();
    this.toEncrypt.unmap();
  }
}
