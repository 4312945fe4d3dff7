// What the three levels of a server say to one another: the controller, serving processes, and
// their threads. Between the first two only JSON travels.

import type { SharedArchive } from "../../archive/shared_archive.ts";
import type { TlsMaterial } from "../../transport/endpoint.ts";
import type { Occupant } from "../../transport/eviction.ts";
import type { LogLevel } from "../../log.ts";
import type { ProgramPage } from "../../site/built_in.ts";
import type { ServerConfig } from "../config.ts";

/** What the controller does for those below it. */
export interface ControllerApi {
  log(level: LogLevel, message: string): void;
  /** Whole lines of the access log. */
  logAccess(lines: string): void;
  /** The page, as a byte string. */
  loadPage(name: ProgramPage): Promise<string>;
}

/**
 * What the controller changes while a server runs, apart from archives. Those in between only carry
 * it: each new value replaces the last. It holds secrets, so it is never logged or stored.
 */
export interface LiveState {
  /** Undefined where there is no TLS endpoint. */
  tls?: TlsMaterial;
  /** The answers to the ACME challenges under way, by token. */
  challenges: Record<string, string>;
}

/** Which serving process this is, and of which server. */
export interface ProcessPlan {
  config: ServerConfig;
  /** Counted from 0. */
  number: number;
}

/** Figures of one or more serving processes. */
export interface Snapshot {
  /** See `counters.ts`. */
  counters: number[];
  cpuSeconds: number;
  residentBytes: number;
}

/** An open archive, and the number by which a thread says that it is done with it. */
export interface Lease {
  id: number;
  archive: SharedArchive;
}

/** By host, as in `ServerConfig`. Null is out of service. */
export type Leases = Record<string, Lease | null>;

/** What a serving thread is started with. */
export interface ThreadPlan {
  config: ServerConfig;
  /** Which of the configuration's binds it serves, by their places in that list. */
  binds: number[];
  /** Whether the native driver serves them all. */
  native: boolean;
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
   * under the native driver the socket `doorbell` receives a byte after each.
   */
  prepare(plan: ThreadPlan, posted: Int32Array, doorbell: number): Promise<void>;
  /** Says what serves each of the plan's binds. */
  listen(leases: Leases, live: LiveState): string[];
  setArchives(leases: Leases): void;
  setLive(live: LiveState): void;
  /** The connections of each of its endpoints. */
  takeCensus(): Occupant[][];
  /** Closes connections, by their places in each list of the last census. */
  evict(places: number[][]): void;
  /** Does nothing. Its result shows that the thread does not hang. */
  ping(): void;
  stop(): Promise<Profiles>;
}

/** What a process does for its threads. */
export interface ThreadParentApi extends ControllerApi {
  /** The thread no longer touches this archive. */
  release(leaseId: number): void;
  /** The descriptors have run out. Resolves to whether connections have been closed for that. */
  makeRoom(): Promise<boolean>;
}
