// A thread that serves some endpoints.

import { fromByteString } from "../../bytes.ts";
import { setLogSink } from "../../log.ts";
import type { ParentPort } from "../../program/launch.ts";
import type { Observer } from "../../site/answer.ts";
import { fitDecodersInto } from "../../site/bodies/decoder_budget.ts";
import { FleetLag } from "../../site/fleet_lag.ts";
import type { Route } from "../../site/preview/confirmation.ts";
import type { SiteRequest } from "../../site/request.ts";
import { openCachedReads } from "../../system/cached_reads.ts";
import { opensByLibc } from "../../system/files.ts";
import { hasLibc } from "../../system/libc.ts";
import { openSocketCalls } from "../../system/sockets/calls.ts";
import type { Certificate, Endpoint, TlsMaterial } from "../../transport/endpoint.ts";
import type { Census, Occupant } from "../../transport/eviction.ts";
import type { Mail } from "../../transport/native/turns.ts";
import { Channel } from "../channel.ts";
import { countsRequests } from "../config.ts";
import { warmUpNodeModules } from "../confinement/permissions.ts";
import {
  applyCertificates,
  type CertificateChanges,
  type LentChanges,
  type LiveState,
  type Profiles,
  type StopOrder,
  type ThreadApi,
  type ThreadParentApi,
  type ThreadPlan,
} from "../messages.ts";
import { accessLogger } from "../monitoring/access_log.ts";
import { countConnection, countingObserver } from "../monitoring/counters.ts";
import { SiteCounters } from "../monitoring/site_counters.ts";
import { descriptorsForArchives } from "../release_file.ts";
import type { StartEndpoints } from "./endpoint_context.ts";
import { Front } from "./gate/front.ts";
import { OpenReleases } from "./lazy_release.ts";
import { ThreadCatalog } from "./thread_catalog.ts";

