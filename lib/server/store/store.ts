// All that publishing keeps: releases, their history, and visits. Publishing knows only these
// interfaces. `folder_store.ts` has them on the folder of sites.

import type { HistoryEvent, ReleaseFacts } from "../publishing_protocol.ts";
import type { VisitRecord } from "./visit_record.ts";

/** The name of a release's archive in its folder. */
export const ARCHIVE = "site.cdb";

/** What is stored of a release. */
export interface PublishedRelease extends ReleaseFacts {
  /** The release that was current before it. */
  replaced: number | null;
  /** When the site ends, if this is its current release. */
  expires: string | null;
  /** The hosts of its token, which its proxy rules may reach. Older releases reach none. */
  reach?: string[];
  /** Whether every page needs a password. Older releases do not say. */
  protected?: boolean;
  /** Set if it only redirects to this site, and ends with it. */
  aliasOf?: string;
}

/** A folder to work in, which goes when it is disposed of. */
export interface WorkFolder extends AsyncDisposable {
  path: string;
}

/** The releases of each host, and which is current. Call what changes them only inside `exclusively`. */
export interface Releases {
  /** The folder whose disk holds them. */
  readonly sites: string;
  /** How many a host keeps. */
  readonly keptReleases: number;
  /** Throws unless releases can be stored. */
  check(): Promise<void>;
  /** Runs one change at a time, also among the servers that share the store, as in an upgrade. */
  exclusively<Result>(change: () => Result | Promise<Result>): Promise<Result>;
  /** The hosts that have releases. */
  hosts(): string[];
  /** The ids of a host's releases, the newest first. */
  ids(host: string): number[];
  /** Undefined if it is not kept. A damaged record costs only what it says. */
  release(host: string, id: number): PublishedRelease | undefined;
  /** Undefined if the host has no file, or one that somebody else has put there. */
  currentId(host: string): number | undefined;
  current(host: string): PublishedRelease | undefined;
  /** Where a release's files can be read. */
  folderOf(host: string, id: number): string;
  archiveOf(host: string, id: number): string;
  /** The other host whose site the file at `path` leads to by links, if it does. */
  aliasOf(host: string, path: string): string | undefined;
  /** Only this user may enter it, since an upload holds its passwords as they were typed. */
  workFolder(): WorkFolder;
  /** Takes over a folder that holds an archive, as the host's next release. */
  add(
    host: string,
    folder: string,
    record: Omit<PublishedRelease, "id" | "bytes">,
    goesLive: boolean,
  ): Promise<PublishedRelease>;
  /** Makes a kept release current. That takes no room, unless `expires` changes. */
  switchTo(host: string, release: PublishedRelease, expires: string | null): Promise<void>;
  /** Leaves a host with no current release, and keeps its releases. */
  switchOff(host: string): void;
  /** Takes a site out of service. `tidy` then discards its releases, and `flush` makes it last. */
  unpublish(host: string): void;
  flush(): Promise<void>;
  discardRelease(host: string, id: number): void;
  /** Finishes or undoes a host's last change, and discards the releases that are too old. */
  tidy(host: string): void;
  /** Frees the room of what is discarded, and of the work of servers that have died. */
  sweep(): Promise<void>;
}

/** What has happened to each host. It outlasts the host's site. */
export interface History {
  add(host: string, event: HistoryEvent): Promise<void>;
  /** The newest first. */
  of(host: string): Promise<HistoryEvent[]>;
  /** Bounds what is kept of the hosts that are not `isSite`. */
  prune(isSite: (host: string) => boolean): Promise<void>;
}

/** The visits of each host. */
export interface Visits {
  /** The hosts that have any. */
  hosts(): Promise<string[]>;
  of(host: string): Promise<VisitRecord>;
  /** Call it inside `Releases.exclusively`. */
  save(host: string, record: VisitRecord): Promise<void>;
  remove(host: string): Promise<void>;
}

/** A whole store. */
export interface Store {
  releases: Releases;
  history: History;
  visits: Visits;
}
