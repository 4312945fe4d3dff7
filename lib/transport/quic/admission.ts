// Makes the connection that a client's first packet asks for.

import { assume } from "../../errors.ts";
import { NativeBlock } from "../../system/native_block.ts";
import { ngtcp2 } from "../../system/ngtcp2.ts";
import {
  Cid,
  PktHd,
  Settings,
  STRUCT_VERSION,
  TOKEN_TYPE_RETRY,
  TransportParams as Params,
} from "../../system/ngtcp2_abi.ts";
import { openSsl } from "../../system/openssl.ts";
import type { TlsTerminator } from "../tls/terminator.ts";
import { type QuicConnection, type QuicContext, toTimestamp } from "./connection.ts";
import { type Inflow, MAX_DATAGRAM } from "./inflow.ts";
import { MAX_ONE_WAY_STREAMS, MAX_REQUEST_STREAMS } from "./session.ts";
import { FirstPacket, type StatelessReplies } from "./stateless_replies.ts";

/** What a client may send ahead of what we have read. The library holds as much, out of order. */
const Credit = { CONNECTION: 256 * 1024, REQUEST: 64 * 1024, ONE_WAY: 16 * 1024 } as const;
/** A client may keep so many of our ids ready, for new paths. */
const CLIENT_IDS = 4;

const Memory = {
  RESULT: 0,
  CID: 8,
  SETTINGS: 8 + Cid.SIZE,
  PARAMS: 8 + Cid.SIZE + Settings.SIZE,
  SIZE: 8 + Cid.SIZE + Settings.SIZE + Params.SIZE,
} as const;

/** Gives new connections their settings, their first id and their TLS. */
export class Admission {
  readonly #block = new NativeBlock(Memory.SIZE);
  readonly #context: QuicContext;
  readonly #terminator: TlsTerminator;

  constructor(context: QuicContext, terminator: TlsTerminator) {
    this.#context = context;
    this.#terminator = terminator;
  }

  /** `replies` has just judged the selected datagram. Throws if memory has run out. */
  admit(
    connection: QuicConnection,
    inflow: Inflow,
    replies: StatelessReplies,
    wasRetried: boolean,
  ): void {
    const library = ngtcp2();
    const block = this.#block;
    const { ids, callbacks } = this.#context;
    const first = replies.block;
    connection.addKey(ids.make(block.pointer(Memory.CID)));
    this.#writeSettings(first, wasRetried);
    this.#writeParams(first, wasRetried);
    callbacks.target = connection;
    const result = library.ngtcp2_conn_server_new_versioned(
      block.pointer(Memory.RESULT),
      first.pointer(FirstPacket.HEADER + PktHd.scid),
      block.pointer(Memory.CID),
      inflow.block.pointer(inflow.route),
      first.int(FirstPacket.HEADER + PktHd.version) >>> 0,
      STRUCT_VERSION,
      callbacks.table,
      STRUCT_VERSION,
      block.pointer(Memory.SETTINGS),
      STRUCT_VERSION,
      block.pointer(Memory.PARAMS),
      0n,
      0n,
    );
    assume(result === 0, "ngtcp2 cannot make a connection");
    connection.handle = BigInt(block.long(Memory.RESULT));
    this.#addTls(connection);
  }

  close(): void {
    this.#block.unmap();
  }

  #addTls(connection: QuicConnection): void {
    const library = ngtcp2();
    const block = this.#block;
    const tls = connection.tls = this.#terminator.acceptBare();
    assume(
      tls !== 0n && library.ngtcp2_crypto_ossl_ctx_new(block.pointer(Memory.RESULT), tls) === 0,
      "OpenSSL cannot make a connection",
    );
    connection.tlsContext = BigInt(block.long(Memory.RESULT));
    assume(
      library.ngtcp2_crypto_ossl_configure_server_session(tls) === 0 &&
        openSsl().SSL_set_ex_data(tls, 0, this.#context.callbacks.reference) === 1,
      "OpenSSL cannot serve QUIC",
    );
    library.ngtcp2_conn_set_tls_native_handle(connection.handle, connection.tlsContext);
  }

  #writeSettings(first: NativeBlock, wasRetried: boolean): void {
    const block = this.#block;
    const at = Memory.SETTINGS;
    // CUBIC stays. With 1% loss Reno was no faster, and BBR answered half as many requests.
    ngtcp2().ngtcp2_settings_default_versioned(STRUCT_VERSION, block.pointer(at));
    block.setLong(at + Settings.initial_ts, Number(toTimestamp(this.#context.engine.now)));
    if (!wasRetried) return;
    block.setLong(at + Settings.token, first.long(FirstPacket.HEADER + PktHd.token));
    block.setLong(at + Settings.tokenlen, first.long(FirstPacket.HEADER + PktHd.tokenlen));
    block.setInt(at + Settings.token_type, TOKEN_TYPE_RETRY);
  }

  #writeParams(first: NativeBlock, wasRetried: boolean): void {
    const block = this.#block;
    const at = Memory.PARAMS;
    const copyId = (from: number, to: number) =>
      block.bytes.set(first.bytes.subarray(from, from + Cid.SIZE), at + to);
    ngtcp2().ngtcp2_transport_params_default_versioned(STRUCT_VERSION, block.pointer(at));
    block.setLong(at + Params.initial_max_data, Credit.CONNECTION);
    block.setLong(at + Params.initial_max_stream_data_bidi_remote, Credit.REQUEST);
    block.setLong(at + Params.initial_max_stream_data_uni, Credit.ONE_WAY);
    block.setLong(at + Params.initial_max_streams_bidi, MAX_REQUEST_STREAMS);
    block.setLong(at + Params.initial_max_streams_uni, MAX_ONE_WAY_STREAMS);
    block.setLong(at + Params.max_udp_payload_size, MAX_DATAGRAM);
    block.setLong(at + Params.active_connection_id_limit, CLIENT_IDS);
    // QUIC's own timeout restarts with any packet, so it is only a backstop behind ours. 0 is none.
    const { head, write, idle } = this.#context.engine.timeouts;
    const longest = Math.ceil(Math.max(head, write, idle)) * 1e6;
    block.setLong(at + Params.max_idle_timeout, Number.isSafeInteger(longest) ? longest : 0);

    const asked = FirstPacket.HEADER + PktHd.dcid;
    copyId(wasRetried ? FirstPacket.ORIGINAL_ID : asked, Params.original_dcid);
    if (wasRetried) copyId(asked, Params.retry_scid);
    block.bytes[at + Params.original_dcid_present] = 1;
    block.bytes[at + Params.retry_scid_present] = Number(wasRetried);
    block.bytes[at + Params.stateless_reset_token_present] = 1;
    const token = block.pointer(at + Params.stateless_reset_token);
    this.#context.ids.writeResetToken(block.pointer(Memory.CID), token);
  }
}
