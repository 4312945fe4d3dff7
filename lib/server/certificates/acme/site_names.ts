// `--auto-https`: which sites of the folder get a certificate, and telling the workers of each.

import { reasonOf } from "../../../errors.ts";
import { log } from "../../../log.ts";
import type { Certificate } from "../../../transport/endpoint.ts";
import { isDnsName } from "../../host_names.ts";
import type { CertificateChanges } from "../../messages.ts";
import { ManagedName, type NameContext } from "./managed_name.ts";

/** Checking a stored certificate takes milliseconds, so thousands are checked in slices of this. */
const SLICE_MS = 20;

interface SiteName {
  /** Whether its archive has opened. Until then nothing is ordered for it. */
  hasServed: boolean;
  /** What the workers have, or will be sent. */
  certificate?: Certificate;
  managed?: ManagedName;
}

/** The certificates of the sites that come and go. */
export class SiteNames {
  readonly #context: NameContext;
  readonly #isCovered: (name: string) => boolean;
  readonly #sites = new Map<string, SiteName>();
  readonly #changed = new Set<string>();
  /** The names that may need a `ManagedName`. */
  readonly #pending = new Set<string>();
  /** Names that have left, until their orders have ended. */
  readonly #leaving = new Map<string, Promise<void>>();
  #timer: ReturnType<typeof setTimeout> | undefined;
  #isRunning = false;

  /** `isCovered` says whether a name has its certificate from elsewhere. */
  constructor(context: NameContext, isCovered: (name: string) => boolean) {
    this.#context = context;
    this.#isCovered = isCovered;
  }

  get managed(): ManagedName[] {
    return [...this.#sites.values()].flatMap(({ managed }) => managed ?? []);
  }

  /** A site has appeared, or its archive has opened. */
  add(name: string, hasServed: boolean): void {
    const known = this.#sites.get(name);
    if (known && (known.hasServed || !hasServed)) return;
    if (!known && !(isDnsName(name) && name.includes("."))) {
      if (hasServed) log("info", `No certificate is ordered for ${name}: it is no DNS name`);
      return;
    }
    const site = known ?? { hasServed };
    site.hasServed = hasServed;
    this.#sites.set(name, site);
    this.#review(name, site);
  }

  /** Its stored certificate stays, in case the site comes back. */
  remove(name: string): void {
    const site = this.#sites.get(name);
    if (!site) return;
    this.#dismiss(name, site);
    this.#sites.delete(name);
    this.#workSoon();
  }

  /** The given certificates have changed, and so may cover other names. */
  reviewAll(): void {
    for (const [name, site] of this.#sites) this.#review(name, site);
  }

  /** What has changed since the last call. */
  takeChanges(): CertificateChanges {
    const names = [...this.#changed];
    this.#changed.clear();
    return names.map((name) => [name, this.#sites.get(name)?.certificate ?? null]);
  }

  start(): void {
    this.#isRunning = true;
    this.#workSoon();
  }

  /** The client's signal must have been aborted. */
  async stop(): Promise<void> {
    this.#isRunning = false;
    clearTimeout(this.#timer);
    await Promise.all([...this.managed.map((name) => name.stop()), ...this.#leaving.values()]);
  }

  #review(name: string, site: SiteName): void {
    if (this.#isCovered(name)) this.#dismiss(name, site);
    else if (!site.managed) {
      // Unchecked, so that a restart shows thousands of names their certificates at once.
      if (!site.certificate) this.#setCertificate(name, site, this.#context.store.peek(name));
      if (site.hasServed) this.#pending.add(name);
    }
    this.#workSoon();
  }

  #dismiss(name: string, site: SiteName): void {
    this.#pending.delete(name);
    this.#setCertificate(name, site, undefined);
    const stopping = site.managed?.stop().then(() => {
      this.#leaving.delete(name);
      const returned = this.#sites.get(name);
      if (returned) this.#review(name, returned);
    });
    if (stopping) this.#leaving.set(name, stopping);
    site.managed = undefined;
  }

  #setCertificate(name: string, site: SiteName, next: Certificate | undefined): void {
    if (next?.cert === site.certificate?.cert && next?.key === site.certificate?.key) return;
    site.certificate = next && { cert: next.cert, key: next.key };
    this.#changed.add(name);
  }

  #workSoon(): void {
    if (!this.#isRunning || this.#pending.size + this.#changed.size === 0) return;
    this.#timer ??= setTimeout(() => {
      this.#timer = undefined;
      const deadline = performance.now() + SLICE_MS;
      // New sites first: the others have a certificate to go on with.
      for (const isUrgent of [true, false]) {
        for (const name of this.#pending) {
          if (performance.now() > deadline) break;
          if (isUrgent === !this.#sites.get(name)!.certificate) this.#manage(name);
        }
      }
      if (this.#changed.size > 0) this.#context.publish();
      if (this.#pending.size > 0) this.#workSoon();
    }, SLICE_MS);
  }

  #manage(name: string): void {
    const site = this.#sites.get(name)!;
    this.#pending.delete(name);
    if (this.#leaving.has(name)) return;
    const publish = () => {
      if (site.managed === managed) this.#setCertificate(name, site, managed.certificate);
      return this.#context.publish();
    };
    let managed: ManagedName;
    try {
      managed = site.managed = new ManagedName(name, { ...this.#context, publish });
    } catch (error) {
      return log("error", `Cannot look after the certificate of ${name}: ${reasonOf(error)}`);
    }
    this.#setCertificate(name, site, managed.certificate);
    managed.start("debug");
  }
}
