// One QUIC connection in ngtcp2, with its TLS and its session.

import { utf8 } from "../../bytes.ts";
import { assume } from "../../errors.ts";
import { toWord } from "../../system/libc.ts";
import { NativeBlock } from "../../system/native_block.ts";
import { ngtcp2 } from "../../system/ngtcp2.ts";
import { Ccerr, QuicError, STRUCT_VERSION, WriteFlag } from "../../system/ngtcp2_abi.ts";
import { openSsl } from "../../system/openssl.ts";
import type { StreamEvents } from "../../system/stream_journal.ts";
import type { Engine } from "../engine.ts";
import type { CallbackTable, QuicEvents } from "./callbacks.ts";
import type { ConnectionIds } from "./connection_ids.ts";
import type { Timed } from "./deadlines.ts";
import type { Inflow } from "./inflow.ts";
import { MAX_MESSAGE_SIZE, type Outflow, PACKET_ROOM } from "./outflow.ts";
import type { SendBuffer } from "./send_buffer.ts";
import {
  CONTROL_STREAM_ID,
  isTwoWay,
  MAX_REQUEST_STREAMS,
  type OpenQuicSession,
  type QuicLink,
  type QuicSession,
} from "./session.ts";

/** What a connection needs of its driver. */
export interface QuicContext {
  readonly engine: Engine;
  readonly callbacks: CallbackTable;
  readonly ids: ConnectionIds<QuicConnection>;
  /** From `makeScratch`. */
  readonly scratch: NativeBlock;
  /** Has `write` called at the end of the batch. */
  schedule(connection: QuicConnection): void;
  onHandshake(): void;
  /** The connection has ended. */
  forget(connection: QuicConnection): void;
}

/** Where the library puts results, and finds why a connection is closed. */
const Scratch = { RESULT: 0, ERROR: 8, REASON: 8 + Ccerr.SIZE } as const;
/** Memory that a thread's connections share. */
export const makeScratch = (): NativeBlock => new NativeBlock(Scratch.REASON + MAX_REASON);

/** The most that is sent before other connections get a turn. One packet more would cost a message. */
const MAX_BURST = MAX_MESSAGE_SIZE;
/** A datagram with a TLS alert's packets has no room for a longer reason. */
const MAX_REASON = 100;
/** After these the library allows no goodbye. */
const SILENT_ENDS: readonly number[] = [
  QuicError.CLOSING,
  QuicError.DRAINING,
  QuicError.DROP_CONN,
  QuicError.RETRY,
  QuicError.IDLE_CLOSE,
  QuicError.HANDSHAKE_TIMEOUT,
];

/** A time by `Engine.now`, as the library takes it. */
export const toTimestamp = (milliseconds: number): bigint => toWord(milliseconds * 1e6);

/** Whoever makes one sets `handle`, `tls` and `tlsContext`, which it frees. */
export class QuicConnection implements QuicLink, QuicEvents, StreamEvents, Timed {
  readonly secure = true;
  readonly session: QuicSession;
  /** The `ngtcp2_conn`, the `SSL`, and the helper's context between the two. */
  handle = 0n;
  tls = 0n;
  tlsContext = 0n;
  /** The keys of its ids, and the id that the client chose for its first packets. */
  readonly keys: number[] = [];
  firstId = "";
  state: "handshake" | "starting" | "open" | "closed" = "handshake";
  isScheduled = false;
  /** Whether the last `write` ended with a stream's bytes still on offer. */
  hasUnsent = false;
  dueAt = Infinity;
  heapPlace = -1;
  readonly #context: QuicContext;
  readonly #library = ngtcp2();
  readonly #outflow: Outflow;
  /** While a packet is half written, the library takes no other call, so these wait for `write`. */
  readonly #stops: { id: number; code: number; endsBoth: boolean }[] = [];
  /** What the client has used up, and gets back in `write`. */
  #usedBytes = 0;
  #usedStreams = 0;
  /** Request streams since the connection began. */
  #openedStreams = 0;
  #allowedStreams = MAX_REQUEST_STREAMS;

