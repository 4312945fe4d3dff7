// QUIC on ngtcp2. One loop receives a batch of datagrams, lets their connections write, and sends.

import { setReadsBlock } from "../../storage/misses.ts";
import { pageTrust } from "../../storage/page_trust.ts";
import { openCachedReads } from "../../system/cached_reads.ts";
import { Poll } from "../../system/epoll.ts";
import { scratchAddress } from "../../system/scratch.ts";
import { PORT_OFFSET } from "../../system/sockets/calls.ts";
import { receiveNow } from "../../system/sockets/io.ts";
import { duplicateForThread } from "../../system/sockets/listening.ts";
import type { Endpoint, TlsMaterial } from "../endpoint.ts";
import type { Engine } from "../engine.ts";
import { type Mail, tickInterval, Turns, UNHURRIED_TICK_MS } from "../native/turns.ts";
import { sweepInterval } from "../timeouts.ts";
import { CallbackTable } from "./callbacks.ts";
import { makeScratch, type QuicConnection, type QuicContext } from "./connection.ts";
import { ConnectionIds } from "./connection_ids.ts";
import { Deadlines } from "./deadlines.ts";
import { Dispatcher, type DispatcherOptions } from "./dispatcher.ts";
import { Inflow } from "./inflow.ts";
import { Mailbox } from "./mailbox.ts";
import { Outflow } from "./outflow.ts";
import { PollSet } from "./poll_set.ts";
import { Route } from "./route.ts";

/** A UDP socket, which other threads and processes may hold too. The driver makes its own descriptor. */
export interface QuicSocket {
  socket: number;
  port: number;
}

/** How to run the driver. It takes over the terminator. */
export interface QuicOptions extends DispatcherOptions {
  engine: Engine;
  mail: Mail;
  tls: TlsMaterial;
  sockets: QuicSocket[];
}

/** Places in the `PollSet`. The UDP sockets follow. */
const Place = { DOORBELL: 0, MAILBOX: 1, SOCKETS: 2 } as const;
const DOORBELL_BYTES = 4096;
/**
 * The least time until a connection's next deadline, so that one which stays due cannot spin. Only
 * pacing needs less than QUIC's usual millisecond, which spares many a packet that only acknowledges.
 */
const SoonestMs = { SENDING: 0.05, OTHERWISE: 1 } as const;

