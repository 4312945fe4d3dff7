// Archives at URLs. Each is downloaded into the state folder and renamed onto a fixed path, which
// the catalog follows as it does any other. Workers never see the URL.

import { quote } from "../../../../errors.ts";
import { log } from "../../../../log.ts";
import { environment } from "../../../bucket/s3_access.ts";
import type { RemoteConfig } from "../../../config.ts";
import type { MetricFamily } from "../../../monitoring/metric_family.ts";
import type { StateFolder } from "../../../state_folder.ts";
import type { CatalogInput, Origin } from "../../origin.ts";
import { nameCopies } from "./copy_names.ts";
import { Follower } from "./follower.ts";
import { locate } from "./location.ts";
import { releaseMetrics } from "./release_metrics.ts";
import { StoredCopy } from "./stored_copy.ts";
import { POLL_JITTER } from "./switch_timer.ts";

/** What to follow, and how. */
export interface UrlSettings extends RemoteConfig {
  urls: [host: string, url: string][];
  watch: boolean;
  /** How long an origin may stall. */
  stallMs?: number;
}

const STALL_MS = 15_000;
/** How long a start under `--watch` waits for the origin before it serves the stored copy. */
const START_WAIT_MS = 3000;

/** All the archives that a server takes from URLs. */
export class UrlOrigin implements Origin {
  readonly #settings: UrlSettings;
  readonly #catalog: CatalogInput;
  readonly #abort = new AbortController();
  readonly #byHost = new Map<string, Follower>();
  /** One for each URL, however many hosts it serves. */
  readonly #followers: Follower[];

  constructor(settings: UrlSettings, folder: StateFolder, catalog: CatalogInput) {
    const { urls, watch, limitBytes, intervalMs, stallMs = STALL_MS } = settings;
    this.#settings = settings;
    this.#catalog = catalog;
    const stopped = this.#abort.signal;
    const context = {
      catalog,
      limitBytes,
      stallMs,
      stopped,
      intervalMs: watch ? intervalMs : undefined,
    };
    const followed = [...Map.groupBy(urls, ([, url]) => url)].map(([url, pairs]) => {
      const hosts = pairs.map(([host]) => host).sort();
      return { hosts, host: hosts[0], location: locate(url, environment) };
    });
    this.#followers = nameCopies(folder, followed).map(({ name, isInherited }, i) => {
      const { location, hosts } = followed[i];
      const follower = new Follower(location, new StoredCopy(folder, name), context, isInherited);
      for (const host of hosts) this.#byHost.set(host, follower);
      return follower;
    });
  }

  /** Resolves once each URL has a stored copy. Polls from then on, under `--watch`. */
  async start(): Promise<void> {
    for (const [host, { copy, location }] of this.#byHost) {
      this.#catalog.offer(host, { path: copy.path, kind: "own", label: location.shown });
    }
    await Promise.all(this.#followers.map((follower) => this.#startFollowing(follower)));
  }

  /** Asks every origin now, and ends every wait for the other replicas. */
  async refresh(): Promise<string[]> {
    const failures = await Promise.all(this.#followers.map((each) => each.update("reload")));
    return failures.filter((failure) => failure !== undefined);
  }

  cancel(): void {
    this.#abort.abort();
  }

  /** Waits until no temporary file is left. */
  async close(): Promise<void> {
    this.cancel();
    await Promise.all(this.#followers.map((follower) => follower.close()));
  }

  metrics(): MetricFamily[] {
    return releaseMetrics(this.#byHost, (path) => this.#catalog.inService(path));
  }

  async #startFollowing(follower: Follower): Promise<void> {
    const { watch } = this.#settings;
    await follower.copy.look(this.#abort.signal);
    const first = follower.update("start");
    // Only `--watch` would load a download that ends later.
    if (watch && follower.copy.release) {
      const isLate = await this.#pause(START_WAIT_MS, first);
      const url = quote(follower.location.shown);
      if (isLate) log("info", `Serving the stored copy until ${url} arrives`);
    } else {
      const failure = await first;
      if (!follower.copy.release) throw new Error(`${failure}; there is no stored copy to serve`);
    }
    if (watch) first.then(() => this.#poll(follower));
  }

  /** The waits vary, so that replicas drift apart. */
  async #poll(follower: Follower): Promise<void> {
    const { intervalMs } = this.#settings;
    while (await this.#pause(intervalMs * (1 + POLL_JITTER * (2 * Math.random() - 1)))) {
      await follower.update("poll");
    }
  }

  /** Resolves to true after `ms`, or to false once `unless` resolves or the server stops. */
  #pause(ms: number, unless?: Promise<unknown>): Promise<boolean> {
    const { signal } = this.#abort;
    if (signal.aborted) return Promise.resolve(false);
    return new Promise((resolve) => {
      const end = (elapsed: boolean) => {
        clearTimeout(timer);
        signal.removeEventListener("abort", cutShort);
        resolve(elapsed);
      };
      const cutShort = () => end(false);
      // A longer timer would fire at once.
      const timer = setTimeout(end, Math.min(ms, 2 ** 31 - 1), true);
      signal.addEventListener("abort", cutShort);
      unless?.then(cutShort);
    });
  }
}