  constructor(
    context: QuicContext,
    outflow: Outflow,
    readonly address: string,
    open: OpenQuicSession,
  ) {
    this.#context = context;
    this.#outflow = outflow;
    this.session = open(this);
  }

  /** Takes the selected datagram. Returns the library's result. */
  read({ block, route, packet, length }: Inflow): number {
    this.#context.callbacks.target = this;
    const result = this.#library.ngtcp2_conn_read_pkt_versioned(
      this.handle,
      toWord(block.address + route),
      STRUCT_VERSION,
      0n,
      toWord(block.address + packet),
      BigInt(length >>> 0),
      toTimestamp(this.#context.engine.now),
    );
    this.#proceed(result);
    return result;
  }

  /** When the library needs `expire`, by `Engine.now`. */
  expiry(): number {
    return Number(this.#library.ngtcp2_conn_get_expiry(this.handle)) / 1e6;
  }

  expire(): void {
    const { callbacks, engine } = this.#context;
    callbacks.target = this;
    const result = this.#library.ngtcp2_conn_handle_expiry(this.handle, toTimestamp(engine.now));
    this.#proceed(result);
  }

  /** Acts on the session's timeouts. An idle connection is not scheduled for that alone. */
  sweep(): void {
    try {
      this.session.sweep(false);
    } catch (error) {
      this.onFault(error);
    }
    if (this.session.ending !== null) this.wake();
  }

  /** Sends a burst of packets, or closes. Never throws. */
  write(): void {
    this.#context.callbacks.target = this;
    let result: number;
    try {
      if (this.state === "starting") this.#start();
      this.#settleStreams();
      result = this.session.ending === null ? this.#writePackets() : 0;
      if (result === 0) this.#context.callbacks.journal.replay(this);
    } catch (error) {
      // A packet may be half written. The library allows a goodbye even then.
      this.onFault(error);
      result = 0;
    }
    if (result < 0 || this.session.ending !== null) this.close(result);
  }

  abort(): void {
    this.session.abort();
    this.close(0);
  }

  /** Ends at once. `result` is the library's error, or 0 for the session's own ending. */
  close(result: number): void {
    if (this.state === "closed") return;
    this.#context.callbacks.target = this;
    if (!SILENT_ENDS.includes(result)) this.#sayGoodbye(result);
    this.#context.forget(this);
    this.state = "closed";
    this.#freeTls();
    this.#library.ngtcp2_conn_del(this.handle);
    this.#context.callbacks.journal.clear();
    this.handle = 0n;
    this.session.close();
  }

  /** ngtcp2 has its keys after the handshake, and OpenSSL's state would be a third of an idle connection. */
  #freeTls(): void {
    const ssl = openSsl();
    if (this.tls === 0n) return;
    // OpenSSL calls back as it frees, and must no longer find the connection then.
    ssl.SSL_set_ex_data(this.tls, 0, 0n);
    ssl.SSL_free(this.tls);
    ssl.ERR_clear_error();
    this.#library.ngtcp2_conn_set_tls_native_handle(this.handle, 0n);
    this.#library.ngtcp2_crypto_ossl_ctx_del(this.tlsContext);
    this.tls = this.tlsContext = 0n;
  }

  wake(): void {
    if (this.state !== "closed") this.#context.schedule(this);
  }

  resetStream(id: number, code: number): void {
    this.#stops.push({ id, code, endsBoth: true });
    this.wake();
  }

  stopReceiving(id: number, code: number): void {
    this.#stops.push({ id, code, endsBoth: false });
    this.wake();
  }

  onHandshake(): void {
    this.state = "starting";
    this.#context.onHandshake();
  }

