// A worker process, as its supervisor sees it.

import { WORKER_COMMAND } from "../../program/launch.ts";
import { statusKib } from "../../system/limits.ts";
import { type ServerConfig, socketsOf } from "../config.ts";
import { v8FlagsFor } from "../confinement/memory_limit.ts";
import type { Snapshot, StartOrder, StopOrder, SupervisorApi, WorkerApi } from "../messages.ts";
import { releasesOf } from "../release_file.ts";
import { ChildHandle } from "./child_handle.ts";
import { NO_FIGURES } from "./snapshots.ts";

/** How long past the shutdown timeout a worker may take before it is killed. */
const KILL_GRACE_MS = 5000;

/** A running worker process. It inherits the sockets of its configuration. */
export class WorkerHandle extends ChildHandle<WorkerApi> {
  /** The releases that it could not open as it started. */
  readonly lost = new Set<number>();
  lastSnapshot: Snapshot = NO_FIGURES;
  readonly #config: ServerConfig;
  #startedWith = new Set<number>();
  #serving = false;
  #stopped: Promise<void> | undefined;

  constructor(config: ServerConfig, readonly number: number, supervisor: SupervisorApi) {
    const reportLost = (id: number) => {
      if (!this.#serving) this.lost.add(id);
      supervisor.reportLost(id);
    };
    super({
      title: "Worker process",
      command: WORKER_COMMAND,
      v8Flags: v8FlagsFor(config),
      sockets: socketsOf(config.binds),
      api: { ...supervisor, reportLost },
    });
    this.#config = config;
  }

  /** Resolves once it serves. If it cannot, the process is gone before this rejects. */
  async start(order: StartOrder): Promise<string[]> {
    this.#startedWith = new Set(order.listings.flatMap(releasesOf).map(({ id }) => id));
    try {
      const descriptions = await this.channel.call("start", { ...order, config: this.#config });
      this.#serving = true;
      return descriptions;
    } catch (error) {
      await this.stop();
      throw error;
    }
  }

  /** Which of the releases `ids` the worker lacks, if it can open no more files. */
  notStartedWith(ids: number[]): number[] {
    return ids.filter((id) => !this.#startedWith.has(id));
  }

  /** Brings `lastSnapshot` up to date, if the process can still be asked. */
  async takeSnapshot(withVisits = false): Promise<void> {
    if (!this.#serving) return;
    try {
      const snapshot = this.lastSnapshot = await this.channel.call("snapshot", withVisits);
      // Under seccomp a worker cannot read its own.
      snapshot.residentBytes ||= statusKib(this.pid, "VmRSS") * 1024;
    } catch {
      // It has ended.
    }
  }

  /** Lets it finish its answers, and resolves when the process is gone. */
  stop(
    order: StopOrder = { patienceMs: this.#config.shutdownTimeout, endingSockets: [] },
  ): Promise<void> {
    return this.#stopped ??= (async () => {
      const timer = setTimeout(() => this.kill(), order.patienceMs + KILL_GRACE_MS);
      if (this.#serving) await this.channel.call("stop", order).catch(() => {});
      await this.takeSnapshot();
      clearTimeout(timer);
      this.kill();
      await this.ended;
    })();
  }
}
