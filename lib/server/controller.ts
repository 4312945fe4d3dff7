// The top of a server. It joins origins, the catalog and certificates to the workers, and writes
// logs and metrics; requests never pass through it.

import { toByteString } from "../bytes.ts";
import { reasonOf } from "../errors.ts";
import { log } from "../log.ts";
import { openProcToOwner } from "../system/process_settings.ts";
import { type Address, type Endpoint, formatAddress } from "../transport/endpoint.ts";
import type { Fleet } from "./bucket/fleet.ts";
import { Catalog, type HostEvent } from "./catalog/catalog.ts";
import type { Offer, Origin } from "./catalog/origin.ts";
import { makeOrigins } from "./catalog/origins/origins.ts";
import { CertificateKeeper } from "./certificates/keeper.ts";
import {
  countsRequests,
  ENDPOINT_SCHEMES,
  type EndpointName,
  hasBind,
  isSupervised,
  type ServerConfig,
  worksAtEachLoad,
} from "./config.ts";
import { restrictProcess } from "./confinement/permissions.ts";
import { confineSupervisor, limitDescriptors } from "./confinement/stages.ts";
import type { CertificateChanges, ControllerApi, LiveState, Workers } from "./messages.ts";
import { AccessLogFile } from "./monitoring/access_log_file.ts";
import { reporter } from "./monitoring/report.ts";
import { SiteCounters } from "./monitoring/site_counters.ts";
import { PacedTask } from "./paced_task.ts";
import { localNetworkAddresses } from "./ports/local_network.ts";
import { Ports } from "./ports/ports.ts";
import { checkPlatform, checkWritable, nativeObstacle } from "./preflight.ts";
import { ServingProcess } from "./process/serving_process.ts";
import type { ServedSite } from "./publishing/messages.ts";
import type { PublishingSlot } from "./publishing/slot.ts";
import { Supervisor } from "./supervisor/supervisor.ts";

const SNAPSHOT_INTERVAL_MS = 1000;
const LOOK_INTERVAL_MS = 200;
const COLLECTION_PAUSE_MS = 200;

/** A running server. */
export class Controller {
  /** The URL of each endpoint, with its real port. */
  readonly urls: Partial<Record<EndpointName, string>> = {};
  /** The certificate chain that the server started with. */
  certificate: string | undefined;

  readonly #failure = Promise.withResolvers<Error>();
  /** Resolves, with the cause, if nothing serves any more and no worker can be started. */
  readonly failed: Promise<Error> = this.#failure.promise;

