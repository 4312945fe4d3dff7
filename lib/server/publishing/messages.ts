// What the controller and the publishing process say to one another, in JSON over pipes.

import type { LogLevel } from "../../log.ts";
import type { VisitReport } from "../../site/visits/counts.ts";
import type { Address } from "../../transport/endpoint.ts";
import type { BucketLink } from "../bucket/link.ts";
import type { Update } from "../bucket/table.ts";
import type { ServerConfig } from "../config.ts";
import type { CertificateChanges, LiveState } from "../messages.ts";
import type { CertificateFacts } from "../publishing_protocol.ts";

/** A site of the folder, as the controller knows it. */
export interface ServedSite {
  host: string;
  file: string;
  /** The site that its file is a link to. */
  linkedTo?: string;
  /** False if its archive is known to have no password. */
  mayHaveLocks: boolean;
  certificate: CertificateFacts | null;
}

/** What publishing needs of the catalog. */
export interface Sites {
  /** The files that the folder has for a host, as of now. The first serves it. A bucket has none. */
  filesOf(host: string): Promise<string[]>;
  /**
   * Resolves once the workers follow the files of these hosts and of their second names, or to why
   * they cannot follow the first host's.
   */
  settle(hosts: string[]): Promise<string | undefined>;
  /** Every site of the folder. */
  list(): Promise<ServedSite[]>;
  /** Resolves once the workers have reported the visits that they have counted. */
  collectVisits(): Promise<void>;
}

/** What the controller does for the publishing process. */
export interface PublishingParentApi extends Sites {
  log(level: LogLevel, message: string): void;
  /** The tokens file in base 64, if that is in a bucket. */
  fetchTokens(): Promise<string>;
  /** Calls a method of the link. A channel would drop the status of a `StoreTrouble`. */
  askBucket(
    method: keyof BucketLink,
    args: unknown[],
  ): Promise<{ result?: unknown; trouble?: [status: number, message: string] }>;
}

/** What a publishing process needs to begin with a bucket: a folder to work in, and the whole table. */
export interface BucketStart {
  disk: string;
  table: Update;
}

/** What the publishing process does for the controller. */
export interface PublishingApi {
  /** Clears up the store. With `holdsStore`, no server can change a site from then until `releaseStore`. */
  recover(config: ServerConfig, holdsStore: boolean, bucket?: BucketStart): Promise<void>;
  followTable(update: Update): void;
  releaseStore(): void;
  /** Follows the certificates that the workers have. */
  setCertificates(live: LiveState, changes: CertificateChanges): void;
  /** Begins to answer. The workers must be serving. */
  listen(address: Address): Promise<void>;
  countVisits(report: VisitReport): void;
  ping(): void;
  /** Refuses the uploads under way, and resolves once no site is being changed. */
  stop(): Promise<void>;
  /** After `stop`, lets the clients read their last answers, and stores the last visits. */
  close(): Promise<void>;
}