/** Runs from its making until `stop` has seen the last connection out. */
export class QuicDriver implements Endpoint, QuicContext {
  readonly engine: Engine;
  readonly callbacks = new CallbackTable();
  readonly scratch = makeScratch();
  readonly #mailbox = new Mailbox();
  readonly ids = new ConnectionIds<QuicConnection>(this.#mailbox.owner);
  readonly #options: QuicOptions;
  readonly #inflow = new Inflow();
  readonly #outflows: Outflow[];
  readonly #dispatcher: Dispatcher;
  readonly #polled: PollSet;
  readonly #deadlines = new Deadlines<QuicConnection>();
  readonly #turns: Turns;
  readonly #hasNonBlockingReads = openCachedReads();
  /** Those that will write at the end of the batch. It only grows. */
  readonly #scheduled: (QuicConnection | null)[] = [];
  #scheduledCount = 0;
  #nextTick = 0;
  #lastSweep = 0;
  #closed = false;
  readonly #finished: Promise<void>;

  constructor(options: QuicOptions) {
    const { engine, mail, sockets } = this.#options = options;
    this.engine = engine;
    this.#outflows = sockets.map(({ socket }) => new Outflow(duplicateForThread(socket)));
    this.#dispatcher = new Dispatcher(this, this.#inflow, this.#mailbox, options);
    this.#polled = new PollSet(Place.SOCKETS + sockets.length);
    [mail.doorbell, this.#mailbox.socket, ...this.#outflows.map(({ socket }) => socket)]
      .forEach((descriptor, place) => this.#polled.watch(place, descriptor, Poll.IN));
    this.setTls(options.tls);
    if (this.#hasNonBlockingReads) pageTrust.startChecking();
    this.#turns = new Turns(engine, mail, (mayBlock) => this.#runBatch(mayBlock));
    const { connections } = this.#dispatcher;
    this.#finished = this.#turns
      .runUntil(() => this.#closed || (this.#dispatcher.isStopping && connections.size === 0))
      .finally(() => this.close());
    // Deno does not know the mailbox, so it would outlive a thread that dies, and swallow packets.
    for (const fatal of ["error", "unhandledrejection"]) {
      addEventListener(fatal, () => this.close());
    }
  }

  setTls(material: TlsMaterial): void {
    if (this.#closed) return;
    this.#options.terminator.setMaterial(material);
    this.ids.setSecret(material.ticketKeys[0]);
  }

  /** Whoever goes on with a socket forwards our connections' packets from then on. */
  stop(endingSockets: readonly number[] = []): Promise<void> {
    if (this.#closed) return this.#finished;
    this.engine.tick();
    this.#dispatcher.isStopping = true;
    this.#nextTick = 0;
    this.#options.sockets.forEach(({ socket }, i) => {
      if (!endingSockets.includes(socket)) this.#polled.watch(Place.SOCKETS + i, -1, 0);
    });
    for (const connection of this.#dispatcher.connections) connection.session.drain();
    return this.#finished;
  }

  abort(): void {
    if (this.#closed) return;
    this.engine.tick();
    for (const connection of this.#dispatcher.connections) connection.abort();
    for (const outflow of this.#outflows) outflow.flush();
  }

  /** Cuts every connection, and frees what lies outside V8's heap. */
  close(): void {
    if (this.#closed) return;
    this.abort();
    this.#closed = true;
    this.engine.diskWaits.close();
    this.#options.terminator.close();
    const parts = [this.#mailbox, this.#dispatcher, this.#polled, this.ids, this.callbacks];
    for (const part of [...parts, ...this.#outflows]) part.close();
    for (const block of [this.#inflow.block, this.scratch]) block.unmap();
  }

  schedule(connection: QuicConnection): void {
    if (connection.isScheduled) return;
    connection.isScheduled = true;
    this.#scheduled[this.#scheduledCount++] = connection;
    this.#turns.wake();
  }

  onHandshake(): void {
    this.#dispatcher.handshakes--;
  }

  forget(connection: QuicConnection): void {
    this.#deadlines.delete(connection);
    this.#dispatcher.forget(connection);
  }

  /** Returns how much there was to do. */
  #runBatch(mayBlock: boolean): number {
    const { engine } = this;
    const { diskWaits } = engine;
    this.#polled.wait(mayBlock && this.#scheduledCount === 0 ? this.#timeToWait() : 0);
    engine.tick();
    pageTrust.review(engine.now);
    setReadsBlock(!this.#hasNonBlockingReads || diskWaits.isFull);
    let events = this.#receive() + (diskWaits.polled.isEmpty ? 0 : diskWaits.polled.look());
    if (engine.now >= this.#nextTick) this.#onTick();
    this.#expireDue();
    events += this.#writeScheduled();
    setReadsBlock(true);
    for (let i = 0; i < this.#outflows.length; i++) this.#outflows[i].flush();
    return events;
  }

  #timeToWait(): number {
    const { waiting, diskWaits: { polled } } = this.engine;
    const dueAt = Math.min(this.#nextTick, this.#deadlines.earliest?.dueAt ?? Infinity);
    const longest = !polled.isEmpty ? polled.pauseMs() : waiting > 0 ? UNHURRIED_TICK_MS : Infinity;
    return Math.min(longest, dueAt - performance.now());
  }

  #receive(): number {
    const { sockets, mail } = this.#options;
    const inflow = this.#inflow;
    let events = 0;
    if (this.#polled.isReady(Place.DOORBELL)) {
      receiveNow(mail.doorbell, scratchAddress(), DOORBELL_BYTES);
    }
    for (let i = 0; i < sockets.length; i++) {
      if (!this.#polled.isReady(Place.SOCKETS + i)) continue;
      const count = inflow.receive(this.#outflows[i].socket, sockets[i].port);
      for (let n = 0; n < count; n++) {
        if (inflow.select(n)) this.#dispatcher.dispatch(this.#outflows[i], false);
      }
      events += count;
    }
    return this.#polled.isReady(Place.MAILBOX) ? events + this.#receiveForwarded() : events;
  }

  #receiveForwarded(): number {
    const inflow = this.#inflow;
    const count = inflow.receive(this.#mailbox.socket, 0);
    for (let n = 0; n < count; n++) {
      if (!inflow.select(n)) continue;
      const port = new DataView(inflow.block.bytes.buffer).getUint16(
        inflow.route + Route.LOCAL + PORT_OFFSET,
      );
      const place = this.#options.sockets.findIndex((socket) => socket.port === port);
      if (place >= 0) this.#dispatcher.dispatch(this.#outflows[place], true);
    }
    return count;
  }

  #expireDue(): void {
    const deadlines = this.#deadlines;
    for (let due; (due = deadlines.earliest) !== undefined && due.dueAt <= this.engine.now;) {
      deadlines.set(due, Infinity);
      due.expire();
    }
  }

  /** One that has more to send schedules itself again, for the next batch. */
  #writeScheduled(): number {
    const scheduled = this.#scheduled;
    const count = this.#scheduledCount;
    for (let i = 0; i < count; i++) {
      const connection = scheduled[i]!;
      connection.isScheduled = false;
      if (connection.state !== "closed") connection.write();
      if (connection.state === "closed") continue;
      const soonest = connection.hasUnsent ? SoonestMs.SENDING : SoonestMs.OTHERWISE;
      this.#deadlines.set(connection, Math.max(connection.expiry(), this.engine.now + soonest));
    }
    for (let i = 0; i < this.#scheduledCount; i++) {
      scheduled[i] = i + count < this.#scheduledCount ? scheduled[i + count] : null;
    }
    this.#scheduledCount -= count;
    return count;
  }

  #onTick(): void {
    const { now, timeouts } = this.engine;
    const { isStopping } = this.#dispatcher;
    this.#turns.isDue = true;
    this.#nextTick = now + tickInterval(this.engine, isStopping);
    if (now - this.#lastSweep < sweepInterval(timeouts, isStopping)) return;
    this.#lastSweep = now;
    this.#dispatcher.sweep(now);
  }
}
