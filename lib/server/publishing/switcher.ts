// The steps that every change of a site shares: it takes its host's turn, is made in the store, and
// ends only once the workers serve its result.

import { join } from "node:path";
import { Pacer } from "../../archiver/pacer.ts";
import { reasonOf } from "../../errors.ts";
import { log, logSparingly } from "../../log.ts";
import { factsOf } from "../../system/files.ts";
import { formatCount } from "../../units.ts";
import {
  ARCHIVE,
  type History,
  type PublishedRelease,
  type Releases,
  type Store,
} from "../store/store.ts";
import { TaskQueue } from "../task_queue.ts";
import { RESULT } from "./build/order.ts";
import type { Caller } from "./caller.ts";
import { SITES_OF_TOKEN } from "./limits.ts";
import type { Sites } from "./messages.ts";
import { OpenLocks, type Protections } from "./protection.ts";
import type { HistoryEvent } from "../publishing_protocol.ts";
import { Refusal } from "./refusal.ts";
import { SiteIndex } from "./site_index.ts";
import type { VisitLog } from "./visit_log.ts";

/** A release that is now in service. */
export interface Published {
  release: PublishedRelease;
  isNewSite: boolean;
  /** A warning that the switch has made something public, or permanent, comes first. */
  warnings: string[];
  leftOut?: string;
}

/** A switch from one release, if there was any, to another. */
interface Switch {
  before: PublishedRelease | undefined;
  release: PublishedRelease;
  /** What the history says of it. */
  event: Omit<HistoryEvent, "time" | "release">;
}

/** Makes changes, and keeps the index and the history in step with them. */
export class Switcher {
  readonly index = new SiteIndex();
  readonly releases: Releases;
  readonly history: History;
  readonly #byHost = new Map<string, TaskQueue>();

  /** `visits` is null if none are counted. */
  constructor(
    store: Store,
    readonly sites: Sites,
    readonly protections: Protections,
    readonly visits: VisitLog | null,
  ) {
    this.releases = store.releases;
    this.history = store.history;
    this.releases.follow((host, isGone) => {
      this.index.note(host, this.releases.current(host));
      if (isGone) visits?.forget(host);
    });
  }

