// `--publish-bind`. It runs in a process of its own, which serves no visitor.

import { setTimeout as sleep } from "node:timers/promises";
import { reasonOf } from "../../errors.ts";
import { log } from "../../log.ts";
import type { VisitReport } from "../../site/visits/counts.ts";
import { canSharePorts } from "../../system/sockets/listening.ts";
import {
  type Address,
  type Certificate,
  formatAddress,
  type TlsMaterial,
} from "../../transport/endpoint.ts";
import { chooseEvictions } from "../../transport/eviction.ts";
import { Listener } from "../../transport/portable/listener.ts";
import { covers } from "../../host_patterns.ts";
import { TrustedProxies } from "../../trusted_proxies.ts";
import { isBucketUrl } from "../archive_url.ts";
import type { PublishConfig, ServerConfig } from "../config.ts";
import { isDnsName } from "../host_names.ts";
import { applyCertificates, type CertificateChanges, type LiveState } from "../messages.ts";
import { folderStore } from "../store/folder_store.ts";
import type { Store } from "../store/store.ts";
import { answer, type ApiContext, refuse } from "./api.ts";
import { ApiConnection } from "./connection.ts";
import { consolePage } from "./console_pages.ts";
import { Gatekeeper } from "./gatekeeper.ts";
import { buildLimitsFor, MOST_CONNECTIONS, REQUESTS } from "./limits.ts";
import type { Sites } from "./messages.ts";
import { MissingContents } from "./missing.ts";
import { Publisher } from "./publisher.ts";
import { notNow, Refusal } from "./refusal.ts";
import { RefusalRecorder } from "./refusal_recorder.ts";
import { Places } from "./shares.ts";
import { recoverAll, startUpkeep } from "./upkeep.ts";
import { VisitLog } from "./visit_log.ts";

/** How long the answer for a new site waits for its certificate, so that its URL works. */
const CERTIFICATE_WAIT_MS = 20_000;
const CERTIFICATE_POLL_MS = 100;
const EVICTION_PAUSE_MS = 100;
/** How long clients have to read their last answers when the server stops. */
const FAREWELL_MS = 1000;

/** A server's publishing. `PublishingApi` in `messages.ts` says what its methods do. */
export class PublishingEndpoint {
  readonly #config: ServerConfig;
  readonly #settings: PublishConfig;
  readonly #context: ApiContext;
  readonly #stopping = new AbortController();
  readonly #storeReleased = Promise.withResolvers<void>();
  readonly #bySite = new Map<string, Certificate>();
  readonly #requests = new Set<Promise<Response>>();
  #tls: TlsMaterial | undefined;
  #listener: Listener | undefined;
  #closed: Promise<void> | undefined;

