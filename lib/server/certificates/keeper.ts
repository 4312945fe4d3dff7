// The controller's side of TLS: which certificates and ticket keys are in service, and telling the
// workers when that changes.

import { quote } from "../../errors.ts";
import { log } from "../../log.ts";
import type { NamedCertificate } from "../../transport/endpoint.ts";
import { covers } from "../../host_patterns.ts";
import type { Fleet } from "../bucket/fleet.ts";
import type { ServerConfig } from "../config.ts";
import type { CertificateChanges, LiveState } from "../messages.ts";
import type { MetricFamily } from "../monitoring/metric_family.ts";
import type { CertificateFacts } from "../publishing_protocol.ts";
import type { AcmeManager } from "./acme/manager.ts";
import type { CertificateFile } from "./certificate_files.ts";
import { certificateMetrics } from "./certificate_metrics.ts";
import { TicketKeys } from "./ticket_keys.ts";

/** Asking by path follows a swapped symlink, and works on every file system. */
const POLL_INTERVAL_MS = 200;
const UPKEEP_INTERVAL_MS = 60_000;
const NO_CERTIFICATE = "No certificate was given, so a self-signed one is used, which clients " +
  "will not trust; --domain NAME gets a real one";

/** Gives the state to every serving thread, and resolves to a sentence for each refusal. */
type Publish = (live: LiveState, sites: CertificateChanges) => Promise<string[]>;

/** Keeps a server's `LiveState`. */
export class CertificateKeeper {
  readonly #config: ServerConfig;
  readonly #ticketKeys = new TicketKeys(Date.now());
  #files: CertificateFile[] = [];
  #acme: AcmeManager | undefined;
  #selfSigned: NamedCertificate | undefined;
  #publish: Publish | undefined;
  /** Whether a worker has refused the present state, which is then offered again. */
  #isRefused = false;
  #lastUpdate: Promise<unknown> | undefined;
  #reloads = { ok: 0, failed: 0 };
  #timers: ReturnType<typeof setInterval>[] = [];

  /** With a `fleet`, what comes from a CA is kept in its bucket. */
  constructor(config: ServerConfig, readonly fleet?: Fleet) {
    this.#config = config;
  }

