// The main thread of a serving process: it opens the shared archives and looks after the threads.

import { initNgtcp2 } from "../../system/ngtcp2.ts";
import type { Certificate } from "../../transport/endpoint.ts";
import type { Narrow } from "../confinement/stages.ts";
import {
  applyCertificates,
  type CertificateChanges,
  type Changes,
  type ControllerApi,
  type LiveState,
  type LoadFailures,
  type Snapshot,
  type StartOrder,
  type StopOrder,
  type Workers,
} from "../messages.ts";
import { sumCounters } from "../monitoring/counters.ts";
import { endsWithin } from "../paced_task.ts";
import { ArchiveLeases } from "./archive_leases.ts";
import { RoomMaker } from "./room_maker.ts";
import type { ThreadHandle } from "./thread_handle.ts";
import { describeBinds, planThreads } from "./thread_plans.ts";
import { ThreadSlot } from "./thread_slot.ts";

/** How long a snapshot waits for the threads' counts by site. Late ones go into the next. */
const SITE_COUNTS_WAIT_MS = 500;

/** What a serving process needs of whoever runs it. */
export interface ProcessContext {
  controller: ControllerApi;
  narrow?: Narrow;
  /** A thread has failed and cannot be replaced, so only a new process would help. */
  giveUp(reason: string): void;
}

/** Serves in this process. */
export class ServingProcess implements Workers {
  readonly #context: ProcessContext;
  #number = 0;
  #archives: ArchiveLeases | undefined;
  #live!: LiveState;
  readonly #certificates = new Map<string, Certificate>();
  #countsSites = false;
  #slots: ThreadSlot[] = [];
  #stopping: Promise<void> | undefined;

  constructor(context: ProcessContext) {
    this.#context = context;
  }

  async start(order: StartOrder): Promise<string[]> {
    const { config } = order;
    const archives = this.#archives = new ArchiveLeases(config.archiveOptions);
    this.#number = order.number;
    this.#live = order.live;
    applyCertificates(this.#certificates, order.certificates);
    this.#countsSites = config.countsSites;
    const plans = planThreads(order);
    if (plans.some(({ stack }) => stack === "ngtcp2")) initNgtcp2();
    const room = new RoomMaker(config);
    const slots = this.#slots = plans.map((plan) =>
      new ThreadSlot(plan, {
        ...this.#context,
        archives,
        live: () => this.#live,
        certificates: () => [...this.#certificates],
        makeRoom: () => room.makeRoom(this.#slots),
      })
    );
    const prepared = Promise.all(slots.map((slot) => slot.prepare()));
    prepared.catch(() => {});
    try {
      // Otherwise the archives are indexed while the threads load.
      if (config.seccomp) await prepared;
      this.#context.narrow?.("indexing", plans);
      this.#openAtStart(order);
      await prepared;
      const served = await Promise.all(slots.map((slot) => slot.listen()));
      this.#context.narrow?.("serving", plans);
      for (const slot of slots) slot.keepAlive();
      return describeBinds(config, plans, served);
    } catch (error) {
      await this.stop({ patienceMs: 0, endingSockets: [] });
      throw error;
    }
  }

  /** A release that is not required may stay closed: the catalog hears of that, and says why. */
  #openAtStart({ listings, required }: StartOrder): void {
    const { failures } = this.#archives!.apply({ listings, removedHosts: [] });
    const lost = listings.flatMap(({ current }) =>
      current && current.id in failures ? current : []
    );
    for (const { id } of lost) this.#context.controller.reportLost(id);
    const fatal = lost.find(({ id, inFolder }) => required?.includes(id) ?? !inFolder);
    if (fatal) throw new Error(failures[fatal.id]);
  }

  async apply(changes: Changes): Promise<LoadFailures> {
    if (this.#stopping) return {};
    const archives = this.#archives!;
    const { applied, failures } = archives.apply(changes);
    await this.#onThreads((thread) =>
      thread.channel.call("apply", archives.lendTo(thread, applied))
    );
    return failures;
  }

  setLive(live: LiveState, certificates: CertificateChanges): Promise<string[]> {
    this.#live = live;
    applyCertificates(this.#certificates, certificates);
    return this.#onThreads(({ channel }) => channel.call("setLive", live, certificates));
  }

  /** Resolves once every thread has answered. */
  async ping(): Promise<void> {
    await this.#onThreads(({ channel }) => channel.call("ping"));
  }

  async snapshot(withVisits = false): Promise<Snapshot> {
    if (this.#countsSites || withVisits) await this.#collectSiteCounts(withVisits);
    const { user, system } = process.cpuUsage();
    return {
      counters: sumCounters(this.#slots.map(({ plan }) => new Float64Array(plan.counters))),
      cpuSeconds: (user + system) / 1e6,
      residentBytes: Deno.memoryUsage().rss,
    };
  }

  stop(order: StopOrder): Promise<void> {
    const number = this.#number;
    const suffixOf = (thread: number) =>
      number + thread === 0 ? "" : `.${number + 1}-${thread + 1}`;
    return this.#stopping ??= Promise.all(
      this.#slots.map((slot, i) => slot.stop(order, suffixOf(i))),
    ).then(() => this.#archives?.release(this.#archives));
  }

  async #collectSiteCounts(withVisits: boolean): Promise<void> {
    await endsWithin(
      SITE_COUNTS_WAIT_MS,
      this.#onThreads(({ channel }) => channel.call("sendSiteCounts", withVisits)),
    );
  }

  async #onThreads(change: (thread: ThreadHandle) => Promise<void>): Promise<string[]> {
    const refusals = await Promise.all(this.#slots.map((slot) => slot.change(change)));
    return [...new Set(refusals.flat())];
  }
}
