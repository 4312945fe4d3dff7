// One of the `--processes`: the worker that serves in that place, and those that replace it.

import { reasonOf } from "../../errors.ts";
import { log } from "../../log.ts";
import { Backoff } from "../backoff.ts";
import { type ServerConfig, usesDenoQuic } from "../config.ts";
import type { ControllerApi, Snapshot, StartOrder, StopOrder } from "../messages.ts";
import { quicPortIsBusy } from "../ports/addresses.ts";
import { TaskQueue } from "../task_queue.ts";
import { PING_INTERVAL_MS } from "./child_handle.ts";
import { NO_FIGURES, sumSnapshots, totalsOf } from "./snapshots.ts";
import { WorkerHandle } from "./worker_handle.ts";

/** What a slot needs of its supervisor. */
export interface SlotContext {
  /** With only this slot's sockets. */
  config: ServerConfig;
  controller: ControllerApi;
  /** The order for a worker that starts now. */
  orderFor(number: number): StartOrder;
  onStart(): void;
  /** A worker has ended, and another could not be started in its place. */
  onFailedStart(reason: string): void;
}

/** Keeps a worker running. */
export class WorkerSlot {
  /** The worker that takes new connections. Undefined between its death and the next one's start. */
  current: WorkerHandle | undefined;
  readonly #number: number;
  readonly #context: SlotContext;
  /** The current worker, one that is starting, and any that are finishing their answers. */
  readonly #running = new Set<WorkerHandle>();
  /** Starts and changes take turns, so that a worker that is starting misses no change. */
  readonly #turns = new TaskQueue();
  readonly #backoff = new Backoff();
  #pastFigures = NO_FIGURES;
  #pings: ReturnType<typeof setInterval> | undefined;
  #state: "new" | "watching" | "restarting" | "stopped" = "new";

  constructor(number: number, context: SlotContext) {
    this.#number = number;
    this.#context = context;
  }

  /** Starts the first worker, and resolves to what serves each bind. */
  async start(): Promise<string[]> {
    const descriptions = await this.#turns.add(() => this.replace());
    if (this.#isStopped()) return descriptions;
    this.#state = "watching";
    this.#pings = setInterval(() => {
      if (this.#turns.idle) this.change(() => {});
      // Another server may have let go of QUIC's port.
      this.#restartIfNeeded();
    }, PING_INTERVAL_MS);
    this.#restartIfNeeded();
    return descriptions;
  }

  /**
   * Runs `change` on the current worker, in its turn. Gives undefined if there is none, or if it
   * dies meanwhile: the next worker starts with the newest of everything. A ping comes first,
   * because a change has no deadline: loading a large archive may take minutes.
   */
  change<Result>(
    change: (worker: WorkerHandle) => Result | Promise<Result>,
  ): Promise<Result | undefined> {
    return this.#turns.add(() => {
      const worker = this.current;
      return worker?.ping().then(() => change(worker)).catch(() => undefined);
    });
  }

  /** Starts a worker, and only then lets the current one go. Call it from within `change`. */
  async replace(): Promise<string[]> {
    if (this.#state === "stopped") throw new Error("The server is stopping");
    const { config, controller } = this.#context;
    // QUIC's port cannot be shared. Until the old worker is gone, one without QUIC stands in.
    const number = this.#quicIsTaken() ? config.processes : this.#number;
    const leaving = () => this.#lose(worker);
    const worker: WorkerHandle = new WorkerHandle(config, number, { ...controller, leaving });
    this.#running.add(worker);
    worker.ended.then((how) => {
      this.#running.delete(worker);
      this.#pastFigures = sumSnapshots([this.#pastFigures, totalsOf(worker.lastSnapshot)]);
      if (worker === this.current) {
        log("error", `Worker process ${worker.pid} ${how}; starting another`);
      }
      this.#lose(worker);
    });
    const descriptions = await worker.start(this.#context.orderFor(number));
    if (this.#isStopped()) return descriptions;
    log("debug", `Worker process ${worker.pid} is serving`);
    this.#context.onStart();
    this.current?.stop();
    this.current = worker;
    return descriptions;
  }

  /** Ends the pause before the next start: what made workers die may have been fixed. */
  hurry(): void {
    this.#backoff.skip();
  }

  /** The figures of every worker that this slot has had. */
  async snapshot(withVisits: boolean): Promise<Snapshot> {
    await Promise.all([...this.#running].map((worker) => worker.takeSnapshot(withVisits)));
    const present = [...this.#running].map(({ lastSnapshot }) => lastSnapshot);
    return sumSnapshots([this.#pastFigures, ...present]);
  }

  async stop(order: StopOrder): Promise<void> {
    this.#state = "stopped";
    this.current = undefined;
    clearInterval(this.#pings);
    this.#backoff.skip();
    await Promise.all([...this.#running].map((worker) => worker.stop(order)));
  }

  #isStopped(): boolean {
    return this.#state === "stopped";
  }

  #quicIsTaken(): boolean {
    const { config } = this.#context;
    if (!usesDenoQuic(config)) return false;
    if ([...this.#running].some(({ number }) => number === 0)) return true;
    return this.#number === 0 && !!config.reusePort && quicPortIsBusy(config);
  }

  #needsWorker(): boolean {
    if (this.#isStopped()) return false;
    return !this.current || (this.current.number !== this.#number && !this.#quicIsTaken());
  }

  #lose(worker: WorkerHandle): void {
    if (worker === this.current) this.current = undefined;
    this.#restartIfNeeded();
  }

  async #restartIfNeeded(): Promise<void> {
    if (this.#state !== "watching") return;
    this.#state = "restarting";
    while (this.#needsWorker()) {
      await this.#backoff.pause();
      await this.#turns.add(async () => this.#needsWorker() && await this.replace())
        .catch((error) => this.#isStopped() || this.#context.onFailedStart(reasonOf(error)));
    }
    if (!this.#isStopped()) this.#state = "watching";
  }
}
