// `--domain` and `--auto-https`: certificates from an ACME CA. This folder is loaded only by a controller that has
// such names; workers learn of it through the certificates and challenges that it publishes.

import { quote, reasonOf } from "../../../errors.ts";
import { log } from "../../../log.ts";
import type { NamedCertificate } from "../../../transport/endpoint.ts";
import type { Fleet } from "../../bucket/fleet.ts";
import type { AcmeConfig } from "../../config.ts";
import { TaskQueue } from "../../task_queue.ts";
import { readRoots } from "../pem_files.ts";
import { CaHttp } from "./ca_http.ts";
import { AcmeClient } from "./client.ts";
import { type Clock, SYSTEM_CLOCK } from "./clock.ts";
import { thumbprintOf } from "./keys.ts";
import { ManagedName } from "./managed_name.ts";
import {
  type OrderLimit,
  orderLimitOf,
  OrderQueue,
  type QueueRecord,
  Turns,
} from "./order_queue.ts";
import { SiteNames } from "./site_names.ts";
import { AcmeStore } from "./store.ts";

/** More would only wait for the pace of requests that the CA allows. */
const ORDERS_AT_ONCE = 8;
/** A fleet's server orders nothing in its first two polls, or for at most so long. */
const BALANCER_MS = 10_000;

/** Gets and renews the certificates of a server's domains. */
export class AcmeManager {
  /** The answers to the challenges under way, by token. */
  readonly challenges = new Map<string, string>();
  /** That of a fleet's account, with which any of its servers can answer any challenge. */
  thumbprint: string | undefined;
  /** The names that `--auto-https` manages, once that feature has loaded. */
  sites: SiteNames | undefined;
  #domains: ManagedName[] = [];
  readonly #queueWrites = new TaskQueue();
  readonly #isCovered: (name: string) => boolean;
  readonly #config: AcmeConfig;
  readonly #publish: () => Promise<unknown>;
  readonly #stopping = new AbortController();
  #http: CaHttp | undefined;

  /**
   * `publish` is called when certificates or challenges change, and waits for the workers.
   * `isGiven` says whether a certificate from a file covers a name.
   */
  constructor(
    config: AcmeConfig,
    publish: () => Promise<unknown>,
    isGiven: (name: string) => boolean = () => false,
    readonly fleet?: Fleet,
  ) {
    this.#isCovered = (name) => config.domains.includes(name) || isGiven(name);
    this.#config = config;
    this.#publish = publish;
  }

  /** Reads what is stored, without asking the CA. Throws if the state folder cannot be used. */
  async load(
    stateDir: string | undefined,
    clock: Clock = SYSTEM_CLOCK,
    limit: OrderLimit | undefined = orderLimitOf(this.#config.directory, this.#config.orderLimit),
  ): Promise<void> {
    const { directory, domains, trust } = this.#config;
    const roots = trust ? readRoots(trust) : [];
    const store = new AcmeStore(stateDir, directory, this.fleet);
    log("info", `Certificates come from ${directory}, and are kept in ${quote(store.path)}`);
    if (this.fleet) await this.#followAccount(store);
    let key = this.fleet ? undefined : await store.accountKey();
    this.#http = new CaHttp(directory, roots, this.#stopping.signal);
    const client = new AcmeClient(
      this.#config,
      async () => key ??= await store.accountKey(),
      this.#http,
    );
    const keep = (record: QueueRecord) =>
      this.#queueWrites.add(() => store.writeQueue(record))
        .catch((error) => log("error", reasonOf(error)));
    const context = {
      ...{ client, store, clock, offer: this.#offer, publish: this.#publish },
      queue: new OrderQueue(limit, store.readQueue(), keep),
      turns: new Turns(ORDERS_AT_ONCE),
      // The CA's check fails until a balancer has seen that some server is up.
      firstOrderAt: this.fleet
        ? clock.now() + Math.min(BALANCER_MS, 2 * this.fleet.config.intervalMs)
        : 0,
    };
    store.watchQueue(() => context.queue.takeIn(store.readQueue()));
    this.#domains = domains.map((name) => new ManagedName(name, context));
    if (this.#config.followsSites) this.sites = new SiteNames(context, this.#isCovered);
  }

  /** The domains, and then the sites. */
  get names(): ManagedName[] {
    return [...this.#domains, ...this.sites?.managed ?? []];
  }

  /** The certificates that have been issued, in the order of the domains. */
  certificates(): NamedCertificate[] {
    return this.#domains.flatMap(({ certificate }) => certificate ?? [])
      .map(({ cert, key, names }) => ({ cert, key, names }));
  }

  /** Begins to order and renew. The workers must be ready to answer challenges. */
  start(): void {
    for (const name of this.#domains) name.start();
    this.sites?.start();
  }

  /** Has the names whose orders failed try again soon. */
  hurry(): void {
    for (const name of this.names) name.hurry();
  }

  /** Abandons the orders under way, which the next run takes up. */
  async stop(): Promise<void> {
    this.#stopping.abort();
    await Promise.all([...this.#domains.map((name) => name.stop()), this.sites?.stop()]);
    await this.#queueWrites.drained();
    this.#http?.close();
    this.#http = undefined;
  }

  /** The key is made at once, so that all servers know it before any order. That can wait if the bucket is down. */
  async #followAccount(store: AcmeStore): Promise<void> {
    if (store.canWrite) await store.accountKey().catch(() => {});
    const read = () => {
      const key = store.storedAccountKey();
      this.thumbprint = key && thumbprintOf(key);
    };
    read();
    store.watchAccount(() => {
      read();
      this.#publish();
    });
  }

  readonly #offer = async (token: string, answer: string): Promise<() => void> => {
    this.challenges.set(token, answer);
    await this.#publish();
    return () => {
      this.challenges.delete(token);
      this.#publish();
    };
  };
}
