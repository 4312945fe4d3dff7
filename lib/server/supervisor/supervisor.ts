// Worker processes: started, told what to do, and replaced when they die.

import { reasonOf } from "../../errors.ts";
import { log } from "../../log.ts";
import type { Certificate } from "../../transport/endpoint.ts";
import { HOPELESS_STARTS } from "../backoff.ts";
import { isSealed, shareOf, socketsOf } from "../config.ts";
import {
  applyCertificates,
  type CertificateChanges,
  type Changes,
  type ControllerApi,
  type Listing,
  type LiveState,
  type LoadFailures,
  type Snapshot,
  type StartOrder,
  type StopOrder,
  type Workers,
} from "../messages.ts";
import { releasesOf } from "../release_file.ts";
import { sumSnapshots } from "./snapshots.ts";
import type { WorkerHandle } from "./worker_handle.ts";
import { WorkerSlot } from "./worker_slot.ts";

/** What a supervisor needs of the controller. */
export interface SupervisorContext {
  controller: ControllerApi;
  /** What a worker that starts now should serve. */
  listings(): Listing[];
  /** These sockets have no worker, and none can be started for them, while others serve. */
  suspend(sockets: number[]): void;
  /** No worker is running, and none can be started. */
  giveUp(reason: string): void;
}

/**
 * Serves through worker processes. Under seccomp a worker cannot open sockets, and a sealed one
 * cannot open files either. Where a change needs that, a new worker takes over from it.
 */
export class Supervisor implements Workers {
  readonly #context: SupervisorContext;
  #order!: StartOrder;
  #slots: WorkerSlot[] = [];
  readonly #certificates = new Map<string, Certificate>();
  #hasStarted = false;
  /** Since a worker last ran. */
  #failedStarts = 0;
  #lastFailure = "";

  constructor(context: SupervisorContext) {
    this.#context = context;
  }

  async start(order: StartOrder): Promise<string[]> {
    const { config } = order;
    this.#order = { ...order, certificates: [], listings: [] };
    applyCertificates(this.#certificates, order.certificates);
    this.#slots = Array.from({ length: config.processes }, (_, number) => {
      const binds = shareOf(config.binds, number, config.processes);
      return new WorkerSlot(number, {
        config: { ...config, binds },
        controller: this.#context.controller,
        orderFor: (number) => this.#orderFor(number),
        onStart: () => {
          this.#failedStarts = 0;
          this.#lastFailure = "";
        },
        onFailedStart: (reason) => {
          const isUnserved = !this.#slots[number].current && this.#running().length > 0;
          if (isUnserved) this.#context.suspend(socketsOf(binds));
          this.#noteFailedStart(reason);
        },
      });
    });
    const [descriptions] = await Promise.all(this.#slots.map((slot) => slot.start()));
    this.#hasStarted = true;
    return descriptions;
  }

  /** A worker may start without a site, rather than leave the others down too, if nobody has it. */
  #orderFor(number: number): StartOrder {
    const listings = this.#context.listings();
    const running = this.#running();
    const required = listings.flatMap(({ current }) =>
      current?.isShared && running.some(({ lost }) => !lost.has(current.id)) ? [current.id] : []
    );
    const certificates = [...this.#certificates];
    return { ...this.#order, number, listings, certificates, ...this.#hasStarted && { required } };
  }

  #running(): WorkerHandle[] {
    return this.#slots.flatMap(({ current }) => current ?? []);
  }

  #noteFailedStart(reason: string): void {
    if (reason !== this.#lastFailure) log("error", reason);
    this.#lastFailure = reason;
    const hopeless = HOPELESS_STARTS * this.#slots.length;
    if (this.#running().length === 0 && ++this.#failedStarts === hopeless) {
      this.#context.giveUp(`No worker process is running, and none can be started: ${reason}`);
    }
  }

  async apply(changes: Changes): Promise<LoadFailures> {
    const ids = changes.listings.flatMap(releasesOf).map(({ id }) => id);
    const applyTo = async (slot: WorkerSlot, worker: WorkerHandle): Promise<LoadFailures> => {
      const unopened = isSealed(this.#order.config) ? worker.notStartedWith(ids) : [];
      if (unopened.length === 0) return await worker.channel.call("apply", changes);
      return await slot.replace().then(
        () => ({}),
        async (error) => {
          // It stays, and must still hear of the hosts that are now out of service.
          await worker.channel.call("apply", changes);
          return Object.fromEntries(unopened.map((id) => [id, reasonOf(error)]));
        },
      );
    };
    for (const slot of this.#slots) slot.hurry();
    const failures = await Promise.all(
      this.#slots.map((slot) => slot.change((worker) => applyTo(slot, worker))),
    );
    return Object.assign({}, ...failures);
  }

  async setLive(live: LiveState, certificates: CertificateChanges): Promise<string[]> {
    this.#order = { ...this.#order, live };
    applyCertificates(this.#certificates, certificates);
    const refusals = await Promise.all(
      this.#slots.map((slot) =>
        slot.change(async ({ channel }) => {
          const refusals = await channel.call("setLive", this.#order.live, certificates);
          if (refusals.length === 0 || !this.#order.config.seccomp) return refusals;
          return await slot.replace().then(() => [], (error) => [reasonOf(error)]);
        })
      ),
    );
    return [...new Set(refusals.flatMap((sentences) => sentences ?? []))];
  }

  async snapshot(withVisits = false): Promise<Snapshot> {
    return sumSnapshots(await Promise.all(this.#slots.map((slot) => slot.snapshot(withVisits))));
  }

  async stop(order: StopOrder): Promise<void> {
    await Promise.all(this.#slots.map((slot) => slot.stop(order)));
  }
}
