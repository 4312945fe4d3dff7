// The store in the folder of sites. Beside the releases (see `folder_releases.ts`) it has:
//
//   .releases/.history/HOST   one event in JSON on each line, the oldest first
//   .releases/.visits/HOST    a `VisitRecord` in JSON

import { join } from "node:path";
import { Pacer } from "../../archiver/pacer.ts";
import { replaceFileSync } from "../../replace_file.ts";
import { factsOf } from "../../system/files.ts";
import type { HistoryEvent, VisitTotals } from "../publishing_protocol.ts";
import { namesIn, unlessMissing } from "./files.ts";
import { FolderReleases, RELEASES } from "./folder_releases.ts";
import { keptEvents, surplusHistories } from "./retention.ts";
import type { History, Store, Visits } from "./store.ts";
import {
  merged,
  NO_VISITS,
  parseVisitRecord,
  today,
  totalsOf,
  type VisitRecord,
} from "./visit_record.ts";

/** Past this size a history is written anew, with only the events that count. */
const COMPACTED_SIZE = 512 * 1024;
/** A server stores its last visits as it stops, when its successor may still have the lock. */
const LAST_VISITS_WAIT_MS = 5000;

/** `stopping` ends the wait for a lock that another server holds. */
export function folderStore(
  sites: string,
  stopping: AbortSignal,
  keptReleases?: number,
): Store & { releases: FolderReleases } {
  const releases = new FolderReleases(sites, stopping, keptReleases);
  const root = join(releases.sites, RELEASES);
  return {
    releases,
    history: new FolderHistory(new HostFiles(join(root, ".history"))),
    visits: new FolderVisits(new HostFiles(join(root, ".visits")), releases),
  };
}

/** A folder with a small file for each host. */
class HostFiles {
  constructor(readonly folder: string) {}

  hosts(): string[] {
    return namesIn(this.folder).filter((name) => name[0] !== ".");
  }

  pathOf(host: string): string {
    return join(this.folder, host);
  }

  read(host: string): string {
    return unlessMissing(() => Deno.readTextFileSync(this.pathOf(host))) ?? "";
  }

  append(host: string, text: string): void {
    this.#write(this.pathOf(host), text, true);
  }

  replace(host: string, text: string): void {
    const next = join(this.folder, ".next");
    this.#write(next, text, false);
    replaceFileSync(next, this.pathOf(host));
  }

  remove(host: string): void {
    unlessMissing(() => Deno.removeSync(this.pathOf(host)));
  }

  /** Private, since the paths of a protected site are too. */
  #write(path: string, text: string, append: boolean): void {
    if (!factsOf(this.folder)) Deno.mkdirSync(this.folder, { mode: 0o700 });
    Deno.writeTextFileSync(path, text, { append });
  }
}

/** It begins with a newline, so that one which a crash has cut spoils no other. */
const lineOf = (event: HistoryEvent) => `\n${JSON.stringify(event)}`;

class FolderHistory implements History {
  constructor(readonly files: HostFiles) {}

  hosts(): Promise<string[]> {
    return Promise.try(() => this.files.hosts());
  }

  add(host: string, event: HistoryEvent): Promise<void> {
    const { files } = this;
    return Promise.try(() => {
      files.append(host, lineOf(event));
      if (factsOf(files.pathOf(host))!.size <= COMPACTED_SIZE) return;
      files.replace(host, this.#read(host).reverse().map(lineOf).join(""));
    });
  }

  of(host: string): Promise<HistoryEvent[]> {
    return Promise.try(() => this.#read(host));
  }

  async prune(isSite: (host: string) => boolean): Promise<void> {
    const { files } = this;
    const gone: { host: string; at: number }[] = [];
    for await (const host of new Pacer().paced(files.hosts())) {
      if (!isSite(host)) gone.push({ host, at: factsOf(files.pathOf(host))?.changedAt ?? 0 });
    }
    for (const host of surplusHistories(gone)) files.remove(host);
  }

  #read(host: string): HistoryEvent[] {
    return keptEvents(this.files.read(host).split("\n").reverse().flatMap(eventsIn));
  }
}

function eventsIn(line: string): HistoryEvent[] {
  try {
    const event = JSON.parse(line);
    return typeof event.time === "string" && typeof event.kind === "string" ? [event] : [];
  } catch {
    return [];
  }
}

class FolderVisits implements Visits {
  /** The store's lock is given back after so many, since a deploy may be waiting. */
  readonly sitesPerWrite = 50;
  /** The sums of what is stored, for a list of many sites. They are of `#totalsDay`. */
  readonly #totals = new Map<string, VisitTotals>();
  #totalsDay = 0;

  constructor(readonly files: HostFiles, readonly releases: FolderReleases) {}

  add(records: Map<string, VisitRecord>): Promise<void> {
    return this.releases.exclusively(() => {
      for (const [host, added] of records) {
        const record = merged(this.#read(host), added, today());
        this.files.replace(host, JSON.stringify(record));
        this.#totals.set(host, totalsOf(record, today()));
        records.delete(host);
      }
    }, LAST_VISITS_WAIT_MS);
  }

  of(host: string): Promise<VisitRecord> {
    return Promise.try(() => this.#read(host));
  }

  async totalsOf(hosts: string[]): Promise<VisitTotals[]> {
    await this.warmUp(hosts);
    return hosts.map((host) => this.#totals.get(host) ?? NO_VISITS);
  }

  /** The sums of 10,000 sites take a second to read each day. */
  async warmUp(hosts: string[]): Promise<void> {
    const day = today();
    if (day !== this.#totalsDay) this.#totals.clear();
    this.#totalsDay = day;
    const stored = new Set(this.files.hosts());
    const unknown = hosts.filter((host) => stored.has(host) && !this.#totals.has(host));
    for await (const host of new Pacer().paced(unknown)) {
      this.#totals.set(host, totalsOf(this.#read(host), day));
    }
  }

  remove(host: string): Promise<void> {
    this.#totals.delete(host);
    return Promise.try(() => this.files.remove(host));
  }

  async prune(isSite: (host: string) => boolean): Promise<void> {
    for (const host of this.files.hosts()) if (!isSite(host)) await this.remove(host);
  }

  #read(host: string): VisitRecord {
    return parseVisitRecord(this.files.read(host));
  }
}
