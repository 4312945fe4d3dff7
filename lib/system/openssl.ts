// The functions of the system's OpenSSL 3 that we call. Its objects are addresses, as bigints, and
// 0 is null. The numbers below are those of its headers, where many "functions" are macros.

import { openLibrary } from "./libc.ts";

/** An address, as a bigint. */
export const POINTER = "usize";
/** Describes a native function. */
export const signature = <
  const Parameters extends Deno.NativeType[],
  const Result extends Deno.NativeResultType,
>(
  result: Result,
  ...parameters: Parameters
): { parameters: Parameters; result: Result } => ({ parameters, result });
const call = signature;

const SYMBOLS = {
  OPENSSL_init_ssl: call("i32", "u64", POINTER),
  ERR_get_error: call("u64"),
  /** Error codes have 32 bits, and a wider result would be a bigint on the hot path. */
  ERR_peek_error: call("u32"),
  ERR_error_string_n: call("void", "u64", "buffer", "usize"),
  ERR_clear_error: call("void"),
  RAND_bytes: call("i32", POINTER, "i32"),
  SHA256: call(POINTER, POINTER, "usize", POINTER),
  strnlen: call("i32", POINTER, "usize"),

  BIO_new: call(POINTER, POINTER),
  BIO_s_mem: call(POINTER),
  BIO_new_bio_pair: call("i32", "buffer", "usize", "buffer", "usize"),
  BIO_up_ref: call("i32", POINTER),
  BIO_free: call("i32", POINTER),
  BIO_ctrl: call("i32", POINTER, "i32", "i64", POINTER),
  BIO_read: call("i32", POINTER, POINTER, "i32"),
  BIO_write: call("i32", POINTER, POINTER, "i32"),
  BIO_read_buffer: { ...call("i32", POINTER, "buffer", "i32"), name: "BIO_read" },
  BIO_write_buffer: { ...call("i32", POINTER, "buffer", "i32"), name: "BIO_write" },

  PEM_read_bio_X509: call(POINTER, POINTER, POINTER, POINTER, POINTER),
  PEM_read_bio_PrivateKey: call(POINTER, POINTER, POINTER, POINTER, POINTER),
  X509_free: call("void", POINTER),
  EVP_PKEY_free: call("void", POINTER),
  EVP_CIPHER_fetch: call(POINTER, POINTER, "buffer", POINTER),
  EVP_CIPHER_free: call("void", POINTER),
  EVP_CipherInit_ex: call("i32", POINTER, POINTER, POINTER, "buffer", POINTER, "i32"),
  EVP_MAC_init: call("i32", POINTER, "buffer", "usize", POINTER),

  TLS_server_method: call(POINTER),
  TLS_client_method: call(POINTER),
  SSL_CTX_new: call(POINTER, POINTER),
  SSL_CTX_free: call("void", POINTER),
  SSL_CTX_ctrl: call("i32", POINTER, "i32", "i64", POINTER),
  SSL_CTX_ctrl_buffer: { ...call("i32", POINTER, "i32", "i64", "buffer"), name: "SSL_CTX_ctrl" },
  SSL_CTX_callback_ctrl: call("i32", POINTER, "i32", "function"),
  SSL_CTX_set_options: call("u64", POINTER, "u64"),
  SSL_CTX_clear_options: call("u64", POINTER, "u64"),
  SSL_CTX_set_cipher_list: call("i32", POINTER, "buffer"),
  SSL_CTX_set_ciphersuites: call("i32", POINTER, "buffer"),
  SSL_CTX_set_security_level: call("void", POINTER, "i32"),
  SSL_CTX_get_num_tickets: call("usize", POINTER),
  SSL_CTX_set_num_tickets: call("i32", POINTER, "usize"),
  SSL_CTX_set_max_early_data: call("i32", POINTER, "u32"),
  SSL_CTX_set_timeout: call("i64", POINTER, "i64"),
  SSL_CTX_use_certificate: call("i32", POINTER, POINTER),
  SSL_CTX_use_PrivateKey: call("i32", POINTER, POINTER),
  SSL_CTX_check_private_key: call("i32", POINTER),
  SSL_CTX_set_client_hello_cb: call("void", POINTER, "function", POINTER),
  SSL_CTX_set_alpn_select_cb: call("void", POINTER, "function", POINTER),
  SSL_CTX_set_tlsext_ticket_key_evp_cb: call("i32", POINTER, "function"),
  SSL_select_next_proto: call("i32", POINTER, POINTER, POINTER, "u32", POINTER, "u32"),

  SSL_new: call(POINTER, POINTER),
  SSL_free: call("void", POINTER),
  SSL_set_bio: call("void", POINTER, POINTER, POINTER),
  SSL_set_ex_data: call("i32", POINTER, "i32", POINTER),
  SSL_set_accept_state: call("void", POINTER),
  SSL_set_connect_state: call("void", POINTER),
  SSL_client_hello_get0_ext: call("i32", POINTER, "u32", POINTER, POINTER),
  SSL_set_session_id_context: call("i32", POINTER, POINTER, "u32"),
  SSL_set_SSL_CTX: call(POINTER, POINTER, POINTER),
  SSL_get_servername: call(POINTER, POINTER, "i32"),
  SSL_get0_alpn_selected: call("void", POINTER, POINTER, POINTER),
  SSL_version: call("i32", POINTER),
  SSL_do_handshake: call("i32", POINTER),
  SSL_read: call("i32", POINTER, POINTER, "i32"),
  SSL_has_pending: call("i32", POINTER),
  SSL_write: call("i32", POINTER, POINTER, "i32"),
  SSL_shutdown: call("i32", POINTER),
  SSL_get_error: call("i32", POINTER, "i32"),
} as const;

