// All that publishing keeps: releases, their history, and visits. Publishing knows only these
// interfaces. `folder_store.ts` has them on the folder of sites, and `bucket_store.ts` on a bucket.

import type { HistoryEvent, ReleaseFacts, VisitTotals } from "../publishing_protocol.ts";
import type { VisitRecord } from "./visit_record.ts";

/** The names in a release's folder: its archive, and the list that `publishing/contents.ts` describes. */
export const [ARCHIVE, CONTENTS] = ["site.cdb", "contents.txt"];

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
  /** Set if its archive is not at hand, so that what the record says of passwords must do. */
  files?: { hasLocks: boolean };
}

/** What is known of a release before it is stored. */
export type ReleaseRecord = Omit<PublishedRelease, "id" | "bytes">;

/** A release that is ready for `add`. Disposing of it undoes that, unless it has been added. */
export interface StagedRelease extends Disposable {
  folder: string;
}

/** A folder to work in, which goes when it is disposed of. */
export interface WorkFolder extends AsyncDisposable {
  path: string;
}

/** The releases of each host, and which is current. Call what changes them only inside `exclusively`. */
export interface Releases {
  /** A folder on the disk that uploads take room on. */
  readonly disk: string;
  /** How many a host keeps. */
  readonly keptReleases: number;
  /** Throws unless releases can be stored. */
  check(): Promise<void>;
  /** Resolves once it knows of every change that other servers have made. */
  catchUp(): Promise<void>;
  /**
   * Names each host whose current release may have changed, by now or later. `isGone` says that its
   * site was deleted.
   */
  follow(listener: (host: string, isGone: boolean) => void): void;
  /**
   * Runs one change at a time, also among the servers that share the store. `change` may be run again,
   * so all that it does for good must be done through the store.
   */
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
  /** The releases whose files the next one may leave out, the newest first. */
  reusable(host: string): number[];
  /** The folder of a release, which stays until `until` is disposed of. Undefined if it is lost. */
  hold(host: string, id: number, until: DisposableStack): Promise<string | undefined>;
  /** Throws the reason why a kept release cannot be served, if there is one. */
  verify(host: string, id: number): Promise<void>;
  /** The other host whose site the file at `path` leads to by links, if it does. */
  aliasOf(host: string, path: string): string | undefined;
  /** Only this user may enter it, since an upload holds its passwords as they were typed. */
  workFolder(): WorkFolder;
  /** Takes over a folder that holds an archive. That is slow, so do it before `exclusively`. */
  stage(host: string, folder: string): Promise<StagedRelease>;
  /** Makes it the host's next release. */
  add(
    host: string,
    staged: StagedRelease,
    record: ReleaseRecord,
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
  /** The hosts that have one. */
  hosts(): Promise<string[]>;
  add(host: string, event: HistoryEvent): Promise<void>;
  /** The newest first. */
  of(host: string): Promise<HistoryEvent[]>;
  /** Bounds what is kept of the hosts that are not `isSite`. */
  prune(isSite: (host: string) => boolean): Promise<void>;
}

/** The visits of each host. */
export interface Visits {
  /** How many sites one `add` should have. */
  readonly sitesPerWrite: number;
  /** Adds to what is stored, and takes each record out of the map once it is safe. */
  add(records: Map<string, VisitRecord>): Promise<void>;
  of(host: string): Promise<VisitRecord>;
  /** The sums over 30 days of each of these hosts. */
  totalsOf(hosts: string[]): Promise<VisitTotals[]>;
  /** Does now what `totalsOf` would have to wait for. */
  warmUp(hosts: string[]): Promise<void>;
  /** Call it inside `Releases.exclusively`, with the deletion of the site. */
  remove(host: string): Promise<void>;
  /** Forgets the hosts that are not `isSite`. */
  prune(isSite: (host: string) => boolean): Promise<void>;
}

/** A whole store. */
export interface Store {
  releases: Releases;
  history: History;
  visits: Visits;
}
