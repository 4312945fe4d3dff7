// One client connection on ngtcp2, to 127.0.0.1, for load. It checks no certificate.

import { utf8 } from "../lib/bytes.ts";
import { assume } from "../lib/errors.ts";
import { CONTROL_PREFACE } from "../lib/http3/control_stream.ts";
import { ErrorCode } from "../lib/http3/protocol.ts";
import { libc, memoryAt, openLibc, openLibrary, toWord } from "../lib/system/libc.ts";
import { NativeBlock } from "../lib/system/native_block.ts";
import { ngtcp2 } from "../lib/system/ngtcp2.ts";
import * as abi from "../lib/system/ngtcp2_abi.ts";
import { Control, openSsl, POINTER, signature as call } from "../lib/system/openssl.ts";
import { socketAddressOf } from "../lib/system/sockets/listening.ts";
import { IPV4, setOption } from "../lib/system/sockets/calls.ts";
import * as udp from "../lib/system/sockets/datagrams.ts";
import { sendNow } from "../lib/system/sockets/io.ts";
import type { StreamEvents } from "../lib/system/stream_journal.ts";
import { CallbackTable, type QuicEvents } from "../lib/transport/quic/callbacks.ts";
import { toTimestamp } from "../lib/transport/quic/connection.ts";
import { ConnectionIds } from "../lib/transport/quic/connection_ids.ts";
import { PACKET_ROOM } from "../lib/transport/quic/outflow.ts";
import { linkRoute, Route } from "../lib/transport/quic/route.ts";

const { QuicError, STRUCT_VERSION: VERSION, TransportParams, WriteFlag } = abi;
const [library, ssl] = [ngtcp2(), openSsl()];
// deno-fmt-ignore
const forClients = {
  ...openLibrary("libngtcp2_crypto_ossl.so.0", {
    ngtcp2_crypto_ossl_configure_client_session: call("i32", POINTER),
    ngtcp2_crypto_client_initial_cb: { type: "pointer" },
    ngtcp2_crypto_recv_retry_cb: { type: "pointer" },
    ngtcp2_conn_client_new_versioned: call("i32", POINTER, POINTER, POINTER, POINTER, "u32",
      "i32", POINTER, "i32", POINTER, "i32", POINTER, POINTER, POINTER),
    ngtcp2_conn_open_bidi_stream: call("i32", POINTER, POINTER, POINTER),
    SSL_set_alpn_protos: call("i32", POINTER, "buffer", "u32"),
  }),
  ...openLibc({ connect: call("i32", "i32", "buffer", "u32") }),
};
const UDP_GRO = 104;
const QUIC_VERSION = 1;
/** As Chromium's. */
const Window = { STREAM: 6 << 20, CONNECTION: 15 << 20 } as const;
const RECEIVED_ROOM = 0x10000;
const DATAGRAMS_PER_TURN = 16;

// deno-fmt-ignore
const At = {
  RESULT: 0, IDS: 8, ROUTE: 80, ERROR: 176, MESSAGE: 256, VECTOR: 320, CONTROL: 336, SETTINGS: 512,
  PARAMS: 768, PREFACE: 1280, REQUEST: 1536, PACKET: 4096, RECEIVED: 8192,
} as const;
const block = new NativeBlock(At.RECEIVED + RECEIVED_ROOM);
const word = (offset: number) => toWord(block.address + offset);
const now = () => toTimestamp(performance.now());
const callbacks = new CallbackTable();
const ids = new ConnectionIds(0);
const tlsSettings = ssl.SSL_CTX_new(ssl.TLS_client_method());

/** What all connections of this process do. */
export interface Plan {
  port: number;
  /** A HEADERS frame. */
  request: Uint8Array;
  /** Of the packets in each direction. */
  lossShare: number;
  onAnswerData(id: number, bytes: Uint8Array, start: number, end: number, isLast: boolean): void;
  onAnswerReset(id: number): void;
}

/** Call it once, before the first connection. */
export function prepareClients(): void {
  library.ngtcp2_crypto_ossl_init();
  udp.openDatagramCalls();
  const table = new DataView(memoryAt(Number(callbacks.table), abi.Callbacks.SIZE));
  for (const name of ["client_initial", "recv_retry"] as const) {
    const address = Deno.UnsafePointer.value(forClients[`ngtcp2_crypto_${name}_cb`]);
    table.setBigUint64(abi.Callbacks[name], address, true);
  }
  ssl.SSL_CTX_set_ciphersuites(tlsSettings, utf8("TLS_AES_128_GCM_SHA256\0"));
  ssl.SSL_CTX_ctrl_buffer(tlsSettings, Control.GROUPS_LIST, 0n, utf8("X25519:P-256\0"));
  block.bytes.set(CONTROL_PREFACE, At.PREFACE);
  block.setLong(At.MESSAGE + udp.Mmsghdr.IOV, block.address + At.VECTOR);
  block.setLong(At.MESSAGE + udp.Mmsghdr.IOV_COUNT, 1);
  block.setLong(At.MESSAGE + udp.Mmsghdr.CONTROL, block.address + At.CONTROL);
  block.setLong(At.VECTOR + udp.Iovec.BASE, block.address + At.RECEIVED);
  block.setLong(At.VECTOR + udp.Iovec.LENGTH, RECEIVED_ROOM);
}

