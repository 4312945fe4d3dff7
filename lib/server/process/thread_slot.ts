// One serving thread of a process, and those that replace it.

import { cannot, quote, reasonOf } from "../../errors.ts";
import { log } from "../../log.ts";
import { Doorbell } from "../../system/sockets/doorbell.ts";
import { Backoff, HOPELESS_STARTS } from "../backoff.ts";
import { replacesThreads } from "../config.ts";
import type {
  CertificateChanges,
  ControllerApi,
  LiveState,
  StopOrder,
  ThreadPlan,
} from "../messages.ts";
import { Counter } from "../monitoring/counters.ts";
import type { ArchiveLeases } from "./archive_leases.ts";
import { ThreadHandle } from "./thread_handle.ts";

/** What a slot needs of its process. */
export interface ThreadContext {
  controller: ControllerApi;
  archives: ArchiveLeases;
  live(): LiveState;
  certificates(): CertificateChanges;
  /** Closes connections, since the descriptors have run out. Resolves to whether it found any. */
  makeRoom(): Promise<boolean>;
  /** The thread has failed, and no other can take its place in this process. */
  giveUp(reason: string): void;
}

/** Keeps a thread serving one plan. */
export class ThreadSlot {
  readonly #context: ThreadContext;
  readonly #backoff = new Backoff();
  readonly #doorbell: Doorbell | null;
  #thread: ThreadHandle;
  #listening = false;
  #stopping = false;

  constructor(readonly plan: ThreadPlan, context: ThreadContext) {
    this.#context = context;
    this.#doorbell = plan.stack !== "deno" ? new Doorbell() : null;
    this.#thread = this.#newThread();
  }

  /** Has the thread load its code. */
  prepare(): Promise<void> {
    return this.#thread.prepare(this.plan);
  }

  /** Has the thread serve, and resolves to what serves each of the plan's binds. */
  listen(): Promise<string[]> {
    const { archives, live, certificates } = this.#context;
    this.#listening = true;
    return this.#thread.channel.call(
      "listen",
      archives.lendTo(this.#thread),
      live(),
      certificates(),
    );
  }

  /**
   * Runs `change` on the thread, and resolves to its refusals. A thread that is not serving, or
   * dies meanwhile, refuses nothing: the next one starts with the newest of everything.
   */
  async change(change: (thread: ThreadHandle) => Promise<void>): Promise<string[]> {
    const thread = this.#thread;
    if (!this.#listening || this.#stopping) return [];
    return await change(thread).then(() => [], (error) => thread.ended ? [] : [reasonOf(error)]);
  }

  /** From now on, replaces the thread whenever it fails. */
  async keepAlive(): Promise<void> {
    let failedStarts = 0;
    for (let cause = await this.#thread.died; !this.#stopping;) {
      const reason = `A serving thread failed: ${cause.message}`;
      if (!replacesThreads(this.plan.config)) return this.#context.giveUp(reason);
      if (failedStarts === HOPELESS_STARTS) this.#context.giveUp(reason);
      if (failedStarts <= 1) log("error", `${reason}; starting another`);
      this.#listening = false;
      new Float64Array(this.plan.counters)[Counter.CONNECTIONS_OPEN] = 0;
      await this.#backoff.pause();
      this.#context.archives.release(this.#thread);
      if (this.#stopping) return;
      try {
        await this.#restart();
        failedStarts = 0;
        cause = await this.#thread.died;
      } catch (error) {
        this.#thread.terminate();
        failedStarts++;
        cause = error as Error;
      }
    }
  }

  /** Finishes the answers under way. `profileSuffix` goes into the names of the profiles. */
  async stop(order: StopOrder, profileSuffix: string): Promise<void> {
    const { config } = this.plan;
    const thread = this.#thread;
    this.#stopping = true;
    this.#backoff.skip();
    const profiles = this.#listening
      ? await thread.channel.call("stop", order).catch(() => null)
      : null;
    thread.terminate();
    this.#doorbell?.close();
    this.#context.archives.release(thread);
    await writeProfile(config.cpuProfile, profileSuffix, profiles?.cpu);
    await writeProfile(config.heapProfile, profileSuffix, profiles?.heap);
  }

  #newThread(): ThreadHandle {
    const { controller, archives, makeRoom } = this.#context;
    const thread: ThreadHandle = new ThreadHandle({
      ...controller,
      makeRoom,
      release: (id) => archives.release(thread, id),
    }, this.#doorbell);
    return thread;
  }

  async #restart(): Promise<void> {
    this.#thread = this.#newThread();
    await this.prepare();
    await this.listen();
  }
}

/** The suffix goes before the extension, by which DevTools knows the file. */
async function writeProfile(path: string | undefined, suffix: string, json: string | undefined) {
  if (!path || !json) return;
  const target = path.replace(/(\.\w+)?$/, `${suffix}$1`);
  await Deno.writeTextFile(target, json).catch((error) =>
    log("error", cannot(`write profile ${quote(target)}`, error).message)
  );
}
