// The functions by which ngtcp2 calls us. It does so only from inside our calls, on this thread.

import { NativeBlock } from "../../system/native_block.ts";
import { ngtcp2 } from "../../system/ngtcp2.ts";
import { Callbacks, CryptoConnRef, QuicError } from "../../system/ngtcp2_abi.ts";
import { openSsl, POINTER, signature } from "../../system/openssl.ts";
import { StreamJournal } from "../../system/stream_journal.ts";

/** What a connection hears from the library at once. What happens to streams goes to the journal. */
export interface QuicEvents {
  readonly handle: bigint;
  /** 0 once the handshake is over. */
  readonly tls: bigint;
  onHandshake(): void;
  onIdWanted(cid: bigint, token: bigint): void;
  onIdRetired(cid: bigint): void;
  /** One of the others has thrown. */
  onFault(error: unknown): void;
}

const HELPERS = [
  "recv_client_initial",
  "encrypt",
  "decrypt",
  "hp_mask",
  "update_key",
  "delete_crypto_aead_ctx",
  "delete_crypto_cipher_ctx",
  "get_path_challenge_data",
  "version_negotiation",
] as const;
const RECORDED = [
  [Callbacks.recv_stream_data, "DATA"],
  [Callbacks.acked_stream_data_offset, "ACKNOWLEDGED"],
  [Callbacks.stream_close, "CLOSED"],
  [Callbacks.stream_reset, "RESET"],
  [Callbacks.extend_max_stream_data, "CREDIT"],
] as const;

/** A thread's `ngtcp2_callbacks`. Deno turns a throw into success, so each function catches. */
export class CallbackTable {
  /** The connection on which the library is being called. */
  target!: QuicEvents;
  /** Whoever calls the library reads this before another connection does. */
  readonly journal = new StreamJournal();
  readonly #block = new NativeBlock(Callbacks.SIZE + CryptoConnRef.SIZE);
  readonly table = this.#block.pointer();
  /** An `ngtcp2_crypto_conn_ref`, by which OpenSSL's callbacks find the target. */
  readonly reference = this.#block.pointer(Callbacks.SIZE);
  readonly #functions: { close(): void }[] = [];

  constructor() {
    for (const name of HELPERS) this.#set(Callbacks[name], ngtcp2()[`ngtcp2_crypto_${name}_cb`]);
    for (const [offset, name] of RECORDED) {
      this.#block.setLong(offset, this.journal.addressOf(name));
    }
    // Words past a function's own arguments hold nothing, and are not looked at.
    const on = (offset: number, step: (first: bigint, second: bigint, third: bigint) => unknown) =>
      this.#add(offset, signature("i32", POINTER, POINTER, POINTER), (first, second, third) => {
        try {
          step(first, second, third);
          return 0;
        } catch (error) {
          this.target.onFault(error);
          return QuicError.CALLBACK_FAILURE;
        }
      });
    // A client may send no TLS message after the handshake (RFC 9001, sections 4.4 and 6).
    this.#add(
      Callbacks.recv_crypto_data,
      signature("i32", POINTER, "i32", "u64", POINTER, "usize", POINTER),
      (...values) =>
        this.target.tls === 0n
          ? QuicError.PROTO
          : ngtcp2().ngtcp2_crypto_recv_crypto_data_cb(...values),
    );
    on(Callbacks.handshake_completed, () => this.target.onHandshake());
    on(Callbacks.get_new_connection_id, (_, cid, token) => this.target.onIdWanted(cid, token));
    on(Callbacks.remove_connection_id, (_, cid) => this.target.onIdRetired(cid));
    on(Callbacks.rand, (to, length) => openSsl().RAND_bytes(to, Number(length)));
    this.#add(
      Callbacks.SIZE + CryptoConnRef.get_conn,
      signature(POINTER),
      () => this.target.handle,
    );
  }

  close(): void {
    for (const callback of this.#functions) callback.close();
    this.journal.close();
    this.#block.unmap();
  }

  #add<const Definition extends Deno.UnsafeCallbackDefinition>(
    offset: number,
    definition: Definition,
    run: Deno.UnsafeCallbackFunction<Definition["parameters"], Definition["result"]>,
  ): void {
    const callback = new Deno.UnsafeCallback(definition, run);
    this.#functions.push(callback);
    this.#set(offset, callback.pointer);
  }

  #set(offset: number, pointer: Deno.PointerValue): void {
    this.#block.setLong(offset, Number(Deno.UnsafePointer.value(pointer)));
  }
}
