// What the three levels of a server say to one another: the controller, serving processes, and
// their threads. Between the first two only JSON travels.

import type { SharedArchive } from "../archive/shared_archive.ts";
import type { LogLevel } from "../log.ts";
import type { ProgramPage } from "../site/built_in.ts";
import type { Confirmation, Route } from "../site/preview/confirmation.ts";
import type { ReleaseTerms } from "../site/release_terms.ts";
import type { VisitReport } from "../site/visits/counts.ts";
import type { FileIdentity } from "../system/files.ts";
import type { Certificate, TlsMaterial } from "../transport/endpoint.ts";
import type { Occupant } from "../transport/eviction.ts";
import type { ServerConfig } from "./config.ts";

/** One version of an archive, and where to find it. */
export interface ReleaseFile {
  /** Never used again for another. */
  id: number;
  path: string;
  /** Undefined until the controller has looked at the file. */
  identity?: FileIdentity;
  /** A link under `/proc` that leads to the file even once `path` does not. */
  pin?: string;
  /** Whether each process opens it at once, for all its threads. Else it is lazy; see `Sharing`. */
  isShared?: boolean;
  /** Whether it is in the folder of `--sites`, where deleting it removes its site. */
  inFolder?: boolean;
  terms?: ReleaseTerms;
}

/** What one host serves. */
export interface Listing {
  /** In lower case, perhaps with a port. The empty host is for all others. */
  host: string;
  /** Null is out of service. */
  current: ReleaseFile | null;
  /** Set if it has none only because that is yet to be fetched, which its requests then wait for. */
  isAbsent?: boolean;
  /** Tells one site of the host from the next, where its origin may never see the host without a site. */
  birth?: string;
  /** The second of the Unix epoch that `current` gives as `Last-Modified`. */
  date: number;
  /** The releases before and after it, whose immutable files may answer too. */
  neighbours: ReleaseFile[];
}

/** How the catalog has changed. */
export interface Changes {
  listings: Listing[];
  removedHosts: string[];
}

/** By id, a sentence for each shared release that could not be opened. Its hosts stay as they were. */
export type LoadFailures = Record<number, string>;

/**
 * What the controller changes while a server runs, apart from archives. Each new value replaces the
 * last. It holds secrets, so it is never logged or stored.
 */
export interface LiveState {
  /** Undefined where there is no TLS endpoint. */
  tls?: TlsMaterial;
  /** The answers to the ACME challenges under way, by token. */
  challenges: Record<string, string>;
  /** That of a fleet's account at the CA. A token and this are the answer to any challenge. */
  thumbprint?: string;
}

/** Changes to the certificates of `--auto-https`, which are too many to send whole. Null removes. */
export type CertificateChanges = [name: string, certificate: Certificate | null][];

/** Brings a process's or a thread's copy of the sites' certificates up to date. */
export function applyCertificates(
  all: Map<string, Certificate>,
  changes: CertificateChanges,
): void {
  for (const [name, certificate] of changes) {
    if (certificate) all.set(name, certificate);
    else all.delete(name);
  }
}

/** For each host, what it has answered since the last such message; see `site_counters.ts`. */
export type SiteCounts = [host: string, counts: number[]][];

/** Figures of one or more serving processes. */
export interface Snapshot {
  /** See `counters.ts`. */
  counters: number[];
  cpuSeconds: number;
  residentBytes: number;
}

/** What the controller does for the serving processes and their threads. */
export interface ControllerApi {
  log(level: LogLevel, message: string): void;
  /** Whole lines of the access log. */
  logAccess(lines: string): void;
  countSites(counts: SiteCounts): void;
  countVisits(report: VisitReport): void;
  /** The page, as a byte string. */
  loadPage(name: ProgramPage): Promise<string>;
  /** A release is not where its listing says, or cannot be opened. */
  reportLost(id: number): void;
  /** Brings the preview of `--sources` up to date for a request. */
  confirmRoute(route: Route): Promise<Confirmation>;
  /** These resolve once the threads have the outcome; see `Origin`. */
  fetchSite(host: string): Promise<void>;
  reviewSite(host: string): Promise<void>;
}

