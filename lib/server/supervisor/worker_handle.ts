// A worker process, as its supervisor sees it.

import { selfCommand, WORKER_COMMAND } from "../../program/launch.ts";
import { statusKib } from "../../system/limits.ts";
import { Channel } from "../channel.ts";
import { v8FlagsFor, withoutMemoryLimit } from "../confinement/memory_limit.ts";
import { messageSender, readMessages } from "../pipe_channel.ts";
import type { ControllerApi, Snapshot, StartOrder, SupervisorApi, WorkerApi } from "../messages.ts";
import { NO_FIGURES } from "./snapshots.ts";
import type { ServerConfig } from "../config.ts";
import { releasesOf } from "../release_file.ts";

/** These may hold an origin's credentials. A worker gets local paths, and has no use for them. */
const SECRET_VARIABLES = [
  "KAWIPIKO_ARCHIVE",
  "KAWIPIKO_ARCHIVE_FOR",
  "AWS_ACCESS_KEY_ID",
  "AWS_SECRET_ACCESS_KEY",
  "AWS_SESSION_TOKEN",
];

/** How long past the shutdown timeout a worker may take before it is killed. */
const KILL_GRACE_MS = 5000;
/** A worker that takes longer to answer a ping hangs. */
const HUNG_SECONDS = 20;

/** A running worker process. Making one throws if the program cannot be run. */
export class WorkerHandle {
  readonly channel: Channel<WorkerApi>;
  readonly pid: number;
  /** Resolves when the process is gone, to how it ended, such as "was killed by SIGBUS". */
  readonly ended: Promise<string>;
  /** The releases that it could not open as it started. */
  readonly lost = new Set<number>();
  lastSnapshot: Snapshot = NO_FIGURES;
  readonly #process: Deno.ChildProcess;
  readonly #shutdownTimeout: number;
  #startedWith = new Set<number>();
  #serving = false;
  #hung = false;
  #stopped: Promise<void> | undefined;

  constructor(
    config: ServerConfig,
    readonly number: number,
    controller: ControllerApi,
    leaving: () => void,
  ) {
    this.#shutdownTimeout = config.shutdownTimeout;
    const { path, args, env } = selfCommand([WORKER_COMMAND], v8FlagsFor(config));
    for (const name of SECRET_VARIABLES) if (Deno.env.has(name)) env[name] = "";
    const command = new Deno.Command(path, {
      args,
      env,
      stdin: "piped",
      stdout: "piped",
    });
    const child = this.#process = withoutMemoryLimit(() => command.spawn());
    this.pid = child.pid;
    const api: SupervisorApi = {
      ...controller,
      reportLost: (id) => {
        if (!this.#serving) this.lost.add(id);
        controller.reportLost(id);
      },
      leaving,
    };
    this.channel = new Channel(api, messageSender(child.stdin));
    const reading = readMessages(child.stdout, (message) => this.channel.receive(message));
    this.ended = reading.catch(() => this.#kill()).then(async () => {
      const { signal, code } = await child.status;
      const cause = this.#hung ? `, after it gave no answer for ${HUNG_SECONDS} s` : "";
      const how = signal ? `was killed by ${signal}${cause}` : `exited with status ${code}`;
      this.channel.close(new Error(`Worker process ${child.pid} ${how}`));
      return how;
    });
  }

  /** Resolves once it serves. If it cannot, the process is gone before this rejects. */
  async start(order: StartOrder): Promise<string[]> {
    this.#startedWith = new Set(order.listings.flatMap(releasesOf).map(({ id }) => id));
    try {
      const descriptions = await this.channel.call("start", order);
      this.#serving = true;
      return descriptions;
    } catch (error) {
      await this.stop();
      throw error;
    }
  }

  /** Those of these releases that a worker that can open no more files does not have. */
  notStartedWith(ids: number[]): number[] {
    return ids.filter((id) => !this.#startedWith.has(id));
  }

  /** Resolves once every thread has answered. A worker that hangs is killed, and this rejects. */
  async ping(): Promise<void> {
    // Counted, not timed: a clock would blame the worker for a pause of the whole container.
    let seconds = 0;
    const timer = setInterval(() => {
      if (++seconds < HUNG_SECONDS) return;
      this.#hung = true;
      this.#kill();
    }, 1000);
    await this.channel.call("ping").finally(() => clearInterval(timer));
  }

  /** Brings `lastSnapshot` up to date, if the process can still be asked. */
  async takeSnapshot(): Promise<void> {
    if (!this.#serving) return;
    try {
      const snapshot = this.lastSnapshot = await this.channel.call("snapshot");
      // Under seccomp a worker cannot read its own.
      snapshot.residentBytes ||= statusKib(this.pid, "VmRSS") * 1024;
    } catch {
      // It has ended.
    }
  }

  /** Lets it finish its answers, and resolves when the process is gone. */
  stop(patienceMs = this.#shutdownTimeout): Promise<void> {
    return this.#stopped ??= (async () => {
      const timer = setTimeout(() => this.#kill(), patienceMs + KILL_GRACE_MS);
      if (this.#serving) await this.channel.call("stop", patienceMs).catch(() => {});
      await this.takeSnapshot();
      clearTimeout(timer);
      this.#kill();
      await this.ended;
    })();
  }

  #kill(): void {
    try {
      this.#process.kill("SIGKILL");
    } catch {
      // It has ended already.
    }
  }
}
