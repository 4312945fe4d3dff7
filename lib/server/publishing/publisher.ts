// What can be done to a site: publish, roll back and delete. Each ends only once the workers serve
// its result, and those on one host take their turns.

import { join } from "node:path";
import { openArchive } from "../../archive/shared_archive.ts";
import { quote, reasonOf } from "../../errors.ts";
import { allowsHost } from "../../host_patterns.ts";
import { log } from "../../log.ts";
import { factsOf } from "../../system/files.ts";
import { formatCount } from "../../units.ts";
import { canonicalHost } from "../host_names.ts";
import { TaskQueue } from "../task_queue.ts";
import { Arrivals, type UploadBody } from "./arrivals.ts";
import { type BuildReport, RESULT } from "./build/order.ts";
import { BuildQueue } from "./build/queue.ts";
import type { Caller } from "./caller.ts";
import { syncFilesIn } from "./files.ts";
import { type BuildLimits, SCANS, SITES_OF_TOKEN, UPLOADS } from "./limits.ts";
import type { Sites } from "./messages.ts";
import { OpenLocks, Protections } from "./protection.ts";
import type { Changes } from "./protocol.ts";
import { Refusal, strictRefusal } from "./refusal.ts";
import { Places, TokenTurns } from "./shares.ts";
import { SiteIndex } from "./site_index.ts";
import { ARCHIVE, type PublishedRelease, type ReleaseStore } from "./store.ts";
import type { UploadQuery } from "./upload_query.ts";

/** A site that is on its way. */
export interface Upload extends UploadBody, UploadQuery {
  expires: string | null;
  password?: string;
}

/** A release that is now in service. */
export interface Published {
  release: PublishedRelease;
  isNewSite: boolean;
  /** A warning that the switch has made something public, or permanent, comes first. */
  warnings: string[];
  leftOut?: string;
}

/** What a dry run has found. */
export type Forecast = Changes & Pick<Published, "warnings" | "leftOut">;

/** What a host has. */
export interface SiteState {
  /** The newest first. */
  releases: PublishedRelease[];
  current?: PublishedRelease;
  /** The file that serves it. */
  file?: string;
  aliasOf?: string;
}

/** A switch from one release, if there was any, to another. */
interface Switch {
  before: PublishedRelease | undefined;
  release: PublishedRelease;
}

/** Changes sites. Its methods throw a `Refusal` for what cannot be done. */
export class Publisher {
  readonly index = new SiteIndex();
  readonly scans = new TokenTurns(SCANS);
  readonly protections = new Protections(this.scans);
  readonly arrivals: Arrivals;
  readonly #byHost = new Map<string, TaskQueue>();
  readonly #uploads = new Places(UPLOADS, "uploads");
  readonly #builds = new BuildQueue();

  /** `signal` says that the server is stopping. */
  constructor(
    readonly store: ReleaseStore,
    readonly sites: Sites,
    readonly limits: BuildLimits,
    readonly signal: AbortSignal,
  ) {
    this.arrivals = new Arrivals(store);
  }