  /** The state to start with. Throws if a certificate that was given cannot be used. */
  async load(): Promise<LiveState> {
    const { certificates, acme, stateDir, binds } = this.#config;
    if (certificates && certificates.files.length > 0) {
      const { CertificateFile } = await import("./certificate_files.ts");
      this.#files = certificates.files.map((files) => new CertificateFile(files));
    }
    if (acme) {
      const { AcmeManager } = await import("./acme/manager.ts");
      const isGiven = (name: string) =>
        this.#files.some(({ certificate }) => covers(certificate.names, name));
      this.#acme = new AcmeManager(
        acme,
        () => this.#lastUpdate = this.#update(),
        isGiven,
        this.fleet,
      );
      await this.#acme.load(stateDir);
    }
    if (certificates && this.#certificates().length === 0) {
      if (acme) {
        log("info", "Until the CA has issued a name's certificate, HTTPS shows a self-signed one");
      } else log("warning", NO_CERTIFICATE);
      const { selfSignedCertificate } = await import("./self_signed.ts");
      const hostnames = binds.map(({ address }) => address.hostname);
      this.#selfSigned = await selfSignedCertificate(certificates.selfSigned, hostnames);
    }
    return this.#state();
  }

  /** Follows a site of the folder, for `--auto-https`. */
  noteSite(host: string, event: "offered" | "serving" | "removed"): void {
    if (event === "removed") this.#acme?.sites?.remove(host);
    else this.#acme?.sites?.add(host, event === "serving");
  }

  /** The sites' certificates that have changed since the last call. */
  takeSiteCertificates(): CertificateChanges {
    return this.#acme?.sites?.takeChanges() ?? [];
  }

  /** Begins to publish changes, once the workers serve. Reloads are counted in `reloads`. */
  start(publish: Publish, reloads: { ok: number; failed: number }): void {
    this.#publish = publish;
    this.#reloads = reloads;
    if (!this.#config.certificates) return;
    // Other servers may have changed something since `load`.
    if (this.fleet && this.#acme) this.#lastUpdate = this.#update();
    this.#acme?.start();
    this.#timers.push(setInterval(() => {
      if (this.#ticketKeys.rotate(Date.now()) || this.#isRefused) this.#update();
    }, UPKEEP_INTERVAL_MS));
    if (!this.#config.watch || this.#files.length === 0) return;
    const poll = () => this.#reread(this.#files.filter((file) => file.hasChanged()));
    this.#timers.push(setInterval(poll, POLL_INTERVAL_MS));
  }

  /** Resolves once the workers have what a fleet's other servers have changed so far. */
  async settled(): Promise<void> {
    await this.#lastUpdate;
  }

  /** Reads every certificate file again, and logs the outcome. Resolves to what failed. */
  reload(): Promise<string[]> {
    this.#acme?.hurry();
    return this.#reread(this.#files);
  }

  /** Gives what is known now of a host's certificate. Null where the server has no HTTPS. */
  certificateFacts(): (host: string) => CertificateFacts | null {
    const ordered = new Map((this.#acme?.names ?? []).map((name) => [name.name, name]));
    return (host) => {
      if (!this.#config.certificates) return null;
      const bare = host.replace(/:\d+$/, "");
      const name = ordered.get(bare);
      const notAfter = name?.certificate?.notAfter ??
        this.#files.findLast(({ certificate }) => covers(certificate.names, bare))?.notAfter;
      const lack = name ? "It is being ordered" : "No certificate of the server is for this name";
      const state = !notAfter ? lack : notAfter <= Date.now() ? "It has expired" : null;
      return {
        expires: notAfter ? new Date(notAfter).toISOString() : null,
        trouble: name?.trouble ?? state,
      };
    };
  }

  metrics(): MetricFamily[] {
    return certificateMetrics(this.#files, this.#acme?.names ?? []);
  }

  async stop(): Promise<void> {
    this.#publish = undefined;
    for (const timer of this.#timers) clearInterval(timer);
    await this.#acme?.stop();
  }

  /** The last is the default: that of the last domain that has one, or else the last file's. */
  #certificates(): NamedCertificate[] {
    const given = this.#files.map(({ certificate }) => certificate);
    const all = [...given, ...this.#acme?.certificates() ?? []];
    return all.length === 0 && this.#selfSigned ? [this.#selfSigned] : all;
  }

  #state(): LiveState {
    const tls = { certificates: this.#certificates(), ticketKeys: this.#ticketKeys.list() };
    const challenges = Object.fromEntries(this.#acme?.challenges ?? []);
    return {
      tls: this.#config.certificates && tls,
      challenges,
      thumbprint: this.#acme?.thumbprint,
    };
  }

  async #update(): Promise<string[]> {
    const refusals = await this.#publish?.(this.#state(), this.takeSiteCertificates()) ?? [];
    this.#isRefused = refusals.length > 0;
    for (const refusal of refusals) log("error", refusal);
    return refusals;
  }

  /** One file that is bad does not hold back the others. */
  async #reread(files: CertificateFile[]): Promise<string[]> {
    const failures: string[] = [];
    const changed = files.filter((file) => {
      const before = file.certificate.cert;
      const failure = file.reread();
      if (failure) failures.push(failure);
      return file.certificate.cert !== before;
    });
    for (const failure of failures) log("error", `${failure}; the old one stays in service`);
    if (changed.length > 0) this.#acme?.sites?.reviewAll();
    if (changed.length > 0 || (this.#isRefused && files.length > 0)) {
      failures.push(...await this.#update());
    }
    if (changed.length > 0 && !this.#isRefused) {
      const paths = changed.map(({ files }) => quote(files.chain)).join(", ");
      log("info", `Reloaded the certificate in ${paths}`);
    }
    if (failures.length > 0) this.#reloads.failed++;
    else if (changed.length > 0) this.#reloads.ok++;
    return failures;
  }
}