/** The signatures of the callbacks that we give to OpenSSL. */
export const CALLBACKS = {
  /** The connection, where to put the choice and its length, the client's list and its length. */
  alpn: call("i32", POINTER, POINTER, POINTER, POINTER, "u32", POINTER),
  /** The connection. */
  clientHello: call("i32", POINTER, POINTER, POINTER),
  /** The connection. */
  serverName: call("i32", POINTER, POINTER, POINTER),
  /** The connection, the key's name, the IV, a cipher and a MAC to set up, and whether to seal. */
  ticketKey: call("i32", POINTER, POINTER, POINTER, POINTER, POINTER, "i32"),
} as const;

/** Commands of `SSL_CTX_ctrl` and `SSL_CTX_callback_ctrl`. */
export const Control = {
  MODE: 33,
  SESSION_CACHE_MODE: 44,
  SERVER_NAME_CALLBACK: 53,
  CHAIN_CERTIFICATE: 89,
  GROUPS_LIST: 92,
  SIGNATURES_LIST: 98,
  MIN_VERSION: 123,
  MAX_VERSION: 124,
} as const;
/** Commands of `BIO_ctrl`. */
export const BioControl = { RESET: 1, PENDING: 10 } as const;
/** Bits of `SSL_CTX_set_options`. */
export const Option = {
  ALLOW_NO_DHE_KEX: 1n << 10n,
  NO_COMPRESSION: 1n << 17n,
  PRIORITIZE_CHACHA: 1n << 21n,
  CIPHER_SERVER_PREFERENCE: 1n << 22n,
  NO_RENEGOTIATION: 1n << 30n,
} as const;
/** Bits of `Control.MODE`. */
export const Mode = { NO_AUTO_CHAIN: 0x8n, RELEASE_BUFFERS: 0x10n } as const;
/** Results of `SSL_get_error`. Any other is fatal to its connection. */
export const SslError = { WANT_READ: 2, WANT_WRITE: 3, ZERO_RETURN: 6 } as const;
/** What a callback for an extension returns. */
export const Extension = { OK: 0, FATAL: 2 } as const;
/** Versions, as in a hello, for `Control` and from `SSL_version`. */
export const TLS_1_2 = 0x0303;
export const TLS_1_3 = 0x0304;

/** OpenSSL would free its globals at exit, while other threads may still be serving. */
const INIT_NO_ATEXIT = 0x80000n;
const INIT_LOAD_SSL_STRINGS = 0x200000n;

/** OpenSSL's functions. */
export type OpenSsl = Deno.DynamicLibrary<typeof SYMBOLS>["symbols"];

let symbols: OpenSsl | undefined;

/**
 * Loads OpenSSL, or throws an error that says why not. The first call reads files. Afterwards the
 * functions need neither files nor Deno's permissions.
 */
export function openSsl(): OpenSsl {
  if (symbols) return symbols;
  const loaded = openLibrary("libssl.so.3", SYMBOLS);
  if (loaded.OPENSSL_init_ssl(INIT_NO_ATEXIT | INIT_LOAD_SSL_STRINGS, 0n) !== 1) {
    throw new Error("OpenSSL does not start; see its configuration file");
  }
  return symbols = loaded;
}

/** The first reason in this thread's error queue, which this empties. */
export function takeSslError(): string {
  const { ERR_get_error, ERR_error_string_n, ERR_clear_error } = openSsl();
  const text = new Uint8Array(256);
  ERR_error_string_n(ERR_get_error(), text, BigInt(text.length));
  ERR_clear_error();
  // The form is `error:CODE:library:function:reason`.
  return String.fromCharCode(...text.subarray(0, text.indexOf(0))).split(":").slice(4).join(":");
}