  #config: ServerConfig;
  readonly #workers: Workers;
  readonly #reloads = { ok: 0, failed: 0 };
  readonly #siteCounters = new SiteCounters();
  #ports: Ports | undefined;
  #fleet: Fleet | undefined;
  #keeper: CertificateKeeper | undefined;
  #catalog: Catalog | undefined;
  #origins: Origin[] = [];
  #accessLog: AccessLogFile | undefined;
  #metrics: Endpoint | undefined;
  #publishing: PublishingSlot | undefined;
  readonly #timers: ReturnType<typeof setInterval>[] = [];
  #state: "starting" | "cancelled" | "running" = "starting";
  /** Paced, since each round interrupts every thread. */
  readonly #visitCollection = new PacedTask(
    () => this.#workers.snapshot(true),
    COLLECTION_PAUSE_MS,
  );
  #stopping: Promise<void> | undefined;

  constructor(config: ServerConfig) {
    this.#config = config;
    const controller = this.#api();
    const giveUp = (reason: string) => this.#failure.resolve(new Error(reason));
    const usesNgtcp2 = hasBind(config, "bind-quic") && nativeObstacle(config, "bind-quic") === null;
    this.#workers = isSupervised(config, usesNgtcp2)
      ? new Supervisor({
        controller,
        giveUp,
        listings: () => this.#catalog!.listings(),
        suspend: (sockets) => this.#ports!.suspend(sockets),
      })
      : new ServingProcess({ controller, giveUp });
  }

  /** Resolves once every endpoint answers. After a failure, `stop` cleans up. */
  async start(): Promise<void> {
    checkPlatform(this.#config);
    if (this.#config.ownsProcess) openProcToOwner();
    const { descriptorLimit, accessLog, cpuProfile, heapProfile } = this.#config;
    if (descriptorLimit) limitDescriptors(descriptorLimit);
    for (const path of [cpuProfile, heapProfile]) if (path) checkWritable(path);
    if (accessLog) this.#accessLog = await AccessLogFile.open(accessLog.path);
    // Early, so that a busy port or a bad certificate is reported before a long build or download.
    const ports = this.#ports = new Ports(this.#config);
    const { binds, metricsAddress, publishAddress } = ports.addresses;
    const config = this.#config = { ...this.#config, binds };
    if (config.bucket) {
      this.#fleet = new (await import("./bucket/fleet.ts")).Fleet(config.bucket, config.stateDir);
      await this.#fleet.join();
    }
    const keeper = this.#keeper = new CertificateKeeper(config, this.#fleet);
    const live = await keeper.load();
    this.certificate = live.tls?.certificates.at(-1)?.cert;
    if (config.publish) await this.#preparePublishing();

    // A server with sites or certificates of its own is reached by their names.
    const isEverywhere = ({ name, address }: typeof binds[number]) =>
      name === "bind" && ["0.0.0.0", "::"].includes(address.hostname);
    const shared = config.sites || config.acme ? undefined : binds.find(isEverywhere);
    const localUrls = (shared ? localNetworkAddresses() : [])
      .map((hostname) => `http://${hostname}:${shared!.address.port}/`);

    const catalog = await this.#fillCatalog();
    const descriptions = await catalog.start(() => {
      const certificates = keeper.takeSiteCertificates();
      this.#publishing?.setCertificates(live, certificates);
      return this.#workers.start({
        config: { ...config, archives: {} },
        number: 0,
        live,
        certificates,
        listings: catalog.listings(),
      });
    });
    if (publishAddress) await this.#publishing!.listen(publishAddress);
    if (metricsAddress) await this.#serveMetrics(metricsAddress);
    if (countsRequests(config)) await this.#takeSnapshots();
    if (this.#workers instanceof Supervisor) await confineSupervisor(config);
    else if (config.ownsProcess) restrictProcess(config, true);
    this.#announce(descriptions);
    for (const url of localUrls) log("info", `Other devices on your network can open ${url}`);
    this.#state = "running";
    ports.predecessor?.confirm();
    // Until then the predecessor has visitors too, and would not follow a change that is made here.
    Promise.resolve(ports.predecessor?.retired()).then(() => this.#publishing?.releaseStore());
    keeper.start((...change) => this.#setLive(...change), this.#reloads);
    this.#fleet?.start();
    for (const origin of this.#origins) origin.follow?.();
    this.#timers.push(setInterval(() => {
      for (const origin of this.#origins) origin.look?.();
      catalog.look();
      ports.look();
    }, LOOK_INTERVAL_MS));
  }

  /** Makes a `start` that is still archiving `--sources`, or downloading, fail now. */
  cancelBuild(): void {
    if (this.#state === "starting") this.#state = "cancelled";
    for (const origin of this.#origins) origin.cancel?.();
  }

  /** Reopens the access log, and loads the certificates and archives again. Gives what failed. */
  async reload(): Promise<string[]> {
    if (this.#stopping || this.#state !== "running") return [];
    await this.#accessLog?.reopen().catch((error) => log("error", reasonOf(error)));
    const ofCertificates = await this.#keeper!.reload();
    const ofOrigins = (await Promise.all(this.#origins.map((each) => each.refresh?.() ?? [])))
      .flat();
    if (ofOrigins.length > 0) this.#reloads.failed++;
    return [...ofCertificates, ...ofOrigins, ...await this.#catalog!.reloadAll()];
  }

  /** Stops serving the files of releases that are no longer current. */
  async withdrawEarlier(): Promise<void> {
    await this.#catalog?.withdrawEarlier(
      this.#origins.flatMap((origin) => origin.withdrawEarlier?.() ?? []),
    );
  }

  /** Stops accepting, finishes the answers under way for at most so long, and frees everything. */
  stop(patienceMs = this.#config.shutdownTimeout): Promise<void> {
    return this.#stopping ??= (async () => {
      for (const timer of this.#timers) clearInterval(timer);
      this.cancelBuild();
      // Before the catalog, which a release that is going live still needs.
      if (this.#publishing) await this.#publishing.stop();
      // Together: a round of loading may be waiting for a worker that only a stop would end.
      const stopped = Promise.all([
        this.#keeper?.stop(),
        this.#catalog?.stop(),
        this.#workers.stop({ patienceMs, endingSockets: this.#ports?.unshared() ?? [] })
          // Only then, since they report their last visits as they stop.
          .then(() => this.#publishing?.close()),
        this.#metrics?.stop(),
      ]);
      // Now, so that a new server can start while this one finishes its answers.
      this.#ports?.close();
      await stopped;
      await this.#fleet?.stop();
      this.#catalog?.close();
      await Promise.all(this.#origins.map((origin) => origin.close?.()));
      await this.#accessLog?.close();
    })();
  }

  async #fillCatalog(): Promise<Catalog> {
    const catalog = this.#catalog = new Catalog(this.#config, {
      workers: this.#workers,
      reloads: this.#reloads,
      onHost: (...event) => this.#onHost(...event),
    });
    this.#origins = await makeOrigins(this.#config, catalog, this.#fleet);
    if (this.#state === "cancelled") this.cancelBuild();
    for (const origin of this.#origins) await origin.start();
    return catalog;
  }

  async #preparePublishing(): Promise<void> {
    const { PublishingSlot } = await import("./publishing/slot.ts");
    const filesOf = (host: string) => this.#origins.flatMap((each) => each.filesOf?.(host) ?? []);
    this.#publishing = new PublishingSlot(this.#config, {
      filesOf: (host) => Promise.resolve(filesOf(host)),
      settle: async (hosts) => {
        hosts.forEach(filesOf);
        if (this.#fleet) await Promise.all(hosts.map((host) => this.#fetchSite(host)));
        const aliases = this.#origins.flatMap((each) => each.aliasesOf?.(hosts) ?? []);
        return await this.#catalog!.settle([...hosts, ...aliases]);
      },
      list: () => Promise.resolve(this.#servedSites()),
      collectVisits: async () => {
        if (this.#config.publish!.countsVisits) await this.#visitCollection.run();
      },
    }, this.#fleet);
    await this.#publishing.recover();
  }

  async #fetchSite(host: string): Promise<void> {
    for (const origin of this.#origins) await origin.fetchSite?.(host);
  }

  #servedSites(): ServedSite[] {
    const certificateOf = this.#keeper!.certificateFacts();
    return this.#origins.flatMap((origin) => origin.sites?.() ?? []).map((site) => ({
      ...site,
      mayHaveLocks: this.#catalog!.mayHaveLocks(site.host),
      certificate: certificateOf(site.host),
    }));
  }

  #setLive(live: LiveState, certificates: CertificateChanges): Promise<string[]> {
    const refusals = this.#workers.setLive(live, certificates);
    this.#publishing?.setCertificates(live, certificates);
    return refusals;
  }

  #onHost(host: string, event: HostEvent, kind: Offer["kind"]): void {
    if (event === "removed") this.#siteCounters.forget(host);
    if (kind === "folder") this.#keeper!.noteSite(host, event);
  }

  #api(): ControllerApi {
    return {
      log,
      logAccess: (lines) => this.#accessLog?.write(lines),
      countSites: (all) => {
        for (const [host, counts] of all) {
          if (this.#catalog!.has(host)) this.#siteCounters.add(host, counts);
        }
      },
      countVisits: (report) =>
        this.#publishing?.countVisits(report.filter(([host]) => this.#catalog!.has(host))),
      loadPage: async (name) =>
        toByteString(await (await import("../program/pages.ts")).programPage(name)),
      reportLost: (id) => {
        this.#catalog!.reportLost(id);
        for (const origin of this.#origins) origin.noteLost?.(id);
      },
      fetchSite: (host) => this.#fetchSite(host),
      reviewSite: async (host) => {
        for (const origin of this.#origins) await origin.reviewSite?.(host);
        await this.#keeper!.settled();
      },
      confirmRoute: (route) =>
        this.#origins.find((each) => each.confirmRoute)!.confirmRoute!(route),
    };
  }

  async #serveMetrics(address: Address): Promise<void> {
    const { serveMetrics } = await import("./monitoring/metrics.ts");
    this.#metrics = serveMetrics(address, this.#config, async () => ({
      ...await this.#workers.snapshot(),
      reloads: this.#reloads,
      families: [
        ...this.#keeper!.metrics(),
        ...this.#origins.flatMap((origin) => origin.metrics?.() ?? []),
        ...this.#config.countsSites ? this.#siteCounters.metrics() : [],
      ],
      droppedLogLines: this.#accessLog?.droppedLines ?? 0,
    }));
    log("info", `Metrics are at http://${formatAddress(address)}/metrics`);
  }

  /** Collects the workers' figures, even without `--report`: they are all that a dead worker leaves. */
  async #takeSnapshots(): Promise<void> {
    const workers = this.#workers;
    const report = this.#config.report ? reporter(await workers.snapshot()) : () => {};
    this.#timers.push(setInterval(() => workers.snapshot().then(report), SNAPSHOT_INTERVAL_MS));
  }

  #announce(descriptions: string[]): void {
    const config = this.#config;
    if (hasBind(config, "bind-quic") && !config.site.altSvc) {
      log("warning", "Browsers will not find --bind-quic without --http3-alt-svc");
    }
    if ((config.publish || config.bucket) && worksAtEachLoad(config)) {
      log(
        "warning",
        `With ${
          config.bucket ? "a bucket" : "--publish-bind"
        }, --archive-inmem, --archive-preload and --index-* do not apply to the ` +
          "sites of --sites, since uploads could fill the memory; --archive-mmap does",
      );
    }
    config.binds.forEach(({ name, address }, i) => {
      const url = `${ENDPOINT_SCHEMES[name]}://${formatAddress(address)}/`;
      const description = descriptions[i] || "HTTP/3, once the other server lets go of the port";
      this.urls[name] ??= url;
      log("info", `Listening on ${url} (--${name}: ${description})`);
    });
  }
}
