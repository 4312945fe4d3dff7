// Finds, makes or refuses the connection of each datagram that one thread receives.

import { readInt32, toByteString } from "../../bytes.ts";
import { ngtcp2 } from "../../system/ngtcp2.ts";
import { QuicError, TransportError } from "../../system/ngtcp2_abi.ts";
import { hostnameIn } from "../../system/sockets/facts.ts";
import { reportBroken } from "../session.ts";
import type { TlsTerminator } from "../tls/terminator.ts";
import { Admission } from "./admission.ts";
import { Capacity } from "./capacity.ts";
import { QuicConnection, type QuicContext } from "./connection.ts";
import { Id, keyOf } from "./connection_ids.ts";
import type { Inflow } from "./inflow.ts";
import type { Mailbox } from "./mailbox.ts";
import type { Outflow } from "./outflow.ts";
import { Route } from "./route.ts";
import type { OpenQuicSession } from "./session.ts";
import { LONG_ID_LENGTH_AT, StatelessReplies } from "./stateless_replies.ts";

/** With so many handshakes under way, a client must prove its address before it gets another. */
export const MAX_UNPROVEN_HANDSHAKES = 128;
/** For at least this long after its close, a connection's packets are dropped without a word. */
const CLOSING_MS = 500;
const LONG_HEADER = 0x80;

/** What a dispatcher is made with. */
export interface DispatcherOptions {
  terminator: TlsTerminator;
  open: OpenQuicSession;
  onConnection(change: 1 | -1): void;
  maxConnections?: number;
}

/** Owns a thread's connections. */
export class Dispatcher {
  readonly connections = new Set<QuicConnection>();
  /** Whether new clients are refused. */
  isStopping = false;
  handshakes = 0;
  readonly #context: QuicContext;
  readonly #inflow: Inflow;
  readonly #mailbox: Mailbox;
  readonly #options: DispatcherOptions;
  readonly #capacity: Capacity;
  readonly #admission: Admission;
  readonly #replies: StatelessReplies;
  readonly #byFirstId = new Map<string, QuicConnection>();
  /** The keys of connections that have closed lately. A reset would overtake their own goodbye. */
  #closing = [new Set<number>(), new Set<number>()];
  #closingSince = 0;

  constructor(context: QuicContext, inflow: Inflow, mailbox: Mailbox, options: DispatcherOptions) {
    this.#context = context;
    this.#inflow = inflow;
    this.#mailbox = mailbox;
    this.#options = options;
    this.#capacity = new Capacity(options.maxConnections);
    this.#admission = new Admission(context, options.terminator);
    this.#replies = new StatelessReplies(context, inflow);
  }

  /**
   * Takes the selected datagram, whose replies go to `outflow`. One that `wasForwarded` only reaches
   * a connection that exists, or is told that there is none.
   */
  dispatch(outflow: Outflow, wasForwarded: boolean): void {
    const inflow = this.#inflow;
    const { block: { bytes }, packet, length } = inflow;
    if (bytes[packet] >= LONG_HEADER) return this.#dispatchLong(outflow, wasForwarded);
    if (length <= 1 + Id.SIZE || this.#deliver(packet + 1, wasForwarded)) return;
    this.#replies.sendReset(outflow);
  }

  forget(connection: QuicConnection): void {
    this.connections.delete(connection);
    this.#byFirstId.delete(connection.firstId);
    for (const key of connection.keys) {
      this.#context.ids.byKey.delete(key);
      this.#closing[0].add(key);
    }
    if (connection.state === "handshake") this.handshakes--;
    this.#options.onConnection(-1);
  }

  /** Acts on the timeouts that have run out. */
  sweep(now: number): void {
    for (const connection of this.connections) connection.sweep();
    if (now - this.#closingSince < CLOSING_MS) return;
    this.#closing = [new Set(), this.#closing[0]];
    this.#closingSince = now;
  }

  close(): void {
    this.#admission.close();
    this.#replies.close();
  }

  /** Gives a datagram to the connection, or the thread, that an id names. Returns false if that is gone. */
  #deliver(id: number, wasForwarded: boolean): boolean {
    const inflow = this.#inflow;
    const { bytes } = inflow.block;
    const owner = readInt32(bytes, id + Id.OWNER);
    if (owner !== this.#mailbox.owner) return wasForwarded || this.#mailbox.forward(inflow, owner);
    const key = keyOf(bytes, id);
    const connection = this.#context.ids.byKey.get(key);
    connection?.read(inflow);
    return connection !== undefined || this.#closing[0].has(key) || this.#closing[1].has(key);
  }

  #dispatchLong(outflow: Outflow, wasForwarded: boolean): void {
    const { block: { bytes }, packet, length } = this.#inflow;
    const id = packet + LONG_ID_LENGTH_AT + 1;
    const idEnd = id + bytes[packet + LONG_ID_LENGTH_AT];
    if (idEnd >= packet + length) return;
    const version = new DataView(bytes.buffer).getUint32(packet + 1);
    if (ngtcp2().ngtcp2_is_supported_version(version) === 0) {
      // Version 0 is itself such a reply.
      if (version !== 0 && !wasForwarded) this.#replies.sendVersions(outflow);
      return;
    }
    const firstId = toByteString(bytes, id, idEnd);
    const known = this.#byFirstId.get(firstId);
    if (known) return void known.read(this.#inflow);
    if (idEnd - id === Id.SIZE && this.#deliver(id, wasForwarded)) return;
    if (!wasForwarded && this.#replies.readFirstPacket()) this.#accept(outflow, firstId);
  }

  #accept(outflow: Outflow, firstId: string): void {
    const replies = this.#replies;
    const inflow = this.#inflow;
    const wasRetried = replies.hasRetryToken();
    if (this.isStopping) return replies.sendRefusal(outflow, TransportError.CONNECTION_REFUSED);
    if (wasRetried && !replies.verifyRetryToken()) {
      return replies.sendRefusal(outflow, TransportError.INVALID_TOKEN);
    }
    // Nobody is evicted for an address that may be forged.
    const isCrowded = this.handshakes >= MAX_UNPROVEN_HANDSHAKES ||
      this.connections.size >= this.#capacity.maxConnections;
    if (isCrowded && !wasRetried) return replies.sendRetry(outflow);
    if (!this.#capacity.makeRoom(this.connections)) {
      return replies.sendRefusal(outflow, TransportError.CONNECTION_REFUSED);
    }
    const address = hostnameIn(inflow.block.bytes.subarray(inflow.route + Route.REMOTE));
    const connection = new QuicConnection(this.#context, outflow, address, this.#options.open);
    this.connections.add(connection);
    this.#byFirstId.set(connection.firstId = firstId, connection);
    this.handshakes++;
    this.#options.onConnection(1);
    try {
      this.#admission.admit(connection, inflow, replies, wasRetried);
    } catch (error) {
      reportBroken(error);
      return connection.close(QuicError.DROP_CONN);
    }
    if (connection.read(inflow) === QuicError.RETRY) replies.sendRetry(outflow);
  }
}
