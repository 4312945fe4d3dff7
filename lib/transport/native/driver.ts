// Serves sockets through io_uring or epoll. It blocks its thread while it waits, so it needs a
// thread to itself, and serves all of that thread's addresses.
//
// The driver works in batches: it makes all pending sends, collects what has been received, and then
// runs the sessions. On io_uring the first two are one syscall. Above 30,000 receives a second from at
// least 24 clients, it waits up to 250 µs to fill a batch.
//
// Sends never wait in the kernel. What a socket does not take is copied back to its connection, so a
// slow client holds no shared buffer. A large body is produced only once its socket has room, which
// also lets an urgent HTTP/2 answer pass it. A socket is closed only when no operation on it is under
// way, so a reused descriptor never gets another connection's bytes.
//
// A message to its thread is followed by a byte on a socket, which ends the wait.
//
// A seccomp filter cannot see inside a ring, so `--seccomp-enable` uses epoll. Elsewhere the ring is
// restricted to sockets, timers and reading files that are open.

import { setReadsBlock } from "../../storage/misses.ts";
import { pageTrust } from "../../storage/page_trust.ts";
import { openCachedReads } from "../../system/cached_reads.ts";
import { Errno, libc } from "../../system/libc.ts";
import { RingWatch } from "../disk/ring_watch.ts";
import type { Endpoint, EndpointOptions } from "../endpoint.ts";
import type { Engine } from "../engine.ts";
import { type Census, censusOf } from "../eviction.ts";
import { type OpenSession, reportBroken } from "../session.ts";
import { Sweeper, sweepInterval } from "../timeouts.ts";
import { Acceptor } from "./acceptor.ts";
import { type Backend, Operation } from "./backend.ts";
import { Batching } from "./batching.ts";
import { NativeConnection, type NativeContext } from "./connection.ts";
import { SendArena } from "./send_arena.ts";
import { type Mail, tickInterval, Turns, UNHURRIED_TICK_MS } from "./turns.ts";

const ACCEPT_RETRY_MS = 50;

/** How to run the native driver. */
export interface NativeOptions extends Pick<EndpointOptions, "onConnection" | "makeRoom"> {
  engine: Engine;
  /** The driver takes it over. */
  backend: Backend;
  mail: Mail;
}

const socketsOf = (connections: NativeConnection[]) =>
  new Map(connections.map((connection) => [connection, connection.socket]));

/** Runs from its making until `stop` has seen the last connection out. */
export class NativeDriver implements Endpoint, NativeContext {
  readonly engine: Engine;
  readonly backend: Backend;
  readonly arena = new SendArena();

  readonly #options: NativeOptions;
  readonly #acceptors: Acceptor[] = [];
  /** By socket. */
  readonly #connections: (NativeConnection | undefined)[] = [];
  readonly #batching = new Batching();
  readonly #hasNonBlockingReads = openCachedReads();
  readonly #ringWatch: RingWatch | undefined;
  readonly #sweeper: Sweeper<NativeConnection>;
  #connectionCount = 0;
  #scheduled: NativeConnection[] = [];
  #draining = false;
  #closed = false;
  #lastSweep = 0;
  readonly #turns: Turns;
  readonly #finished: Promise<void>;