/** What a serving process is started with. */
export interface StartOrder {
  config: ServerConfig;
  /** Counted from 0. Only process 0 serves QUIC. */
  number: number;
  live: LiveState;
  certificates: CertificateChanges;
  listings: Listing[];
  /** The shared releases that it must not start without; by default all outside the folder. */
  required?: number[];
}

/** How to stop serving. */
export interface StopOrder {
  /** How long the answers under way may take. */
  patienceMs: number;
  /** The listening sockets that nobody will accept on afterwards. The others keep their queues. */
  endingSockets: number[];
}

/** One serving process, or all of them. */
export interface Workers {
  /** Resolves once every endpoint answers, to what serves each of the configuration's binds. */
  start(order: StartOrder): Promise<string[]>;
  /** Resolves once every thread has the changes. */
  apply(changes: Changes): Promise<LoadFailures>;
  /** Resolves once every thread has the state, to a sentence for each refusal. */
  setLive(live: LiveState, certificates: CertificateChanges): Promise<string[]>;
  /** `withVisits` has the threads report those first. */
  snapshot(withVisits?: boolean): Promise<Snapshot>;
  /** Stops accepting, and finishes the answers under way. */
  stop(order: StopOrder): Promise<void>;
}

/** What a worker process does for its supervisor. */
export interface WorkerApi extends Workers {
  /** Resolves once every thread has answered. */
  ping(): Promise<void>;
}

/** What a supervisor does for a worker process. */
export interface SupervisorApi extends ControllerApi {
  /** The worker has stopped accepting, and will exit once its answers are sent. */
  leaving(): void;
}

/** A shared release that is open, and the number by which a thread says that it is done with it. */
export interface Lease {
  id: number;
  archive: SharedArchive;
}

/** Changes as a thread gets them. */
export interface LentChanges extends Changes {
  /** By the release's id. */
  leases: Map<number, Lease>;
}

/** What moves a thread's bytes: our driver for TCP, our driver for QUIC, or Deno. */
export type Stack = "native" | "ngtcp2" | "deno";

/** What a serving thread is started with. */
export interface ThreadPlan {
  config: ServerConfig;
  /** Which of the configuration's binds it serves, by their places in that list. */
  binds: number[];
  stack: Stack;
  /** How many threads share the budgets of its process. */
  threadCount: number;
  /** Its share of the memory that there is, in MiB. */
  memoryMib: number;
  counters: SharedArrayBuffer;
}

/** Profiles as JSON. */
export interface Profiles {
  cpu?: string;
  heap?: string;
}

/** What a serving thread does for its process. */
export interface ThreadApi {
  /**
   * Loads the code that the plan needs. `posted[0]` counts the messages sent to the thread, and
   * under our own drivers the socket `doorbell` receives a byte after each.
   */
  prepare(plan: ThreadPlan, posted: Int32Array, doorbell: number): Promise<void>;
  /** Says what serves each of the plan's binds. */
  listen(catalog: LentChanges, live: LiveState, certificates: CertificateChanges): string[];
  apply(changes: LentChanges): void;
  setLive(live: LiveState, certificates: CertificateChanges): void;
  /** Has it call `countSites`, and perhaps `countVisits`. */
  sendSiteCounts(withVisits: boolean): void;
  /** The connections of each of its endpoints. */
  takeCensus(): Occupant[][];
  /** Closes connections, by their places in each list of the last census. */
  evict(places: number[][]): void;
  /** Does nothing. Its result shows that the thread does not hang. */
  ping(): void;
  stop(order: StopOrder): Promise<Profiles>;
}

/** What a process does for its threads. */
export interface ThreadParentApi extends ControllerApi {
  /** The thread no longer touches this archive. */
  release(leaseId: number): void;
  /** The descriptors have run out. Resolves to whether connections have been closed for that. */
  makeRoom(): Promise<boolean>;
}
