// The numbers of ngtcp2's headers, and the offsets in its structs, which x86-64 and arm64 share.

/** The version of each struct that we pass. */
export const STRUCT_VERSION = 1;

/** Results of the library's functions. */
export const QuicError = {
  PROTO: -203,
  STREAM_DATA_BLOCKED: -208,
  CRYPTO: -213,
  STREAM_SHUT_WR: -219,
  STREAM_NOT_FOUND: -220,
  CLOSING: -223,
  DRAINING: -224,
  WRITE_MORE: -230,
  RETRY: -231,
  DROP_CONN: -232,
  HANDSHAKE_TIMEOUT: -236,
  IDLE_CLOSE: -238,
  CALLBACK_FAILURE: -502,
} as const;

/** QUIC's own codes for closing a connection. */
export const TransportError = { CONNECTION_REFUSED: 0x2, INVALID_TOKEN: 0xb } as const;
export const WriteFlag = { MORE: 0x1, FIN: 0x2, PADDING: 0x4 } as const;
export const STREAM_DATA_FLAG_FIN = 0x1;
export const TOKEN_TYPE_RETRY = 1;
export const CRYPTO_TOKEN_MAGIC_RETRY2 = 0xb7;
export const STATELESS_RESET_TOKENLEN = 16;
export const MAX_CIDLEN = 20;
/** The smallest datagram that may begin a connection, and the largest that the library sends. */
export const MAX_UDP_PAYLOAD_SIZE = 1200;
export const MAX_PMTUD_UDP_PAYLOAD_SIZE = 1452;

// Each table has the offsets of a struct's fields, by their names, and a size that holds the struct.

export const Cid = { datalen: 0, data: 8, SIZE: 32 } as const;
export const PktHd = {
  dcid: 0,
  scid: 32,
  token: 72,
  tokenlen: 80,
  version: 104,
  SIZE: 112,
} as const;
export const Addr = { addr: 0, addrlen: 8, SIZE: 16 } as const;
export const Path = { local: 0, remote: 16, SIZE: 40 } as const;
export const Ccerr = { SIZE: 40 } as const;
export const CryptoConnRef = { get_conn: 0, SIZE: 16 } as const;

export const Settings = {
  initial_ts: 16,
  token: 48,
  tokenlen: 56,
  token_type: 64,
  SIZE: 256,
} as const;

export const TransportParams = {
  original_dcid: 96,
  retry_scid: 160,
  initial_max_stream_data_bidi_local: 192,
  initial_max_stream_data_bidi_remote: 200,
  initial_max_stream_data_uni: 208,
  initial_max_data: 216,
  initial_max_streams_bidi: 224,
  initial_max_streams_uni: 232,
  max_idle_timeout: 240,
  max_udp_payload_size: 248,
  active_connection_id_limit: 256,
  stateless_reset_token_present: 288,
  original_dcid_present: 290,
  retry_scid_present: 292,
  stateless_reset_token: 294,
  SIZE: 344,
} as const;

export const Callbacks = {
  client_initial: 0,
  recv_client_initial: 8,
  recv_crypto_data: 16,
  handshake_completed: 24,
  encrypt: 40,
  decrypt: 48,
  hp_mask: 56,
  recv_stream_data: 64,
  acked_stream_data_offset: 72,
  stream_close: 88,
  recv_retry: 104,
  rand: 128,
  get_new_connection_id: 136,
  remove_connection_id: 144,
  update_key: 152,
  stream_reset: 176,
  extend_max_stream_data: 200,
  delete_crypto_aead_ctx: 232,
  delete_crypto_cipher_ctx: 240,
  get_path_challenge_data: 272,
  version_negotiation: 288,
  SIZE: 384,
} as const;