  constructor(options: NativeOptions) {
    this.#options = options;
    this.engine = options.engine;
    this.backend = options.backend;
    if (this.#hasNonBlockingReads) pageTrust.startChecking();
    const { diskWaits } = this.engine;
    this.#ringWatch = this.backend.files && new RingWatch(this.backend.files, diskWaits.polled);
    diskWaits.watch = this.#ringWatch ?? diskWaits.polled;
    this.#sweeper = new Sweeper(this.engine.timeouts, socketsOf);
    this.#turns = new Turns(this.engine, options.mail, (mayBlock) => this.#runBatch(mayBlock));
    this.#finished = this.#run();
    // Deno does not know these sockets, so they would outlive a thread that dies.
    for (const fatal of ["error", "unhandledrejection"]) {
      addEventListener(fatal, () => this.close());
    }
  }

  /** Serves a reserved socket with the sessions that `open` makes. They are `multiplexed` if HTTP/2 is among them. */
  listen(reserved: number, open: OpenSession, multiplexed: boolean): void {
    const adopt = (socket: number) => this.#adopt(socket, open);
    this.#acceptors.push(new Acceptor(this.backend, reserved, multiplexed, adopt));
  }

  stop(endingSockets: readonly number[] = []): Promise<void> {
    if (this.#closed) return this.#finished;
    this.engine.tick();
    this.#draining = true;
    for (const connection of this.#connections) connection?.drain();
    for (const acceptor of this.#acceptors) {
      acceptor.stop(endingSockets.includes(acceptor.reserved));
    }
    this.#setTimer();
    return this.#finished;
  }

  abort(): void {
    for (const connection of this.#connections) connection?.end(true);
  }

  takeCensus(): Census {
    const open = this.#connections.filter((connection) => connection !== undefined);
    return censusOf(open, (connection) => connection.clientAddress, socketsOf);
  }

  schedule(connection: NativeConnection): void {
    if (connection.scheduled) return;
    connection.scheduled = true;
    this.#scheduled.push(connection);
    this.#turns.wake();
  }

  dispose(connection: NativeConnection): void {
    this.#forget(connection);
    this.backend.closeSocket(connection.socket);
  }

  #forget(connection: NativeConnection): void {
    this.#connections[connection.socket] = undefined;
    this.#connectionCount--;
    this.#options.onConnection(-1);
    connection.release();
  }

  /** Closes every socket at once. */
  close(): void {
    if (this.#closed) return;
    this.#closed = true;
    for (const acceptor of this.#acceptors) acceptor.destroy();
    this.backend.close();
    this.arena.close();
    for (const connection of this.#connections) {
      if (!connection) continue;
      libc().close(connection.socket);
      this.#forget(connection);
    }
    this.engine.diskWaits.close();
  }

  async #run(): Promise<void> {
    try {
      this.#setTimer();
      this.backend.receive(this.#options.mail.doorbell);
      await this.#turns.runUntil(() => this.#closed || this.#isDrained());
    } finally {
      this.close();
    }
  }

  #isDrained(): boolean {
    return this.#draining && this.#connectionCount === 0 &&
      this.#acceptors.every(({ socket }) => socket < 0);
  }

  /** Submits what is queued, and handles what has completed. Returns how much there was to do. */
  #runBatch(mayBlock: boolean): number {
    const { backend } = this;
    const batching = this.#batching;
    const { diskWaits } = this.engine;
    const { polled } = diskWaits;
    const ringWatch = this.#ringWatch;
    if (ringWatch?.isHolding || this.#scheduled.length > 0) mayBlock = false;
    if (mayBlock && !polled.isEmpty) backend.enterFor(polled.pauseMs());
    else if (mayBlock && this.engine.waiting > 0) backend.enterFor(UNHURRIED_TICK_MS);
    else if (mayBlock && batching.size > 1) backend.gather(this.arena.sends, batching.size);
    else backend.enter(mayBlock);
    this.engine.tick();
    batching.review(this.engine.now);
    pageTrust.review(this.engine.now);
    setReadsBlock(!this.#hasNonBlockingReads || diskWaits.isFull);
    const events = this.#handleCompletions() + (polled.isEmpty ? 0 : polled.look()) +
      this.#pumpScheduled();
    setReadsBlock(true);
    return ringWatch?.isHolding
      ? events + ringWatch.release(this.engine.now, events === 0)
      : events;
  }

  #handleCompletions(): number {
    const { backend } = this;
    let events = 0;
    for (; backend.next(); events++) {
      const { operation, socket } = backend;
      if (operation === Operation.ACCEPT) this.#onAccept(socket);
      else if (operation === Operation.TIMER) this.#onTimer();
      else if (operation === Operation.READ) this.#ringWatch!.complete(socket, backend.result);
      else this.#onTransfer(socket);
    }
    return events;
  }

  #pumpScheduled(): number {
    if (this.#scheduled.length === 0) return 0;
    const scheduled = this.#scheduled;
    this.#scheduled = [];
    for (const connection of scheduled) {
      connection.scheduled = false;
      connection.pump();
    }
    return scheduled.length;
  }

  #onTransfer(socket: number): void {
    const { backend } = this;
    const connection = this.#connections[socket];
    if (connection !== undefined) {
      if (backend.operation === Operation.RECEIVE) this.#batching.count(connection);
      connection.complete(backend);
    } else if (socket !== this.#options.mail.doorbell) {
      reportBroken("an operation has completed on a socket that is closed");
    } else if (!backend.continues) backend.receive(socket);
  }

  #onAccept(listener: number): void {
    const { result, continues } = this.backend;
    this.#acceptors.find(({ socket }) => socket === listener)!.onAccept(result, continues);
    if (result < 0 && !continues) this.backend.setTimer(ACCEPT_RETRY_MS);
    if (result === -Errno.EMFILE || result === -Errno.ENFILE) this.#makeRoom();
  }

  async #makeRoom(): Promise<void> {
    if (await this.#options.makeRoom() && !this.#closed) this.#resumeAccepting();
  }

  #resumeAccepting(): void {
    for (const acceptor of this.#acceptors) acceptor.resume();
  }

  #adopt(socket: number, open: OpenSession): void {
    // Filled in order, so that V8 keeps the array dense.
    while (this.#connections.length < socket) this.#connections.push(undefined);
    const connection = this.#connections[socket] = new NativeConnection(socket, this, open);
    this.#connectionCount++;
    this.#options.onConnection(1);
    if (this.#draining) connection.drain();
  }

  #setTimer(): void {
    this.backend.setTimer(tickInterval(this.engine, this.#draining));
  }

  #onTimer(): void {
    const { now, timeouts } = this.engine;
    const draining = this.#draining;
    this.#turns.isDue = true;
    this.#setTimer();
    this.#resumeAccepting();
    if (now - this.#lastSweep < sweepInterval(timeouts, draining)) return;
    this.#lastSweep = now;
    this.#sweeper.sweep(this.#connections, now, draining);
  }
}