/** Its methods throw once the connection has failed. */
export class Ngtcp2Client implements QuicEvents, StreamEvents {
  readonly socket = udp.udpSocketFor("127.0.0.1");
  readonly tls = ssl.SSL_new(tlsSettings);
  readonly handle: bigint;
  /** How many more requests `write` is to begin. */
  wanted = 0;
  readonly #plan: Plan;
  readonly #tlsContext: bigint;
  #state: "handshake" | "starting" | "open" = "handshake";
  /** The stream that is being written, and the range of `block` that it has yet to send. */
  #unsent = { id: -1, start: 0, end: 0 };

  constructor(plan: Plan) {
    this.#plan = plan;
    const { address } = socketAddressOf("127.0.0.1", plan.port);
    // Or the kernel could give two clients the same port.
    udp.bindUdp(this.socket, "127.0.0.1", 0, false);
    assume(forClients.connect(this.socket, address, address.length) === 0, "it cannot connect");
    setOption(this.socket, udp.IPPROTO_UDP, UDP_GRO, 1);
    for (const end of [Route.LOCAL, Route.REMOTE]) block.bytes.set(address, At.ROUTE + end);
    linkRoute(block, At.ROUTE, IPV4.size);
    block.bytes.set(plan.request, At.REQUEST);
    library.ngtcp2_settings_default_versioned(VERSION, word(At.SETTINGS));
    block.setLong(At.SETTINGS + abi.Settings.initial_ts, Number(now()));
    library.ngtcp2_transport_params_default_versioned(VERSION, word(At.PARAMS));
    block.setLong(At.PARAMS + TransportParams.initial_max_stream_data_bidi_local, Window.STREAM);
    block.setLong(At.PARAMS + TransportParams.initial_max_stream_data_uni, Window.STREAM);
    block.setLong(At.PARAMS + TransportParams.initial_max_data, Window.CONNECTION);
    block.setLong(At.PARAMS + TransportParams.initial_max_streams_uni, 3);
    block.setLong(At.PARAMS + TransportParams.max_udp_payload_size, PACKET_ROOM);
    const [theirId, ourId] = [word(At.IDS), word(At.IDS + abi.Cid.SIZE)];
    for (const id of [theirId, ourId]) ids.make(id);
    callbacks.target = this;
    // deno-fmt-ignore
    this.#check(forClients.ngtcp2_conn_client_new_versioned(word(At.RESULT), theirId, ourId,
      word(At.ROUTE), QUIC_VERSION, VERSION, callbacks.table, VERSION, word(At.SETTINGS), VERSION,
      word(At.PARAMS), 0n, 0n));
    this.handle = BigInt(block.long(At.RESULT));
    this.#check(library.ngtcp2_crypto_ossl_ctx_new(word(At.RESULT), this.tls));
    this.#tlsContext = BigInt(block.long(At.RESULT));
    this.#check(forClients.ngtcp2_crypto_ossl_configure_client_session(this.tls));
    this.#check(forClients.SSL_set_alpn_protos(this.tls, utf8("\x02h3"), 3));
    ssl.SSL_set_ex_data(this.tls, 0, callbacks.reference);
    ssl.SSL_set_connect_state(this.tls);
    library.ngtcp2_conn_set_tls_native_handle(this.handle, this.#tlsContext);
  }

  /** When `write` is due even if nothing arrives, by `performance.now`. */
  expiry(): number {
    return Number(library.ngtcp2_conn_get_expiry(this.handle)) / 1e6;
  }

  read(): void {
    callbacks.target = this;
    for (let turn = 0; turn < DATAGRAMS_PER_TURN; turn++) {
      block.setLong(At.MESSAGE + udp.Mmsghdr.CONTROL_SIZE, At.SETTINGS - At.CONTROL);
      block.setInt(At.CONTROL + udp.Ancillary.TYPE, 0);
      if (udp.receiveMany(this.socket, block.address + At.MESSAGE, 1) < 1) return;
      const length = block.int(At.MESSAGE + udp.Mmsghdr.LENGTH);
      const isRun = block.int(At.CONTROL + udp.Ancillary.TYPE) === UDP_GRO;
      const size = isRun ? block.int(At.CONTROL + udp.Ancillary.DATA) : length;
      const time = now();
      for (let at = 0; at < length; at += size) {
        if (Math.random() < this.#plan.lossShare) continue;
        // deno-fmt-ignore
        this.#check(library.ngtcp2_conn_read_pkt_versioned(this.handle, word(At.ROUTE), VERSION, 0n,
          word(At.RECEIVED + at), toWord(Math.min(size, length - at)), time));
      }
      callbacks.journal.replay(this);
    }
  }

  write(): void {
    callbacks.target = this;
    const time = now();
    if (this.expiry() <= performance.now()) {
      this.#check(library.ngtcp2_conn_handle_expiry(this.handle, time));
    }
    const unsent = this.#unsent;
    for (;;) {
      if (unsent.start === unsent.end) this.#openStream();
      const flags = unsent.id < 0 ? 0 : WriteFlag.MORE | (unsent.id % 4 === 0 ? WriteFlag.FIN : 0);
      // deno-fmt-ignore
      const length = library.ngtcp2_conn_write_stream_versioned(this.handle, 0n, VERSION, 0n,
        word(At.PACKET), BigInt(PACKET_ROOM), word(At.RESULT), flags, BigInt(unsent.id | 0),
        word(unsent.start), toWord(unsent.end - unsent.start), time);
      unsent.start += Math.max(0, block.int(At.RESULT));
      if (length === QuicError.WRITE_MORE) continue;
      if (this.#check(length) === 0) break;
      if (Math.random() >= this.#plan.lossShare) this.#send(length);
    }
    library.ngtcp2_conn_update_pkt_tx_time(this.handle, time);
  }

  close(): void {
    callbacks.target = this;
    library.ngtcp2_ccerr_set_application_error(word(At.ERROR), BigInt(ErrorCode.NO_ERROR), 0n, 0n);
    // deno-fmt-ignore
    this.#send(library.ngtcp2_conn_write_connection_close_versioned(this.handle, 0n, VERSION, 0n,
      word(At.PACKET), BigInt(PACKET_ROOM), word(At.ERROR), now()));
    ssl.SSL_set_ex_data(this.tls, 0, 0n);
    ssl.SSL_free(this.tls);
    library.ngtcp2_crypto_ossl_ctx_del(this.#tlsContext);
    library.ngtcp2_conn_del(this.handle);
    callbacks.journal.clear();
    libc().close(this.socket);
  }

  onHandshake(): void {
    this.#state = "starting";
  }

  onData(id: number, bytes: Uint8Array, start: number, end: number, isLast: boolean): void {
    const length = toWord(end - start);
    library.ngtcp2_conn_extend_max_offset(this.handle, length);
    if (!isLast) library.ngtcp2_conn_extend_max_stream_offset(this.handle, toWord(id), length);
    if (id % 4 === 0) this.#plan.onAnswerData(id, bytes, start, end, isLast);
  }

  onStreamReset(id: number): void {
    this.#plan.onAnswerReset(id);
  }

  onIdWanted(cid: bigint, token: bigint): void {
    ids.make(cid);
    ids.writeResetToken(cid, token);
  }

  onFault(error: unknown): void {
    console.error(error);
  }

  onIdRetired(): void {}
  onAcknowledged(): void {}
  onStreamClosed(): void {}
  onCredit(): void {}

  #openStream(): void {
    const unsent = this.#unsent;
    unsent.id = -1;
    const isControl = this.#state === "starting";
    if (!isControl && (this.#state === "handshake" || this.wanted === 0)) return;
    const result = isControl
      ? library.ngtcp2_conn_open_uni_stream(this.handle, word(At.RESULT), 0n)
      : forClients.ngtcp2_conn_open_bidi_stream(this.handle, word(At.RESULT), 0n);
    if (result !== 0) return;
    this.#state = "open";
    if (!isControl) this.wanted--;
    unsent.id = block.int(At.RESULT);
    unsent.start = isControl ? At.PREFACE : At.REQUEST;
    unsent.end = unsent.start + (isControl ? CONTROL_PREFACE : this.#plan.request).length;
  }

  #send(length: number): void {
    if (length > 0) sendNow(this.socket, block.address + At.PACKET, length, false);
  }

  #check(result: number): number {
    if (result < 0) throw new Error(`ngtcp2 has failed with ${result}`);
    return result;
  }
}