  onData(id: number, bytes: Uint8Array, start: number, end: number, isLast: boolean): void {
    assume(id >= 0, "a stream's id is too large");
    this.#noteStream(id);
    const length = end - start;
    this.#usedBytes += length;
    if (!isLast) {
      this.#library.ngtcp2_conn_extend_max_stream_offset(this.handle, BigInt(id), BigInt(length));
    }
    this.session.receive(id, bytes, start, end, isLast);
  }

  onAcknowledged(id: number, count: number): void {
    this.session.onAcknowledged(id, count);
  }

  onCredit(id: number): void {
    this.session.onCredit(id);
  }

  onStreamReset(id: number): void {
    this.#noteStream(id);
    this.session.onReset(id);
  }

  onStreamClosed(id: number): void {
    this.session.onClosed(id);
    if (isTwoWay(id)) this.#usedStreams++;
    else this.#library.ngtcp2_conn_extend_max_streams_uni(this.handle, 1n);
  }

  onIdWanted(cid: bigint, token: bigint): void {
    const { ids } = this.#context;
    this.addKey(ids.make(cid));
    ids.writeResetToken(cid, token);
  }

  /** Has packets whose id has this key come here. */
  addKey(key: number): void {
    this.keys.push(key);
    this.#context.ids.byKey.set(key, this);
  }

  onIdRetired(cid: bigint): void {
    const place = this.keys.indexOf(this.#context.ids.keyAt(cid));
    if (place >= 0) this.#context.ids.byKey.delete(this.keys.splice(place, 1)[0]);
  }

  onFault(error: unknown): void {
    this.session.fail(error);
  }

  /** Acts on what the library has made of a packet or a deadline. */
  #proceed(result: number): void {
    if (result !== 0) return this.close(result);
    try {
      this.#context.callbacks.journal.replay(this);
    } catch (error) {
      this.onFault(error);
      return this.close(0);
    }
    this.#context.schedule(this);
  }

  #noteStream(id: number): void {
    if (isTwoWay(id) && id >> 2 >= this.#openedStreams) this.#openedStreams = (id >> 2) + 1;
  }