const ABORT_GRACE_MS = 1000;
/** How many releases a thread keeps open, and all threads together: Linux allows 65,530 mappings. */
const MOST_OPEN = { BY_THREAD: 4096, BY_PROCESS: 32768 } as const;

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
  #opened!: OpenReleases;
  #catalog!: ThreadCatalog;
  readonly #certificates = new Map<string, Certificate>();
  readonly #siteCounters = new SiteCounters();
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
    if (hasLibc()) openCachedReads();
    opensByLibc();
    fitDecodersInto(plan.memoryMib);
    this.#startEndpoints = await prepareEndpoints(plan);
    this.#front = new Front(config, {
      ...config.site,
      loadProgramPage: async (name) => fromByteString(await this.parent.call("loadPage", name)),
      lag: config.bucket && new FleetLag((host) => this.parent.call("reviewSite", host)),
    }, this.#makeObserver(new Float64Array(plan.counters)));
    this.#makeCatalog();
    if (config.publish?.countsVisits) {
      const { VisitCounter } = await import("../../site/visits/visit_counter.ts");
      this.#front.site.visits = new VisitCounter();
    }
    if (config.sources !== undefined && config.watch) {
      const { Preview } = await import("../../site/preview/preview.ts");
      const { BODIES_ON_DISK } = await import("./linked_bodies.ts");
      const confirm = (route: Route) => this.parent.call("confirmRoute", route);
      this.#front.site.preview = new Preview(confirm, BODIES_ON_DISK);
    }
    if (config.cpuProfile || config.heapProfile) {
      this.#endProfiles = await (await import("../monitoring/profiler.ts")).startProfiles(config);
    }
  }

  #makeCatalog(): void {
    const { config: { archiveOptions }, threadCount } = this.#plan;
    const { site } = this.#front;
    this.#opened = new OpenReleases({
      site,
      maps: archiveOptions.mode === "mmap",
      mostOpen: Math.min(MOST_OPEN.BY_THREAD, MOST_OPEN.BY_PROCESS / threadCount),
      mostDescriptors: Math.max(2, descriptorsForArchives() / threadCount),
      reportLost: (id) => this.parent.tell("reportLost", id),
      makeRoom: () => this.parent.tell("makeRoom"),
    });
    this.#catalog = new ThreadCatalog(
      site,
      this.#opened,
      (id) => this.parent.tell("release", id),
      (host) => this.parent.call("fetchSite", host),
    );
  }

  listen(catalog: LentChanges, live: LiveState, certificates: CertificateChanges): string[] {
    const counters = new Float64Array(this.#plan.counters);
    this.apply(catalog);
    this.setLive(live, certificates);
    const { endpoints, descriptions } = this.#startEndpoints({
      site: this.#front.site,
      observer: this.#front.observer,
      tls: this.#materialOf(live),
      mail: this.#mail,
      onConnection: (change) => countConnection(counters, change),
      makeRoom: () => this.parent.call("makeRoom").catch(() => false),
    });
    this.#endpoints = endpoints;
    for (const fatal of ["error", "unhandledrejection"]) {
      addEventListener(fatal, () => this.#opened.closeAll());
    }
    return descriptions;
  }

  #makeObserver(counters: Float64Array): Observer | undefined {
    const { config } = this.#plan;
    const observers = countsRequests(config) ? [countingObserver(counters)] : [];
    if (config.countsSites) {
      const hostOf = (request: SiteRequest) => this.#front.site.hostOf(request)?.name;
      observers.push(this.#siteCounters.observer(hostOf));
    }
    if (config.accessLog) {
      const send = (lines: string) => this.parent.tell("logAccess", lines);
      const { observer, flush } = accessLogger(config.accessLog.format, send);
      this.#flushAccessLog = flush;
      observers.push(observer);
    }
    if (observers.length <= 1) return observers[0];
    return (request) => {
      const finishers = observers.map((observer) => observer(request));
      return (answer, bodyBytes) => finishers.forEach((finish) => finish(answer, bodyBytes));
    };
  }

  apply(changes: LentChanges): void {
    this.#catalog.apply(changes);
  }

  setLive(live: LiveState, certificates: CertificateChanges): void {
    applyCertificates(this.#certificates, certificates);
    const material = this.#materialOf(live);
    this.#front.setLive({ ...live, tls: material });
    const tls = JSON.stringify(live.tls);
    if (!material || (tls === this.#tlsInUse && certificates.length === 0)) return;
    this.#tlsInUse = undefined;
    for (const endpoint of this.#endpoints) endpoint.setTls?.(material);
    this.#tlsInUse = tls;
  }

  #materialOf({ tls }: LiveState): TlsMaterial | undefined {
    return tls && this.#plan.config.acme?.followsSites
      ? { ...tls, bySite: this.#certificates }
      : tls;
  }

  sendSiteCounts(withVisits: boolean): void {
    const visits = withVisits ? this.#front.site.visits?.take() : undefined;
    if (visits?.length) this.parent.tell("countVisits", visits);
    const counts = this.#siteCounters.take();
    if (counts.length > 0) this.parent.tell("countSites", counts);
  }

  takeCensus(): Occupant[][] {
    this.#censuses = this.#endpoints.flatMap((endpoint) => endpoint.takeCensus?.() ?? []);
    return this.#censuses.map(({ occupants }) => occupants);
  }

  evict(places: number[][]): void {
    this.#censuses.splice(0).forEach(({ evict }, i) => evict(places[i]));
  }

  ping(): void {}

  async stop({ patienceMs, endingSockets }: StopOrder): Promise<Profiles> {
    const stopped = Promise.all(this.#endpoints.map((endpoint) => endpoint.stop(endingSockets)));
    const stopsWithin = (milliseconds: number) =>
      Promise.race([stopped, new Promise((resolve) => setTimeout(resolve, milliseconds))]);
    if (!await stopsWithin(patienceMs)) {
      this.parent.tell("log", "warning", "The shutdown timeout has passed: cutting connections");
      for (const endpoint of this.#endpoints) endpoint.abort();
      // Their writes point into archives that are unmapped once this thread has answered.
      await stopsWithin(ABORT_GRACE_MS);
    }
    this.#opened.closeAll();
    this.#flushAccessLog?.();
    this.sendSiteCounts(true);
    return await this.#endProfiles?.() ?? {};
  }
}

/** Loads what a thread's endpoints need. A stack's code is loaded only by the threads that run it. */
export async function prepareEndpoints(
  { config, binds, stack }: ThreadPlan,
): Promise<StartEndpoints> {
  const { prepare } =
    await (stack === "native"
      ? import("./native_endpoints.ts")
      : stack === "ngtcp2"
      ? import("./quic_endpoints.ts")
      : import("./deno_endpoints.ts"));
  return await prepare(config, binds.map((i) => config.binds[i]));
}