  /** `shared` is the store, if that is in a bucket. */
  constructor(
    config: ServerConfig,
    sites: Sites,
    fetchTokens: () => Promise<string>,
    shared?: Store,
  ) {
    this.#config = config;
    const { tokens, limitBytes, keptReleases, countsVisits } = this.#settings = config.publish!;
    const { signal } = this.#stopping;
    const store = shared ?? folderStore(config.sites!, signal, keptReleases);
    const visits = countsVisits ? new VisitLog(store.visits) : null;
    const publisher = new Publisher(store, sites, visits, buildLimitsFor(limitBytes), signal);
    const silenceMs = config.timeouts.write;
    this.#context = {
      gatekeeper: new Gatekeeper(tokens, isBucketUrl(tokens) ? fetchTokens : undefined),
      publisher,
      missing: new MissingContents(publisher, silenceMs),
      requests: new Places(REQUESTS, "requests"),
      refusals: new RefusalRecorder(publisher),
      silenceMs,
      isTaken: (host) => Object.hasOwn(config.archives, host),
      urlOf: (host) => urlOf(host, config),
      obstaclesOf: (host, isNewSite) => this.#awaitCertificate(host, isNewSite),
    };
  }

  async recover(holdsStore: boolean): Promise<void> {
    const { publisher, gatekeeper } = this.#context;
    gatekeeper.refresh();
    // What is stored can be served and listed all the same.
    const complain = (error: unknown) =>
      log("error", `${reasonOf(error)}; uploads will be refused`);
    await publisher.switcher.releases.check().catch(complain);
    await recoverAll(publisher).catch((error) =>
      log("error", `Cannot tidy the published sites: ${reasonOf(error)}`)
    );
    if (!holdsStore) return;
    await new Promise<void>((held) =>
      publisher.switcher.releases.exclusively(() => {
        held();
        return this.#storeReleased.promise;
      }).catch(() => held())
    );
  }

  releaseStore(): void {
    this.#storeReleased.resolve();
  }

  setCertificates({ tls }: LiveState, changes: CertificateChanges): void {
    applyCertificates(this.#bySite, changes);
    this.#tls = tls && { ...tls, bySite: this.#bySite };
    try {
      if (this.#tls) this.#listener?.setTls(this.#tls);
    } catch (error) {
      log("error", `--publish-bind keeps its old certificates: ${reasonOf(error)}`);
    }
  }

  countVisits(report: VisitReport): void {
    this.#context.publisher.switcher.visits?.add(report);
  }

  listen(address: Address): void {
    const { timeouts, trustedProxies, acme } = this.#config;
    const { access } = this.#settings;
    const proxies = new TrustedProxies(trustedProxies);
    let connections = 0;
    let evicting: Promise<boolean> | undefined;
    // In rounds: finding the sockets is slow, and those of the last round take a moment to close.
    const makeRoom = () =>
      evicting ??= sleep(EVICTION_PAUSE_MS).then(() => {
        const { occupants, evict } = this.#listener!.takeCensus();
        const places = chooseEvictions(occupants, (peer) => proxies.has(peer));
        evict(places);
        evicting = undefined;
        return places.length > 0;
      });
    this.#listener = new Listener({
      address,
      // Nothing tells when a later request begins, so its head and the wait for it are one.
      timeouts: { ...timeouts, idle: timeouts.head },
      sharesPort: canSharePorts(),
      tls: access === "tls" ? { ...this.#tls!, alpnProtocols: ["http/1.1"] } : undefined,
      onConnection: (change) => {
        if ((connections += change) > MOST_CONNECTIONS && change > 0) makeRoom();
      },
      makeRoom,
      handle: (connection) => {
        const peer = connection.remoteAddr.hostname;
        const isWelcome = access !== "proxies" || proxies.has(peer);
        return new ApiConnection(connection, (request) => this.#answer(request, peer, isWelcome));
      },
    });
    startUpkeep(this.#context.publisher);
    const url = `${access === "tls" ? "https" : "http"}://${formatAddress(address)}`;
    log("info", `Publishing at ${url}/sites/HOST${access === "proxies" ? ", for proxies" : ""}`);
    log("info", `The console is at ${url}/`);
    const hasOwnName = acme?.domains.length || this.#config.certificates?.files.length;
    if (access === "tls" && acme && !hasOwnName && this.#bySite.size === 0) {
      log("warning", "No name has a certificate yet; for the first deploy, add --domain NAME");
    }
  }

  async stop(): Promise<void> {
    this.#stopping.abort(notNow("The server is stopping"));
    this.releaseStore();
    this.#closed = this.#listener?.stop();
    await Promise.all([...this.#requests, this.#context.publisher.switcher.drained()]);
  }

  async close(): Promise<void> {
    const timer = setTimeout(() => this.#listener?.abort(), FAREWELL_MS);
    await Promise.all([this.#closed, this.#context.publisher.switcher.visits?.save()]);
    clearTimeout(timer);
  }

  async #answer(request: Request, peer: string, isWelcome: boolean): Promise<Response> {
    if (!isWelcome) {
      return refuse(request, new Refusal(403, "Plain HTTP is taken only from a --trusted-proxy"));
    }
    const page = await consolePage(request);
    if (page) return page;
    const answering = answer(request, peer, this.#context);
    this.#requests.add(answering);
    return await answering.finally(() => this.#requests.delete(answering));
  }

  async #awaitCertificate(host: string, isNewSite: boolean): Promise<string[]> {
    if (!this.#config.acme?.followsSites || !isDnsName(host) || !host.includes(".")) return [];
    const deadline = performance.now() + (isNewSite ? CERTIFICATE_WAIT_MS : 0);
    const isCovered = () =>
      this.#bySite.has(host) || this.#tls?.certificates.some(({ names }) => covers(names, host));
    while (!isCovered()) {
      if (performance.now() >= deadline || this.#stopping.signal.aborted) {
        return [`${host} has no certificate yet; check that its DNS points to this server`];
      }
      await sleep(CERTIFICATE_POLL_MS);
    }
    return [];
  }
}

/** Where visitors find a host. A proxy in front is taken to serve HTTPS on the usual port. */
function urlOf(host: string, { binds, trustedProxies }: ServerConfig): string {
  const secure = binds.find(({ name }) => name !== "bind" && name !== "bind-2");
  const isProxied = trustedProxies.length > 0;
  const scheme = secure || isProxied ? "https" : "http";
  const port = isProxied || /:\d+$/.test(host) ? "" : `:${(secure ?? binds[0]).address.port}`;
  const url = `${scheme}://${host}${port}/`;
  return URL.parse(url)?.href ?? url;
}
