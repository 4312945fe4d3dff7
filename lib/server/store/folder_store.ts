// The store in the folder of sites. Beside the releases (see `folder_releases.ts`) it has:
//
//   .releases/.history/HOST   one event in JSON on each line, the oldest first
//   .releases/.visits/HOST    a `VisitRecord` in JSON

import { join } from "node:path";
import { Pacer } from "../../archiver/pacer.ts";
import { replaceFileSync } from "../../replace_file.ts";
import { factsOf } from "../../system/files.ts";
import type { HistoryEvent } from "../publishing_protocol.ts";
import { namesIn, unlessMissing } from "./files.ts";
import { FolderReleases, RELEASES } from "./folder_releases.ts";
import type { History, Store, Visits } from "./store.ts";
import { parseVisitRecord, type VisitRecord } from "./visit_record.ts";

/** Counted apart, so that refusals cannot push a change out. */
const KEPT_EVENTS = { changes: 200, refusals: 50 } as const;
/** Past this size a history is written anew, with only the events that count. */
const COMPACTED_SIZE = 512 * 1024;
/** Of hosts that have no site, so many histories are kept, and for so long. */
const [MOST_GONE, GONE_MS] = [5000, 90 * 86_400_000];

/** `stopping` ends the wait for a lock that another server holds. */
export function folderStore(sites: string, stopping: AbortSignal, keptReleases?: number): Store {
  const releases = new FolderReleases(sites, stopping, keptReleases);
  const root = join(releases.sites, RELEASES);
  return {
    releases,
    history: new FolderHistory(new HostFiles(join(root, ".history"))),
    visits: new FolderVisits(new HostFiles(join(root, ".visits"))),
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
    gone.sort((a, b) => b.at - a.at).forEach(({ host, at }, place) => {
      if (place >= MOST_GONE || at < Date.now() - GONE_MS) files.remove(host);
    });
  }

  #read(host: string): HistoryEvent[] {
    const room = { ...KEPT_EVENTS } as Record<keyof typeof KEPT_EVENTS, number>;
    return this.files.read(host).split("\n").reverse().flatMap(eventsIn)
      .filter(({ kind }) => room[kind === "refusal" ? "refusals" : "changes"]-- > 0);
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
  constructor(readonly files: HostFiles) {}

  hosts(): Promise<string[]> {
    return Promise.try(() => this.files.hosts());
  }

  of(host: string): Promise<VisitRecord> {
    return Promise.try(() => parseVisitRecord(this.files.read(host)));
  }

  save(host: string, record: VisitRecord): Promise<void> {
    return Promise.try(() => this.files.replace(host, JSON.stringify(record)));
  }

  remove(host: string): Promise<void> {
    return Promise.try(() => this.files.remove(host));
  }
}
