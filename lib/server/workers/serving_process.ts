// The main thread of a serving process: it opens the archives and looks after the threads.

import type { FileIdentity } from "../../cdb/shared_file.ts";
import { reasonOf } from "../../errors.ts";
import { sumCounters } from "../monitoring/counters.ts";
import { ArchiveLeases } from "./archive_leases.ts";
import { findInSupervisor } from "./open_files.ts";
import type { ControllerApi, LiveState, Snapshot, ThreadPlan } from "./protocol.ts";
import { RoomMaker } from "./room_maker.ts";
import type { ThreadHandle } from "./thread_handle.ts";
import { describeBinds, planThreads } from "./thread_plans.ts";
import { ThreadSlot } from "./thread_slot.ts";
import {
  type Holdings,
  type LoadFailures,
  sameFile,
  type StartOrder,
  type Workers,
} from "./worker_api.ts";

/** What a serving process needs of whoever runs it. */
export interface ProcessContext {
  controller: ControllerApi;
  /** Confines the process: when the threads have loaded their code, and again when they listen. */
  narrow?(stage: "indexing" | "serving", plans: ThreadPlan[]): void;
  /** A thread has failed and cannot be replaced, so only a new process would help. */
  giveUp(reason: string): void;
}

/** Serves in this process. */
export class ServingProcess implements Workers {
  readonly #context: ProcessContext;
  #number = 0;
  #archives: ArchiveLeases | undefined;
  #live!: LiveState;
  #slots: ThreadSlot[] = [];
  #stopping: Promise<void> | undefined;

  constructor(context: ProcessContext) {
    this.#context = context;
  }

  async start(order: StartOrder): Promise<string[]> {
    const { config } = order;
    const paths = [...new Set(Object.values(config.archives))];
    const archives = this.#archives = new ArchiveLeases(config.archives, config.archiveOptions);
    this.#number = order.number;
    this.#live = order.live;
    const plans = planThreads(order);
    const room = new RoomMaker(config);
    const slots = this.#slots = plans.map((plan) =>
      new ThreadSlot(plan, {
        ...this.#context,
        archives,
        live: () => this.#live,
        loadAll: () => this.load(paths),
        makeRoom: () => room.makeRoom(this.#slots),
      })
    );
    const prepared = Promise.all(slots.map((slot) => slot.prepare()));
    prepared.catch(() => {});
    try {
      // Otherwise the archives are indexed while the threads load.
      if (config.seccomp) await prepared;
      const detours = paths.map((path) =>
        order.inService[path] && findInSupervisor(path, order.inService[path])
      );
      this.#context.narrow?.("indexing", plans);
      paths.forEach((path, i) => openAtStart(archives, path, detours[i], order));
      await prepared;
      const served = await Promise.all(slots.map((slot) => slot.listen()));
      this.#context.narrow?.("serving", plans);
      for (const slot of slots) slot.keepAlive();
      return describeBinds(config, plans, served);
    } catch (error) {
      await this.stop();
      throw error;
    }
  }

  async load(paths: string[]): Promise<LoadFailures> {
    const failures: LoadFailures = {};
    for (const path of this.#stopping ? [] : paths) {
      try {
        this.#archives!.open(path);
      } catch (error) {
        failures[path] = reasonOf(error);
      }
    }
    const [refusal] = await this.#lendArchives();
    for (const path of refusal ? paths : []) failures[path] ??= refusal;
    return failures;
  }

  async withdraw(path: string, trusted: FileIdentity[]): Promise<void> {
    const held = this.#archives!.identities()[path];
    if (!held || trusted.some((identity) => sameFile(identity, held))) return;
    this.#archives!.withdraw(path);
    await this.#lendArchives();
  }

  setLive(live: LiveState): Promise<string[]> {
    this.#live = live;
    return this.#onThreads(({ channel }) => channel.call("setLive", live));
  }

  /** Resolves once every thread has answered. */
  async ping(): Promise<void> {
    await this.#onThreads(({ channel }) => channel.call("ping"));
  }

  holdings(): Holdings[] {
    return [this.#archives?.identities() ?? {}];
  }

  snapshot(): Promise<Snapshot> {
    const { user, system } = process.cpuUsage();
    return Promise.resolve({
      counters: sumCounters(this.#slots.map(({ plan }) => new Float64Array(plan.counters))),
      cpuSeconds: (user + system) / 1e6,
      residentBytes: Deno.memoryUsage().rss,
    });
  }

  stop(): Promise<void> {
    const number = this.#number;
    return this.#stopping ??= Promise.all(
      this.#slots.map((slot, i) => slot.stop(number + i === 0 ? "" : `.${number + 1}-${i + 1}`)),
    ).then(() => this.#archives?.release(this.#archives));
  }

  #lendArchives(): Promise<string[]> {
    return this.#onThreads((thread) =>
      thread.channel.call("setArchives", this.#archives!.lendTo(thread))
    );
  }

  async #onThreads(change: (thread: ThreadHandle) => Promise<void>): Promise<string[]> {
    const refusals = await Promise.all(this.#slots.map((slot) => slot.change(change)));
    return [...new Set(refusals.flat())];
  }
}

/** An archive that is not required may stay closed: the reloader sees that, and says why. */
function openAtStart(
  archives: ArchiveLeases,
  path: string,
  detour: string | undefined,
  { inService, required }: StartOrder,
): void {
  try {
    if (detour) archives.open(path, detour);
    // The supervisor may have closed that descriptor since, and reused its number.
    if (detour && sameFile(archives.identities()[path], inService[path])) return;
  } catch {
    // The path itself is left to try.
  }
  archives.withdraw(path);
  try {
    archives.open(path);
  } catch (error) {
    if (required.includes(path)) throw error;
  }
}
