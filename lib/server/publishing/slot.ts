// The publishing process, as the controller sees it. Tokens reach only that process and its builds,
// so whatever they do to it, the workers go on, and another takes its place.

import { reasonOf } from "../../errors.ts";
import { log, logSparingly } from "../../log.ts";
import { PUBLISHING_COMMAND } from "../../program/launch.ts";
import type { VisitReport } from "../../site/visits/counts.ts";
import type { Address, Certificate } from "../../transport/endpoint.ts";
import { Backoff } from "../backoff.ts";
import type { ServerConfig } from "../config.ts";
import { v8FlagsFor } from "../confinement/memory_limit.ts";
import { applyCertificates, type CertificateChanges, type LiveState } from "../messages.ts";
import { ChildHandle, PING_INTERVAL_MS } from "../supervisor/child_handle.ts";
import { Gatekeeper } from "./gatekeeper.ts";
import type { PublishingApi, PublishingParentApi, Sites } from "./messages.ts";

/** The server starts and stops without it, rather than wait longer than this for one of its steps. */
const PATIENCE_MS = 10_000;

async function withinPatience(step: Promise<unknown> | undefined): Promise<void> {
  const { promise, resolve } = Promise.withResolvers<void>();
  const timer = setTimeout(resolve, PATIENCE_MS);
  await Promise.race([step?.catch(() => {}), promise]);
  clearTimeout(timer);
}

/** Keeps a publishing process running. */
export class PublishingSlot {
  readonly #config: ServerConfig;
  readonly #api: PublishingParentApi;
  readonly #backoff = new Backoff();
  readonly #certificates = new Map<string, Certificate>();
  #live: LiveState | undefined;
  #child: ChildHandle<PublishingApi> | undefined;
  #holdsStore: boolean;
  #isStopped = false;
  // Of the first process. Each also resolves if that fails.
  readonly #recovered = Promise.withResolvers<void>();
  readonly #listening = Promise.withResolvers<void>();
  readonly #address = Promise.withResolvers<Address>();

  /** Throws if the tokens cannot be read. */
  constructor(config: ServerConfig, sites: Sites) {
    Gatekeeper.check(config.publish!.tokens);
    // Their URLs may hold credentials, and only their hosts matter there.
    const archives = Object.fromEntries(Object.keys(config.archives).map((host) => [host, ""]));
    this.#config = { ...config, archives };
    this.#api = { ...sites, log };
    this.#holdsStore = config.predecessor !== undefined;
  }

  /**
   * Call it before the folder is read, so that no preview outlives its time by a restart. In a
   * successor, neither server changes a site from then until `releaseStore`.
   */
  recover(): Promise<void> {
    this.#keepRunning();
    return withinPatience(this.#recovered.promise);
  }

  releaseStore(): void {
    this.#holdsStore = false;
    this.#child?.channel.tell("releaseStore");
  }

  setCertificates(live: LiveState, changes: CertificateChanges): void {
    this.#live = live;
    applyCertificates(this.#certificates, changes);
    this.#child?.channel.tell("setCertificates", live, changes);
  }

  /** While no process runs, they are lost. */
  countVisits(report: VisitReport): void {
    this.#child?.channel.tell("countVisits", report);
  }

  /** Has it answer. The workers must be serving. */
  listen(address: Address): Promise<void> {
    this.#address.resolve(address);
    return withinPatience(this.#listening.promise);
  }

  /** Refuses the uploads under way, and resolves once no site is being changed. */
  stop(): Promise<void> {
    this.#isStopped = true;
    this.#backoff.skip();
    return withinPatience(this.#child?.channel.call("stop"));
  }

  /** After `stop`, lets the clients read their last answers, and ends the process. */
  async close(): Promise<void> {
    await withinPatience(this.#child?.channel.call("close"));
    this.#child?.kill();
    await this.#child?.ended;
  }

  async #keepRunning(): Promise<void> {
    while (!this.#isStopped) {
      const cause = await this.#runOne().catch(reasonOf);
      this.#child?.kill();
      this.#recovered.resolve();
      this.#listening.resolve();
      if (this.#isStopped) return;
      logSparingly("error", "Publishing is down for a moment, and the sites stay up", cause, 5);
      await this.#backoff.pause();
    }
  }

  /** Resolves when the process has ended, to a sentence that says how. */
  async #runOne(): Promise<string> {
    const config = this.#config;
    const child = this.#child = new ChildHandle<PublishingApi>({
      title: "Publishing process",
      command: PUBLISHING_COMMAND,
      v8Flags: v8FlagsFor({ ...config, threads: 1 }),
      api: this.#api,
    });
    const pings = setInterval(() => child.ping().catch(() => {}), PING_INTERVAL_MS);
    child.ended.then(() => clearInterval(pings));
    await child.channel.call("recover", config, this.#holdsStore);
    this.#recovered.resolve();
    const address = await this.#address.promise;
    if (!this.#isStopped) {
      child.channel.tell("setCertificates", this.#live!, [...this.#certificates]);
      await child.channel.call("listen", address);
    }
    this.#listening.resolve();
    return `Publishing process ${child.pid} ${await child.ended}`;
  }
}
