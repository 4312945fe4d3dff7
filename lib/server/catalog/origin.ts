// What an origin and the catalog say to one another. An origin only tells which file each host has.

import type { Confirmation, Route } from "../../site/preview/confirmation.ts";
import type { ReleaseTerms } from "../../site/release_terms.ts";
import type { FileIdentity } from "../../system/files.ts";
import type { Listing } from "../messages.ts";
import type { MetricFamily } from "../monitoring/metric_family.ts";

/** How long the release before the current one stays its neighbour. */
export const NEIGHBOUR_MS = 3600_000;

/** A path that an origin keeps a host's archive at. */
export interface Offer {
  path: string;
  /** Who put it there: the user by a flag, the user into `--sites`, or the server itself. */
  kind: "flag" | "folder" | "own";
  /** What the log calls it, in place of its path. */
  label?: string;
  /** Whose site the path leads to now. A release never answers beside one of another site. */
  owner?(): string | undefined;
  /** The terms of the release at the path. `opened` is the file that they are wanted for. */
  terms?(opened?: FileIdentity): ReleaseTerms | undefined;
  /** Asked when the path names no file. True says that the origin has seen to that. */
  explainsAbsence?(): boolean;
}

/** What an origin can tell the catalog. */
export interface CatalogInput {
  /** The host now has the archive at this path, whichever file that is from time to time. */
  offer(host: string, offer: Offer): void;
  remove(host: string): void;
  /** For files that are checked and never change: the host serves just this, or with undefined is removed. */
  list(host: string, listing: Omit<Listing, "host"> | undefined): void;
  /** The file at an offered path may have changed. */
  hint(path: string): void;
  /** The file at `next` will soon be moved to `path`. Undefined takes that back. */
  announce(path: string, next: string | undefined): void;
  /** Resolves once the workers follow what these hosts' files are now, or to why the first's cannot. */
  settle(hosts: string[]): Promise<string | undefined>;
  /** The last file at an offered path that every worker has taken into service. */
  inService(path: string): FileIdentity | undefined;
}

/** Where archives come from. */
export interface Origin {
  /** Makes its first offers. */
  start(): void | Promise<void>;
  /** Called once the workers serve. */
  follow?(): void;
  /** Called five times a second while the server runs. */
  look?(): void;
  /** Looks at once for a file of this host. Gives all that it has, the one that serves first. */
  filesOf?(host: string): string[];
  /** Looks at once for the other hosts whose files are links to these hosts', and gives them. */
  aliasesOf?(hosts: string[]): string[];
  /** The sites that tokens may see, each with the site that its file is a link to, if it is. */
  sites?(): { host: string; file: string; linkedTo?: string }[];
  /** Brings its files up to date now. Resolves to what failed, which it has logged. */
  refresh?(): Promise<string[]>;
  /** Brings a preview up to date for a request. */
  confirmRoute?(route: Route): Promise<Confirmation>;
  /** Resolves once the workers have the release of a host that is absent, or that has failed. */
  fetchSite?(host: string): Promise<void>;
  /** Resolves once the workers have every change so far, and all releases that the host may answer from. */
  reviewSite?(host: string): Promise<void>;
  /** A worker cannot open a file that it has listed. */
  noteLost?(id: number): void;
  /** Ends the neighbours that it has listed, and gives their hosts. */
  withdrawEarlier?(): string[];
  metrics?(): MetricFamily[];
  /** Ends the work under way, also that of `start`, and all later work. */
  cancel?(): void;
  /** Frees what it holds, once no worker needs its files. */
  close?(): void | Promise<void>;
}
