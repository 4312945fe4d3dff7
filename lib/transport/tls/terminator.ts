// One thread's TLS through OpenSSL: its certificates, its ticket keys, and the callbacks by which
// a handshake picks among them. OpenSSL calls those on this thread, from inside `SSL_do_handshake`.

import { fromByteString, readInt32, toByteString } from "../../bytes.ts";
import { copyMemory } from "../../system/memory.ts";
import { CALLBACKS, Control, Extension, openSsl } from "../../system/openssl.ts";
import type { TlsMaterial } from "../endpoint.ts";
import { IoBuffer } from "../io_buffer.ts";
import { ServerNames } from "../server_names.ts";
import { createContext } from "./context.ts";
import { Pipe } from "./pipe.ts";
import { SiteContexts } from "./site_contexts.ts";
import { TicketKeys } from "./tickets.ts";

const MAX_NAME_SIZE = 255;
const NAME_TYPE_HOST = 0;
const NEGOTIATED = 1;
/** Where `SSL_get0_alpn_selected` puts a length, after a pointer. */
const LENGTH_OFFSET = 8;

/** Make it while files may be opened and FFI is allowed. */
export class TlsTerminator {
  readonly ssl = openSsl();
  readonly pipe = new Pipe();

  readonly #tickets = new TicketKeys();
  readonly #scratch = IoBuffer.map(MAX_NAME_SIZE);
  /** Our protocols as ALPN lists them. OpenSSL reads its choice from here after the callback. */
  readonly #protocols: IoBuffer;
  /** One for each certificate, with the PEM that it was made from. */
  #contexts: { pem: string; context: bigint }[] = [];
  #names = new ServerNames([]);
  readonly #siteContexts = new SiteContexts((context) => this.#withCallbacks(context));

  readonly #chooseProtocol = new Deno.UnsafeCallback(
    CALLBACKS.alpn,
    (_connection, choice, choiceLength, offered, offeredLength) => {
      const { address, bytes } = this.#protocols;
      const outcome = this.ssl.SSL_select_next_proto(
        choice,
        choiceLength,
        BigInt(address),
        bytes.length,
        offered,
        offeredLength,
      );
      return outcome === NEGOTIATED ? Extension.OK : Extension.FATAL;
    },
  );

  readonly #chooseCertificate = new Deno.UnsafeCallback(CALLBACKS.serverName, (connection) => {
    const name = this.#serverNameOf(connection);
    const context = this.#siteContexts.find(name) ?? this.#contexts[this.#names.find(name)].context;
    return this.ssl.SSL_set_SSL_CTX(connection, context) === 0n ? Extension.FATAL : Extension.OK;
  });

  /** `protocols` are ALPN's names, the preferred one first. */
  constructor(protocols: readonly string[]) {
    const list = fromByteString(
      protocols.map((name) => String.fromCharCode(name.length) + name).join(""),
    );
    this.#protocols = IoBuffer.map(list.length);
    this.#protocols.bytes.set(list);
  }

  /** Uses this for new handshakes. If it throws, the old certificates stay. */
  setMaterial({ certificates, ticketKeys, bySite }: TlsMaterial): void {
    this.#siteContexts.certificates = bySite;
    this.#tickets.set(ticketKeys);
    const known = new Map(this.#contexts.map(({ pem, context }) => [pem, context]));
    try {
      this.#contexts = certificates.map((certificate) => {
        const pem = certificate.cert + certificate.key;
        if (!known.has(pem)) known.set(pem, this.#withCallbacks(createContext(certificate)));
        return { pem, context: known.get(pem)! };
      });
      this.#names = new ServerNames(certificates);
    } finally {
      // Each connection holds a reference to its context, so an old one lasts until they are gone.
      for (const { pem } of this.#contexts) known.delete(pem);
      for (const unused of known.values()) this.ssl.SSL_CTX_free(unused);
    }
    // With one certificate there is nothing to choose, and a handshake is spared the callback.
    const choose = certificates.length > 1 || bySite ? this.#chooseCertificate.pointer : null;
    for (const { context } of this.#contexts) {
      this.ssl.SSL_CTX_callback_ctrl(context, Control.SERVER_NAME_CALLBACK, choose);
    }
  }

  #withCallbacks(context: bigint): bigint {
    this.ssl.SSL_CTX_set_alpn_select_cb(context, this.#chooseProtocol.pointer, 0n);
    this.ssl.SSL_CTX_set_client_hello_cb(context, this.#tickets.helloCallback.pointer, 0n);
    this.ssl.SSL_CTX_set_tlsext_ticket_key_evp_cb(context, this.#tickets.callback.pointer);
    return context;
  }

  /** A new connection (`SSL`) on the pipe, which the caller frees; 0 if memory has run out. */
  accept(): bigint {
    const connection = this.acceptBare();
    if (connection !== 0n) this.pipe.attach(connection);
    return connection;
  }

  /** Like `accept`, for QUIC, which carries the handshake without records or a pipe. */
  acceptBare(): bigint {
    const connection = this.ssl.SSL_new(this.#contexts.at(-1)!.context);
    if (connection !== 0n) this.ssl.SSL_set_accept_state(connection);
    return connection;
  }

  /** Whether a finished handshake agreed on HTTP/2, which alone among our names has two letters. */
  agreedOnHttp2(connection: bigint): boolean {
    const { address, bytes } = this.#scratch;
    this.ssl.SSL_get0_alpn_selected(connection, BigInt(address), BigInt(address + LENGTH_OFFSET));
    return readInt32(bytes, LENGTH_OFFSET) === "h2".length;
  }

  /** Frees what lies outside V8's heap, which a thread's end would not. No connection may be left. */
  close(): void {
    for (const context of new Set(this.#contexts.map(({ context }) => context))) {
      this.ssl.SSL_CTX_free(context);
    }
    this.#contexts = [];
    this.#siteContexts.close();
    this.pipe.close();
    this.#tickets.close();
    this.#scratch.unmap();
    this.#protocols.unmap();
  }

  #serverNameOf(connection: bigint): string {
    const name = this.ssl.SSL_get_servername(connection, NAME_TYPE_HOST);
    if (name === 0n) return "";
    const length = this.ssl.strnlen(name, BigInt(MAX_NAME_SIZE));
    copyMemory(this.#scratch.address, Number(name), length);
    return toByteString(this.#scratch.bytes, 0, length);
  }
}
