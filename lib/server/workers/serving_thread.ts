// A thread that serves some endpoints.

import type { Archive } from "../../archive/reader.ts";
import { attachArchive } from "../../archive/shared_archive.ts";
import { fromByteString } from "../../bytes.ts";
import type { Endpoint } from "../../transport/endpoint.ts";
import type { Census, Occupant } from "../../transport/eviction.ts";
import type { Mail } from "../../transport/native/driver.ts";
import { cannot, quote } from "../../errors.ts";
import { setLogSink } from "../../log.ts";
import type { ParentPort } from "../../program/launch.ts";
import type { Observer } from "../../site/observer.ts";
import { hasLibc } from "../../system/libc.ts";
import { openSocketCalls } from "../../system/sockets/calls.ts";
import { Front } from "../gate/front.ts";
import { accessLogger } from "../monitoring/access_log.ts";
import { Channel } from "./channel.ts";
import { countsRequests } from "../config.ts";
import { countConnection, countingObserver } from "../monitoring/counters.ts";
import { prepareEndpoints, type StartEndpoints } from "./endpoints.ts";
import type {
  Leases,
  LiveState,
  Profiles,
  ThreadApi,
  ThreadParentApi,
  ThreadPlan,
} from "./protocol.ts";
import { warmUpNodeModules } from "./warm_up.ts";

const ABORT_GRACE_MS = 1000;

/** The thread's entry. */
export function runThread(port: ParentPort): void {
  const { parent } = new ServingThread(port);
  setLogSink((level, message) => parent.tell("log", level, message));
}

class ServingThread implements ThreadApi {
  readonly parent: Channel<ThreadParentApi>;
  #plan!: ThreadPlan;
  #mail!: Mail;
  #received = 0;
  #front!: Front;
  /** As JSON, the TLS material that the endpoints have. */
  #tlsInUse: string | undefined;
  #startEndpoints!: StartEndpoints;
  #endpoints: Endpoint[] = [];
  #censuses: Census[] = [];
  /** The archives that are not released yet, by lease. */
  readonly #attached = new Map<number, Archive>();
  #flushAccessLog: (() => void) | undefined;
  #endProfiles: (() => Promise<Profiles>) | undefined;

  constructor(port: ParentPort) {
    this.parent = new Channel(this, (message) => port.postMessage(message));
    port.onmessage = (event) => {
      this.#received++;
      this.parent.receive(event.data);
    };
  }

  async prepare(plan: ThreadPlan, posted: Int32Array, doorbell: number): Promise<void> {
    this.#mail = { doorbell, isWaiting: () => Atomics.load(posted, 0) > this.#received };
    const { config } = this.#plan = plan;
    if (config.seccomp) warmUpNodeModules();
    if (hasLibc()) openSocketCalls();
    this.#startEndpoints = await prepareEndpoints(plan);
    this.#front = new Front(config, {
      ...config.site,
      loadProgramPage: async (name) => fromByteString(await this.parent.call("loadPage", name)),
    }, this.#makeObserver(new Float64Array(plan.counters)));
    if (config.cpuProfile || config.heapProfile) {
      this.#endProfiles = await (await import("../monitoring/profiler.ts")).startProfiles(config);
    }
  }

  listen(leases: Leases, live: LiveState): string[] {
    const counters = new Float64Array(this.#plan.counters);
    this.setArchives(leases);
    this.setLive(live);
    const { endpoints, descriptions } = this.#startEndpoints({
      site: this.#front.site,
      observer: this.#front.observer,
      tls: live.tls,
      mail: this.#mail,
      onConnection: (change) => countConnection(counters, change),
      makeRoom: () => this.parent.call("makeRoom").catch(() => false),
    });
    this.#endpoints = endpoints;
    return descriptions;
  }

  #makeObserver(counters: Float64Array): Observer | undefined {
    const { config } = this.#plan;
    const count = countsRequests(config) ? countingObserver(counters) : undefined;
    if (!config.accessLog) return count;
    const { observer: record, flush } = accessLogger(
      config.accessLog.format,
      (lines) => this.parent.tell("logAccess", lines),
    );
    this.#flushAccessLog = flush;
    if (!count) return record;
    return (request) => {
      const finishers = [count(request), record(request)];
      return (answer, bodyBytes) => finishers.forEach((finish) => finish(answer, bodyBytes));
    };
  }

  setArchives(leases: Leases): void {
    const hostArchives = new Map<string, Archive | null>();
    try {
      for (const [host, lease] of Object.entries(leases)) {
        hostArchives.set(host, lease && this.#attach(lease));
      }
    } catch (error) {
      for (const archive of hostArchives.values()) archive?.source.release();
      for (const lease of Object.values(leases)) {
        if (lease && !this.#attached.has(lease.id)) this.parent.tell("release", lease.id);
      }
      throw error;
    }
    const archive = hostArchives.get("");
    hostArchives.delete("");
    this.#front.site.setArchives({ archive, hostArchives });
  }

  /** A reader that the caller holds once. */
  #attach({ id, archive: shared }: NonNullable<Leases[string]>): Archive {
    const known = this.#attached.get(id);
    known?.source.retain();
    if (known) return known;
    try {
      const archive = attachArchive(shared);
      this.#attached.set(id, archive);
      archive.source.onClosed = () => {
        this.#attached.delete(id);
        this.parent.tell("release", id);
      };
      return archive;
    } catch (error) {
      throw cannot(`open archive ${quote(shared.file.path)}`, error);
    }
  }

  setLive(live: LiveState): void {
    this.#front.setLive(live);
    const tls = JSON.stringify(live.tls);
    if (!live.tls || tls === this.#tlsInUse) return;
    for (const endpoint of this.#endpoints) endpoint.setTls?.(live.tls);
    this.#tlsInUse = tls;
  }

  takeCensus(): Occupant[][] {
    this.#censuses = this.#endpoints.flatMap((endpoint) => endpoint.takeCensus?.() ?? []);
    return this.#censuses.map(({ occupants }) => occupants);
  }

  evict(places: number[][]): void {
    this.#censuses.splice(0).forEach(({ evict }, i) => evict(places[i]));
  }

  ping(): void {}

  async stop(): Promise<Profiles> {
    const stopped = Promise.all(this.#endpoints.map((endpoint) => endpoint.stop()));
    const stopsWithin = (milliseconds: number) =>
      Promise.race([stopped, new Promise((resolve) => setTimeout(resolve, milliseconds))]);
    if (!await stopsWithin(this.#plan.config.shutdownTimeout)) {
      this.parent.tell("log", "warning", "The shutdown timeout has passed: cutting connections");
      for (const endpoint of this.#endpoints) endpoint.abort();
      // Their writes point into archives that are unmapped once this thread has answered.
      await stopsWithin(ABORT_GRACE_MS);
    }
    this.#flushAccessLog?.();
    return await this.#endProfiles?.() ?? {};
  }
}
