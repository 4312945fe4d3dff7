// The publishing process, as the controller sees it. Tokens reach only that process and its builds,
// so whatever they do to it, the workers go on, and another takes its place.

import { cannot, quote, reasonOf } from "../../errors.ts";
import { log, logSparingly } from "../../log.ts";
import { PUBLISHING_COMMAND } from "../../program/launch.ts";
import type { VisitReport } from "../../site/visits/counts.ts";
import type { Address, Certificate } from "../../transport/endpoint.ts";
import { isBucketUrl } from "../archive_url.ts";
import { Backoff } from "../backoff.ts";
import type { Fleet } from "../bucket/fleet.ts";
import { type BucketLink, linkToFleet } from "../bucket/link.ts";
import { StoreTrouble } from "../bucket/table.ts";
import { TokensObject } from "../bucket/tokens_object.ts";
import type { ServerConfig } from "../config.ts";
import { v8FlagsFor } from "../confinement/memory_limit.ts";
import { applyCertificates, type CertificateChanges, type LiveState } from "../messages.ts";
import { endsWithin, PacedTask } from "../paced_task.ts";
import { forStore } from "../store/bucket_store.ts";
import { ChildHandle, PING_INTERVAL_MS } from "../supervisor/child_handle.ts";
import { Gatekeeper } from "./gatekeeper.ts";
import type { PublishingApi, PublishingParentApi, Sites } from "./messages.ts";

/** The server starts and stops without it, rather than wait longer than this for one of its steps. */
const PATIENCE_MS = 10_000;
/** Anybody can send a token, and so have them read from a bucket. */
const TOKEN_READS = { pauseMs: 200, burst: 20 };

async function withinPatience(step: Promise<unknown> | undefined): Promise<void> {
  await endsWithin(PATIENCE_MS, step);
}

/** Keeps a publishing process running. */
export class PublishingSlot {
  readonly #config: ServerConfig;
  readonly #sites: Sites;
  readonly #fleet: Fleet | undefined;
  #tokenReads: PacedTask<string> | undefined;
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

  constructor(config: ServerConfig, sites: Sites, fleet?: Fleet) {
    // Their URLs may hold credentials, and only their hosts matter there.
    const archives = Object.fromEntries(Object.keys(config.archives).map((host) => [host, ""]));
    this.#config = { ...config, archives };
    this.#sites = sites;
    this.#fleet = fleet;
    this.#holdsStore = config.predecessor !== undefined;
  }

  /**
   * Call it before the folder is read, so that no preview outlives its time by a restart. In a
   * successor, neither server changes a site from then until `releaseStore`. Throws if the tokens cannot be read.
   */
  async recover(): Promise<void> {
    const { tokens } = this.#config.publish!;
    if (isBucketUrl(tokens)) await this.#openTokens(tokens);
    else Gatekeeper.check(tokens);
    this.#fleet?.table.watch((update) =>
      this.#child?.channel.tell("followTable", forStore(update))
    );
    this.#keepRunning();
    // A fleet's server ends previews by itself.
    if (!this.#fleet) await withinPatience(this.#recovered.promise);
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

  async #openTokens(url: string): Promise<void> {
    const object = new TokensObject(url, this.#fleet?.bucket.stopping);
    const read = async () => {
      const found = await object.read();
      if (!found) throw new Error("there is no such file; kawipiko token makes it");
      return found.bytes.toBase64();
    };
    this.#tokenReads = new PacedTask(read, TOKEN_READS.pauseMs, TOKEN_READS.burst);
    // A server must be able to start while its bucket is down.
    if (this.#fleet?.isDown) return;
    await read().catch((error) =>
      Promise.reject(cannot(`read ${quote(url)} (--publish-tokens)`, error))
    );
  }

  #apiOver(link: BucketLink | undefined): PublishingParentApi {
    return {
      ...this.#sites,
      log,
      fetchTokens: () => this.#tokenReads!.run(),
      async askBucket(method, args) {
        try {
          return { result: await Reflect.apply(link![method], link, args) };
        } catch (error) {
          if (error instanceof StoreTrouble) return { trouble: [error.status, error.message] };
          throw error;
        }
      },
    };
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
    const [config, fleet] = [this.#config, this.#fleet];
    using link = fleet && linkToFleet(fleet);
    const child = this.#child = new ChildHandle<PublishingApi>({
      title: "Publishing process",
      command: PUBLISHING_COMMAND,
      v8Flags: v8FlagsFor({ ...config, threads: 1 }),
      api: this.#apiOver(link),
    });
    const pings = setInterval(() => child.ping().catch(() => {}), PING_INTERVAL_MS);
    child.ended.then(() => clearInterval(pings));
    const bucket = fleet &&
      { disk: fleet.path, table: forStore({ head: fleet.table.head, writes: fleet.table.rows() }) };
    await child.channel.call("recover", config, this.#holdsStore, bucket);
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