  /** Resolves when the changes that have begun are over. */
  async drained(): Promise<void> {
    await Promise.all([...this.#byHost.values()].map((queue) => queue.drained()));
  }

  /** Adds to a host's history. A failure is logged, since the change has been made all the same. */
  async record(host: string, event: Omit<HistoryEvent, "time">, by?: Caller): Promise<void> {
    const whole = { time: new Date().toISOString(), token: by?.token, tokenName: by?.tokenName };
    await this.history.add(host, { ...whole, ...event })
      .catch((error) => logSparingly("error", "Cannot add to a history", reasonOf(error)));
  }

  /** Notes that sites have been unpublished, and has their aliases go too. Gives those. Call it in `exclusively`. */
  async noteGone(hosts: string[], kind: "deletion" | "expiry", by?: Caller): Promise<string[]> {
    const { releases, index } = this;
    const gone = new Set(hosts);
    const aliases = index.aliasesOf((site) => gone.has(site))
      .filter((alias) => gone.has(releases.current(alias)?.aliasOf ?? ""));
    for (const alias of aliases) releases.unpublish(alias);
    if (hosts.length > 0) await releases.flush();
    for (const alias of aliases) releases.tidy(alias);
    for await (const host of new Pacer().paced([...hosts, ...aliases])) {
      await this.record(host, { kind }, by);
      await this.visits?.stored.remove(host).catch(() => {});
    }
    return aliases;
  }

  /** Throws if a new site would be one too many for the token. */
  checkSiteCount(host: string, { token }: Caller): void {
    if (this.index.countOf(token) < SITES_OF_TOKEN || this.releases.ids(host).length > 0) return;
    const limit = formatCount(SITES_OF_TOKEN, "site");
    throw new Refusal(
      413,
      `The token has this server's limit of ${limit}; delete some, or use another`,
    );
  }

  /** Runs a task once the earlier ones for the host have ended. */
  async inTurn<Result>(
    host: string,
    caller: Caller,
    task: () => Promise<Result>,
  ): Promise<Result> {
    const queue = this.#byHost.get(host) ?? new TaskQueue();
    this.#byHost.set(host, queue);
    try {
      return await queue.add(() => {
        caller.signal.throwIfAborted();
        caller.confirm();
        return task().finally(() => this.releases.sweep().catch(() => {}));
      });
    } finally {
      if (queue.idle) this.#byHost.delete(host);
    }
  }

  /** Tidies first too, since another server that shares the folder may have died in a change. */
  change<Result>(host: string, change: () => Promise<Result>): Promise<Result> {
    return this.releases.exclusively(async () => {
      this.releases.tidy(host);
      try {
        return await change();
      } finally {
        try {
          this.releases.tidy(host);
        } catch (error) {
          // That must not hide how the change has ended.
          log("error", `Cannot tidy the releases of ${host}: ${reasonOf(error)}`);
        }
      }
    });
  }

  /** Makes a switch, has the workers follow it, and warns of what it has changed beside the pages. */
  async switch(
    host: string,
    caller: Caller,
    isNew: boolean,
    make: () => Promise<Switch>,
  ): Promise<Published> {
    using opened = new DisposableStack();
    let locksBefore: OpenLocks | undefined;
    const made = await this.change(host, async () => {
      locksBefore = opened.use(OpenLocks.at((await this.sites.filesOf(host))[0]));
      caller.confirm();
      const made = await make();
      await this.record(host, { ...made.event, release: made.release.id }, caller);
      return made;
    });
    await this.#serve(host, made, isNew);
    const { before, release } = made;
    // The change is made, so what cannot be fetched now must not fail it.
    const archiveOf = ({ id }: PublishedRelease) =>
      this.archiveOf(host, id, opened).catch(() => undefined);
    if (before?.files?.hasLocks) locksBefore = opened.use(OpenLocks.at(await archiveOf(before)));
    const archive = locksBefore?.archive.hasLocks && await archiveOf(release);
    const warnings = archive ? await this.protections.lossSince(locksBefore, archive, caller) : [];
    warnings.push(...expiryWarnings(host, before, release.expires));
    return { release, isNewSite: !before, warnings };
  }

  /** Has the workers follow a switch. If they cannot, undoes it, and discards a new release. */
  async #serve(host: string, { before, release }: Switch, isNew: boolean): Promise<void> {
    const { releases: store } = this;
    const failure = await this.sites.settle([host]);
    if (failure === undefined) return;
    await this.change(host, async () => {
      if (store.current(host)?.id !== release.id) return;
      if (before) await store.switchTo(host, before, before.expires);
      else store.switchOff(host);
      if (isNew) store.discardRelease(host, release.id);
      await this.record(
        host,
        before ? { kind: "rollback", release: before.id } : { kind: "deletion" },
      );
    });
    await this.sites.settle([host]);
    throw new Error(failure);
  }

  /** Whether a host has a file, or any release. */
  async hasSite(host: string): Promise<boolean> {
    return this.releases.ids(host).length > 0 || (await this.sites.filesOf(host)).length > 0;
  }

  /** Where a kept release's archive can be read, until `until` is disposed of. */
  async archiveOf(
    host: string,
    id: number | undefined,
    until: DisposableStack,
  ): Promise<string | undefined> {
    const folder = id === undefined ? undefined : await this.releases.hold(host, id, until);
    return folder && join(folder, ARCHIVE);
  }

  /** Whether every page of a kept release needs a password. */
  async isProtected(host: string, release: PublishedRelease, caller: Caller): Promise<boolean> {
    if (release.files) return release.protected ?? false;
    using held = new DisposableStack();
    return await this.protections.isWhole(await this.archiveOf(host, release.id, held), caller);
  }

  /** The archive that a host serves. With `isOwn`, not if that is another site's, of which nothing may be kept. */
  async servedArchive(
    host: string,
    until: DisposableStack,
    isOwn = false,
  ): Promise<string | undefined> {
    const [path] = await this.sites.filesOf(host);
    if (!path) return await this.archiveOf(host, this.releases.currentId(host), until);
    return isOwn ? this.#ownFile(host, path) : path;
  }

  #ownFile(host: string, path: string | undefined): string | undefined {
    const isOwn = path && factsOf(path)?.kind === "file" && !this.releases.aliasOf(host, path);
    return isOwn ? Deno.realPathSync(path) : undefined;
  }

  /** The current release. An archive that somebody has put there by hand becomes one first. */
  async keepCurrent(host: string): Promise<PublishedRelease | undefined> {
    const { releases: store } = this;
    const current = store.current(host);
    const live = current ? undefined : this.#ownFile(host, (await this.sites.filesOf(host))[0]);
    if (!live) return current;
    await using work = store.workFolder();
    const folder = join(work.path, RESULT);
    Deno.mkdirSync(folder);
    using source = await Deno.open(live);
    const created = new Date(source.statSync().mtime ?? Date.now()).toISOString();
    await Deno.writeFile(join(folder, ARCHIVE), source.readable);
    const record = { created, token: null, replaced: null, expires: null };
    using staged = await store.stage(host, folder);
    return await store.add(host, staged, record, false);
  }
}

/** Says so if a change makes a preview permanent, or the reverse. */
export function expiryWarnings(
  host: string,
  before: PublishedRelease | undefined,
  expires: string | null,
) {
  if (!before || Boolean(before.expires) === Boolean(expires)) return [];
  return [
    expires
      ? `${host} was a permanent site; now it expires, unless it is deployed again or rolled back`
      : `${host} was a preview until ${before.expires}; now it is permanent`,
  ];
}
