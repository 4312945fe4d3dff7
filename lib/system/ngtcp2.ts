// The functions of the system's ngtcp2 that we call, and of its helper for OpenSSL. We use version 1
// of every struct, which all releases with this soname take.

import { openLibrary } from "./libc.ts";
import { openSsl, POINTER, signature as call } from "./openssl.ts";

/** Counts and error codes fit into 32 bits, and a wider result would be a bigint on the hot path. */
const COUNT = "i32";
const TIME = "u64";
const STREAM = "i64";
const VERSION = "i32";

// deno-fmt-ignore
const SYMBOLS = {
  ngtcp2_version: call(POINTER, "i32"),
  ngtcp2_is_supported_version: call("i32", "u32"),
  ngtcp2_accept: call("i32", POINTER, POINTER, "usize"),
  ngtcp2_settings_default_versioned: call("void", VERSION, POINTER),
  ngtcp2_transport_params_default_versioned: call("void", VERSION, POINTER),
  ngtcp2_pkt_write_version_negotiation:
    call(COUNT, POINTER, "usize", "u8", POINTER, "usize", POINTER, "usize", POINTER, "usize"),
  ngtcp2_pkt_write_stateless_reset: call(COUNT, POINTER, "usize", POINTER, POINTER, "usize"),
  ngtcp2_ccerr_set_application_error: call("void", POINTER, "u64", POINTER, "usize"),
  ngtcp2_ccerr_set_liberr: call("void", POINTER, "i32", POINTER, "usize"),
  ngtcp2_ccerr_set_tls_alert: call("void", POINTER, "u8", POINTER, "usize"),

  ngtcp2_conn_server_new_versioned: call("i32", POINTER, POINTER, POINTER, POINTER, "u32",
    VERSION, POINTER, VERSION, POINTER, VERSION, POINTER, POINTER, POINTER),
  ngtcp2_conn_del: call("void", POINTER),
  ngtcp2_conn_set_tls_native_handle: call("void", POINTER, POINTER),
  ngtcp2_conn_get_tls_alert: call("u8", POINTER),
  ngtcp2_conn_read_pkt_versioned:
    call("i32", POINTER, POINTER, VERSION, POINTER, POINTER, "usize", TIME),
  ngtcp2_conn_write_stream_versioned: call(COUNT, POINTER, POINTER, VERSION, POINTER, POINTER,
    "usize", POINTER, "u32", STREAM, POINTER, "usize", TIME),
  ngtcp2_conn_write_connection_close_versioned:
    call(COUNT, POINTER, POINTER, VERSION, POINTER, POINTER, "usize", POINTER, TIME),
  ngtcp2_conn_update_pkt_tx_time: call("void", POINTER, TIME),
  ngtcp2_conn_get_send_quantum: call(COUNT, POINTER),
  ngtcp2_conn_get_path_max_tx_udp_payload_size: call(COUNT, POINTER),
  ngtcp2_conn_get_max_stream_data_left: call("u64", POINTER, STREAM),
  ngtcp2_conn_get_expiry: call(TIME, POINTER),
  ngtcp2_conn_handle_expiry: call("i32", POINTER, TIME),
  ngtcp2_conn_open_uni_stream: call("i32", POINTER, POINTER, POINTER),
  ngtcp2_conn_shutdown_stream: call("i32", POINTER, "u32", STREAM, "u64"),
  ngtcp2_conn_shutdown_stream_read: call("i32", POINTER, "u32", STREAM, "u64"),
  ngtcp2_conn_extend_max_stream_offset: call("i32", POINTER, STREAM, "u64"),
  ngtcp2_conn_extend_max_offset: call("void", POINTER, "u64"),
  ngtcp2_conn_extend_max_streams_bidi: call("void", POINTER, "usize"),
  ngtcp2_conn_extend_max_streams_uni: call("void", POINTER, "usize"),
} as const;

const ADDRESS_OF = { type: "pointer" } as const;

// deno-fmt-ignore
const HELPER_SYMBOLS = {
  ngtcp2_crypto_ossl_init: call("i32"),
  ngtcp2_crypto_ossl_ctx_new: call("i32", POINTER, POINTER),
  ngtcp2_crypto_ossl_ctx_del: call("void", POINTER),
  ngtcp2_crypto_ossl_configure_server_session: call("i32", POINTER),
  ngtcp2_crypto_recv_crypto_data_cb: call("i32", POINTER, "i32", "u64", POINTER, "usize", POINTER),
  ngtcp2_crypto_generate_stateless_reset_token: call("i32", POINTER, POINTER, "usize", POINTER),
  ngtcp2_crypto_generate_retry_token2:
    call(COUNT, POINTER, POINTER, "usize", "u32", POINTER, "u32", POINTER, POINTER, TIME),
  ngtcp2_crypto_verify_retry_token2: call("i32", POINTER, POINTER, "usize", POINTER, "usize",
    "u32", POINTER, "u32", POINTER, TIME, TIME),
  ngtcp2_crypto_write_retry:
    call(COUNT, POINTER, "usize", "u32", POINTER, POINTER, POINTER, POINTER, "usize"),
  ngtcp2_crypto_write_connection_close:
    call(COUNT, POINTER, "usize", "u32", POINTER, POINTER, "u64", POINTER, "usize"),

  // These go straight into the table of callbacks, so that no packet's protection passes through JS.
  ngtcp2_crypto_recv_client_initial_cb: ADDRESS_OF,
  ngtcp2_crypto_encrypt_cb: ADDRESS_OF,
  ngtcp2_crypto_decrypt_cb: ADDRESS_OF,
  ngtcp2_crypto_hp_mask_cb: ADDRESS_OF,
  ngtcp2_crypto_update_key_cb: ADDRESS_OF,
  ngtcp2_crypto_delete_crypto_aead_ctx_cb: ADDRESS_OF,
  ngtcp2_crypto_delete_crypto_cipher_ctx_cb: ADDRESS_OF,
  ngtcp2_crypto_get_path_challenge_data_cb: ADDRESS_OF,
  ngtcp2_crypto_version_negotiation_cb: ADDRESS_OF,
} as const;

/** The first release that limits the rate of suspicious frames. */
const OLDEST_RELEASE = 0x010f00;

/** The functions of both libraries. */
export type Ngtcp2 =
  & Deno.DynamicLibrary<typeof SYMBOLS>["symbols"]
  & Deno.DynamicLibrary<typeof HELPER_SYMBOLS>["symbols"];

let symbols: Ngtcp2 | undefined;

/** Loads ngtcp2, or throws an error that says why not. */
export function ngtcp2(): Ngtcp2 {
  if (symbols) return symbols;
  openSsl();
  const helper = openLibrary("libngtcp2_crypto_ossl.so.0", HELPER_SYMBOLS);
  const library = openLibrary("libngtcp2.so.16", SYMBOLS);
  if (library.ngtcp2_version(OLDEST_RELEASE) === 0n) throw new Error("it is older than 1.15");
  return symbols = { ...library, ...helper };
}

/** Has the helper look up its ciphers, which speeds up handshakes. Call it once, before threads use them. */
export function initNgtcp2(): void {
  if (ngtcp2().ngtcp2_crypto_ossl_init() !== 0) throw new Error("ngtcp2's helper does not start");
}