  async publish(host: string, upload: Upload, caller: Caller): Promise<Published | Forecast> {
    const { store } = this;
    const { expires, password, shape, strict, dryRun } = upload;
    using _place = this.#uploads.take(caller.token);
    this.#checkSiteCount(host, caller);
    await using folder = await this.arrivals.receive(host, upload, caller);
    return await this.#inTurn(host, caller, async () => {
      const report = await this.#builds.run(folder.path, caller, folder.disk, async () => ({
        previous: await this.#ownArchive(host),
        releases: store.ids(host).map((id) => Deno.realPathSync(store.folderOf(host, id))),
        limits: this.limits,
        password,
        shape,
        dryRun,
      }));
      const { leftOut } = report;
      const result = join(folder.path, RESULT);
      const ofSite = [...report.warnings, ...await this.#proxyWarnings(host, report, caller)];
      if (strict || dryRun) {
        using locks = OpenLocks.at((await this.sites.filesOf(host))[0]);
        const warnings = [
          ...new Set([
            ...await this.protections.lossSince(locks, join(result, ARCHIVE), caller),
            ...expiryWarnings(host, store.current(host), expires),
            ...ofSite,
          ]),
        ];
        if (dryRun && !(strict && warnings.length > 0)) {
          return { ...report.changes!, warnings, leftOut };
        }
        if (warnings.length > 0) throw strictRefusal(warnings);
      }
      // Ahead of the store's lock, which others would wait for meanwhile.
      await syncFilesIn(result);
      const published = await this.#switch(host, caller, true, async () => {
        const before = await this.#keepCurrent(host);
        const [created, replaced] = [new Date().toISOString(), before?.id ?? null];
        const { id: token, hosts: reach } = caller.confirm();
        const record = { created, token, replaced, expires, reach };
        return { before, release: await store.add(host, result, record, true) };
      });
      return { ...published, warnings: [...new Set([...published.warnings, ...ofSite])], leftOut };
    });
  }

  list(host: string): Promise<SiteState> {
    const { store } = this;
    return store.exclusively(async () => {
      const [file] = await this.#requireSite(host);
      const releases = store.ids(host).flatMap((id) => store.release(host, id) ?? []);
      return {
        releases,
        current: store.current(host),
        file,
        aliasOf: file && store.aliasOf(host, file),
      };
    });
  }

  /** Goes to a kept release: by default, the one that the current one has replaced. */
  rollBack(host: string, id: number | undefined, caller: Caller): Promise<Published> {
    const { store } = this;
    return this.#inTurn(host, caller, () =>
      this.#switch(host, caller, false, async () => {
        await this.#requireSite(host);
        const target = this.#rollbackTarget(host, id);
        const before = await this.#keepCurrent(host);
        // The site keeps its date only if both have one, so that no rollback leads to a deletion.
        await store.switchTo(host, target, target.expires && (before?.expires ?? null));
        return { before, release: store.current(host)! };
      }));
  }

  delete(host: string, caller: Caller): Promise<void> {
    return this.#inTurn(host, caller, async () => {
      await this.#change(host, async () => {
        const rival = (await this.#requireSite(host)).find((path) =>
          !path.endsWith(`/${host}.cdb`)
        );
        if (rival) {
          const name = quote(rival.slice(rival.lastIndexOf("/") + 1));
          throw new Refusal(
            422,
            `Only the server's operator can delete ${name}, which is for ${host}`,
          );
        }
        caller.confirm();
        this.store.unpublish(host);
        await this.store.flush();
      });
      await this.sites.settle([host]);
    });
  }

  /** Resolves when the changes that have begun are over. */
  async drained(): Promise<void> {
    await Promise.all([...this.#byHost.values()].map((queue) => queue.drained()));
  }

  /** Says which proxy rules will answer 502. Of hosts beyond the token, it does not say whether they exist. */
  async #proxyWarnings(own: string, { proxiedHosts }: BuildReport, caller: Caller) {
    const { hosts } = caller.confirm();
    const warnings: string[] = [];
    for (const named of proxiedHosts) {
      const names = [named, named.replace(/:\d+$/, "")].flatMap((name) =>
        canonicalHost(name) ?? []
      );
      const covered = names.filter((name) => allowsHost(hosts, name));
      const files = await Promise.all(covered.map((name) => this.sites.filesOf(name)));
      if (covered.includes(own) || files.flat().length > 0) continue;
      const cause = covered.length > 0 ? "this server has no such site" : "the token is not for it";
      warnings.push(`The proxy rule for ${quote(named)} answers 502, since ${cause}`);
    }
    return warnings;
  }

  #checkSiteCount(host: string, { token }: Caller): void {
    if (this.index.countOf(token) < SITES_OF_TOKEN || this.store.ids(host).length > 0) return;
    const limit = formatCount(SITES_OF_TOKEN, "site");
    throw new Refusal(
      413,
      `The token has this server's limit of ${limit}; delete some, or use another`,
    );
  }

  async #inTurn<Result>(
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
        return task().finally(() => this.store.sweep().catch(() => {}));
      });
    } finally {
      if (queue.idle) this.#byHost.delete(host);
    }
  }

  /** Tidies first too, since another server that shares the folder may have died in a change. */
  #change<Result>(host: string, change: () => Promise<Result>): Promise<Result> {
    return this.store.exclusively(async () => {
      this.store.tidy(host);
      try {
        return await change();
      } finally {
        try {
          this.index.note(host, this.store.current(host));
          this.store.tidy(host);
        } catch (error) {
          // That must not hide how the change has ended.
          log("error", `Cannot tidy the releases of ${host}: ${reasonOf(error)}`);
        }
      }
    });
  }

  /** Makes a switch, has the workers follow it, and warns of what it has changed beside the pages. */
  async #switch(host: string, caller: Caller, isNew: boolean, make: () => Promise<Switch>) {
    using opened = new DisposableStack();
    let locksBefore: OpenLocks | undefined;
    const { before, release } = await this.#change(host, async () => {
      locksBefore = opened.use(OpenLocks.at((await this.sites.filesOf(host))[0]));
      caller.confirm();
      return await make();
    });
    await this.#serve(host, { before, release }, isNew);
    const archive = this.store.archiveOf(host, release.id);
    const warnings = await this.protections.lossSince(locksBefore, archive, caller);
    warnings.push(...expiryWarnings(host, before, release.expires));
    return { release, isNewSite: !before, warnings };
  }

  /** Has the workers follow a switch. If they cannot, undoes it, and discards a new release. */
  async #serve(host: string, { before, release }: Switch, isNew: boolean): Promise<void> {
    const { store } = this;
    const failure = await this.sites.settle([host]);
    if (failure === undefined) return;
    await this.#change(host, async () => {
      if (store.current(host)?.id !== release.id) return;
      if (before) await store.switchTo(host, before, before.expires);
      else Deno.removeSync(store.liveFile(host));
      if (isNew) store.discardRelease(host, release.id);
    });
    await this.sites.settle([host]);
    throw new Error(failure);
  }

  /** The archive that a host serves, unless that is another site's, of which nothing may be kept. */
  async #ownArchive(host: string): Promise<string | undefined> {
    const [path] = await this.sites.filesOf(host);
    const isOwn = path && factsOf(path)?.kind === "file" && !this.store.aliasOf(host, path);
    return isOwn ? Deno.realPathSync(path) : undefined;
  }

  /** The current release. An archive that somebody has put there by hand becomes one first. */
  async #keepCurrent(host: string): Promise<PublishedRelease | undefined> {
    const { store } = this;
    const current = store.current(host);
    const live = current ? undefined : await this.#ownArchive(host);
    if (!live) return current;
    await using work = store.workFolder();
    const folder = join(work.path, RESULT);
    Deno.mkdirSync(folder);
    using source = await Deno.open(live);
    const created = new Date(source.statSync().mtime ?? Date.now()).toISOString();
    await Deno.writeFile(join(folder, ARCHIVE), source.readable);
    const record = { created, token: null, replaced: null, expires: null };
    return await store.add(host, folder, record, false);
  }

  /** The host's files. Throws if it has none, and no releases either. */
  async #requireSite(host: string): Promise<string[]> {
    const files = await this.sites.filesOf(host);
    if (files.length > 0 || this.store.ids(host).length > 0) return files;
    throw new Refusal(404, `There is no site ${host}`);
  }

  #rollbackTarget(host: string, wanted: number | undefined): PublishedRelease {
    const { store } = this;
    const ids = store.ids(host);
    const current = store.current(host);
    const id = wanted ?? ids.find((id) => id === current?.replaced) ??
      ids.find((id) => id < (current?.id ?? Infinity));
    if (id === undefined) throw new Refusal(422, `${host} has no earlier release to go back to`);
    const target = store.release(host, id);
    if (!target) {
      throw new Refusal(422, `${host} has no release ${id}; it has ${ids.join(", ") || "none"}`);
    }
    try {
      openArchive(store.archiveOf(host, id)).source.release();
    } catch (error) {
      throw new Refusal(422, `Release ${id} cannot be served: ${reasonOf((error as Error).cause)}`);
    }
    return target;
  }
}

function expiryWarnings(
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
