// OpenSSL as a client in memory. Unlike the server's connections, each has buffers of its own.

import { concatBytes, EMPTY, fromByteString, utf8 } from "../../../lib/bytes.ts";
import { openSsl, SslError, takeSslError } from "../../../lib/system/openssl.ts";

const call = (result, ...parameters) => ({ result, parameters });
/** What the server does not call. */
export const { symbols: more } = Deno.dlopen("libssl.so.3", {
  TLS_client_method: call("usize"),
  SSL_set_connect_state: call("void", "usize"),
  SSL_ctrl: call("i64", "usize", "i32", "i64", "buffer"),
  SSL_set_cipher_list: call("i32", "usize", "buffer"),
  SSL_set_ciphersuites: call("i32", "usize", "buffer"),
  SSL_set_alpn_protos: call("i32", "usize", "buffer", "u32"),
  SSL_set_tlsext_max_fragment_length: call("i32", "usize", "u8"),
  SSL_set_block_padding: call("i32", "usize", "usize"),
  SSL_key_update: call("i32", "usize", "i32"),
  SSL_read: call("i32", "usize", "buffer", "i32"),
  SSL_write: call("i32", "usize", "buffer", "i32"),
});
const Control = { HOST_NAME: 55, GROUPS_LIST: 92, MAX_VERSION: 124 };
const ssl = openSsl();
const context = ssl.SSL_CTX_new(more.TLS_client_method());
const buffer = new Uint8Array(64 * 1024);
const cString = (text) => utf8(`${text}\0`);

/** Gathers what `read` puts into `buffer`, until it gives nothing. */
function drain(read) {
  const parts = [];
  let count;
  while ((count = read()) > 0) parts.push(buffer.slice(0, count));
  return { bytes: concatBytes(parts), last: count };
}

export class TlsClient {
  isOpen = false;
  sawCloseNotify = false;
  #connection = ssl.SSL_new(context);
  #input = ssl.BIO_new(ssl.BIO_s_mem());
  #output = ssl.BIO_new(ssl.BIO_s_mem());

  /** `fragment` is RFC 6066's limit on a record, or 0. */
  constructor({ version, ciphers: [tls13, tls12], groups, fragment, padding, name, alpn }) {
    const connection = this.#connection;
    ssl.SSL_set_bio(connection, this.#input, this.#output);
    more.SSL_set_connect_state(connection);
    more.SSL_ctrl(connection, Control.MAX_VERSION, BigInt(version), null);
    more.SSL_ctrl(connection, Control.GROUPS_LIST, 0n, cString(groups));
    more.SSL_ctrl(connection, Control.HOST_NAME, 0n, cString(name));
    more.SSL_set_ciphersuites(connection, cString(tls13));
    more.SSL_set_cipher_list(connection, cString(tls12));
    more.SSL_set_block_padding(connection, BigInt(padding));
    if (fragment) more.SSL_set_tlsext_max_fragment_length(connection, Math.log2(fragment) - 8);
    const protocols = fromByteString(String.fromCharCode(alpn.length) + alpn);
    more.SSL_set_alpn_protos(connection, protocols, protocols.length);
  }

  /** Takes the server's bytes, and gives the plain text in them. Throws if they are not for it. */
  decrypt(bytes) {
    const connection = this.#connection;
    if (bytes.length > 0) ssl.BIO_write_buffer(this.#input, bytes, bytes.length);
    if (!this.isOpen) {
      const result = ssl.SSL_do_handshake(connection);
      this.isOpen = result === 1;
      if (!this.isOpen) return this.#check(result), EMPTY;
    }
    const plain = drain(() => more.SSL_read(connection, buffer, buffer.length));
    this.#check(plain.last);
    return plain.bytes;
  }

  #check(result) {
    const error = ssl.SSL_get_error(this.#connection, result);
    if (error === SslError.ZERO_RETURN) this.sawCloseNotify = true;
    else if (error !== SslError.WANT_READ) throw new Error(`TLS fails: ${takeSslError()}`);
  }

  write(bytes) {
    const count = more.SSL_write(this.#connection, bytes, bytes.length);
    if (count !== bytes.length) throw new Error(`TLS cannot write: ${takeSslError()}`);
  }

  /** Changes its keys, and has the server change its own. */
  updateKeys() {
    more.SSL_key_update(this.#connection, 1);
    ssl.SSL_do_handshake(this.#connection);
  }

  /** What it has to send. */
  takeOutput() {
    return drain(() => ssl.BIO_read_buffer(this.#output, buffer, buffer.length)).bytes;
  }

  close() {
    ssl.SSL_free(this.#connection);
  }
}