  #start(): void {
    const { scratch } = this.#context;
    this.state = "open";
    this.#freeTls();
    const id = scratch.pointer(Scratch.RESULT);
    // A client that allows no one-way stream cannot speak HTTP/3.
    if (this.#library.ngtcp2_conn_open_uni_stream(this.handle, id, 0n) !== 0) {
      return this.session.abort();
    }
    assume(scratch.int(Scratch.RESULT) === CONTROL_STREAM_ID, "the control stream has another id");
    this.session.start();
  }

  #settleStreams(): void {
    const library = this.#library;
    while (this.#stops.length > 0) {
      const { id, code, endsBoth } = this.#stops.pop()!;
      const shutDown = endsBoth
        ? library.ngtcp2_conn_shutdown_stream
        : library.ngtcp2_conn_shutdown_stream_read;
      assume(shutDown(this.handle, 0, BigInt(id), BigInt(code)) === 0, "a stream cannot be ended");
    }
    if (this.#usedBytes > 0) {
      library.ngtcp2_conn_extend_max_offset(this.handle, BigInt(this.#usedBytes >>> 0));
    }
    this.#usedBytes = 0;
    // To give back each stream by itself would cost every request one more packet, and its ACK.
    const used = this.#usedStreams;
    if (used === 0 || 4 * used < this.#allowedStreams - this.#openedStreams) return;
    library.ngtcp2_conn_extend_max_streams_bidi(this.handle, BigInt(used >>> 0));
    this.#allowedStreams += used;
    this.#usedStreams = 0;
  }

  /** Returns the library's error, or 0. */
  #writePackets(): number {
    const library = this.#library;
    const outflow = this.#outflow;
    const largest = library.ngtcp2_conn_get_path_max_tx_udp_payload_size(this.handle);
    let allowed = Math.min(MAX_BURST, library.ngtcp2_conn_get_send_quantum(this.handle));
    let length: number;
    outflow.reserve(allowed + PACKET_ROOM);
    do {
      length = this.#writePacket(outflow.reserve());
      if (length < 0) return length;
      if (length > 0) outflow.commit(length, length > largest);
      allowed -= length;
    } while (length > 0 && allowed >= largest);
    library.ngtcp2_conn_update_pkt_tx_time(this.handle, toTimestamp(this.#context.engine.now));
    if (length > 0) this.#context.schedule(this);
    return 0;
  }

  /** Fills one packet from as many streams as fit. Returns its length, 0 for none, or an error. */
  #writePacket(packet: number): number {
    const { session } = this;
    for (let hasCredit = true;;) {
      const buffer = hasCredit ? session.next() : null;
      const result = this.#offer(buffer, packet);
      this.hasUnsent = buffer !== null;
      if (buffer === null) return result;
      const taken = this.#context.scratch.int(Scratch.RESULT);
      if (result >= 0 || result === QuicError.WRITE_MORE) {
        if (taken > 0) session.onSent(buffer, taken);
        if (result >= 0) return result;
        // Without the connection's credit, the library takes nothing, and would say so for ever.
        hasCredit = taken > 0;
      } else if (result === QuicError.STREAM_DATA_BLOCKED) {
        const left = this.#library.ngtcp2_conn_get_max_stream_data_left(
          this.handle,
          BigInt(buffer.id),
        );
        if (left === 0n) session.onBlocked(buffer.id);
        else hasCredit = false;
      } else if (result === QuicError.STREAM_SHUT_WR || result === QuicError.STREAM_NOT_FOUND) {
        session.onStopped(buffer.id);
      } else return result;
    }
  }

  /** Offers a stream's unsent chunk for a packet, or with null has the packet finished. */
  #offer(buffer: SendBuffer | null, packet: number): number {
    const { scratch, engine } = this.#context;
    let data = 0;
    let length = 0;
    let flags = 0;
    if (buffer !== null) {
      const chunk = buffer.unsent!;
      length = chunk.length - buffer.sentInChunk;
      data = chunk.slab.addressOf(chunk.start + buffer.sentInChunk, length);
      // The library leaves up to 256 bytes of a packet unused, and a short packet would end a run.
      flags = WriteFlag.MORE | WriteFlag.PADDING | (buffer.endsWithChunk ? WriteFlag.FIN : 0);
    }
    return this.#library.ngtcp2_conn_write_stream_versioned(
      this.handle,
      toWord(this.#outflow.path),
      STRUCT_VERSION,
      0n,
      toWord(packet),
      BigInt(PACKET_ROOM),
      toWord(scratch.address + Scratch.RESULT),
      flags,
      BigInt(buffer === null ? -1 : buffer.id | 0),
      toWord(data),
      BigInt(length >>> 0),
      toTimestamp(engine.now),
    );
  }

  #sayGoodbye(result: number): void {
    const library = this.#library;
    const { scratch, engine } = this.#context;
    const { ending } = this.session;
    const error = scratch.pointer(Scratch.ERROR);
    if (ending !== null) {
      const reason = utf8(ending.reason).subarray(0, MAX_REASON);
      scratch.bytes.set(reason, Scratch.REASON);
      const text = scratch.pointer(Scratch.REASON);
      library.ngtcp2_ccerr_set_application_error(
        error,
        BigInt(ending.code),
        text,
        BigInt(reason.length),
      );
    } else if (result === QuicError.CRYPTO) {
      library.ngtcp2_ccerr_set_tls_alert(
        error,
        library.ngtcp2_conn_get_tls_alert(this.handle),
        0n,
        0n,
      );
    } else library.ngtcp2_ccerr_set_liberr(error, result, 0n, 0n);
    const length = library.ngtcp2_conn_write_connection_close_versioned(
      this.handle,
      BigInt(this.#outflow.path),
      STRUCT_VERSION,
      0n,
      BigInt(this.#outflow.reserve()),
      BigInt(PACKET_ROOM),
      error,
      toTimestamp(engine.now),
    );
    if (length > 0) this.#outflow.commit(length, false);
  }
}
