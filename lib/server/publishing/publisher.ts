// What can be done to a site: publish, roll back and delete. Each ends only once the workers serve
// its result, and those on one host take their turns.

import { join } from "node:path";
import { openArchive } from "../../archive/shared_archive.ts";
import { quote, reasonOf } from "../../errors.ts";
import { log } from "../../log.ts";
import { factsOf } from "../../system/files.ts";
import { TaskQueue } from "../task_queue.ts";
import { RESULT, UPLOAD } from "./build/order.ts";
import { runBuild } from "./build/runner.ts";
import { readContents } from "./contents.ts";
import { type BuildLimits, BUILDS_AT_ONCE, UPLOADS_AT_ONCE } from "./limits.ts";
import { notNow, Refusal } from "./refusal.ts";
import { ARCHIVE, type Release, type ReleaseStore } from "./store.ts";

/** What publishing needs of the catalog. */
export interface Sites {
  /** The files that the folder has for a host, as of now. The first serves it. */
  filesOf(host: string): string[];
  /** Resolves once the workers follow those files, or to why they cannot. */
  settle(host: string): Promise<string | undefined>;
}

/** A site that is on its way. */
export interface Upload {
  pieces: AsyncIterable<Uint8Array>;
  expires: string | null;
  password?: string;
  /** Gives the token's id, and throws if that has been revoked meanwhile. */
  admit(): string;
}

/** A release that is now in service. */
export interface Published {
  release: Release;
  isNewSite: boolean;
  warnings: string[];
}

/** A switch from one release, if there was any, to another. */
interface Switch {
  before: Release | undefined;
  release: Release;
}

/** Changes sites. Its methods throw a `Refusal` for what cannot be done. */
export class Publisher {
  /** When each preview ends, in milliseconds of the Unix epoch. */
  readonly expiries = new Map<string, number>();
  readonly #byHost = new Map<string, TaskQueue>();
  readonly #waitingBuilds: (() => void)[] = [];
  #builds = 0;
  #uploads = 0;

  /** `signal` ends the uploads and builds under way. */
  constructor(
    readonly store: ReleaseStore,
    readonly sites: Sites,
    readonly limits: BuildLimits,
    readonly signal: AbortSignal,
  ) {}

  async publish(host: string, upload: Upload): Promise<Published> {
    if (this.#uploads >= UPLOADS_AT_ONCE) throw notNow(`${UPLOADS_AT_ONCE} uploads are under way`);
    this.#uploads++;
    try {
      await using folder = await this.store.exclusively(() => this.store.workFolder());
      await Deno.writeFile(join(folder.path, UPLOAD), ReadableStream.from(upload.pieces));
      return await this.#inTurn(host, async () => {
        const warnings = await this.#build(host, folder.path, upload.password);
        return await this.#commit(host, join(folder.path, RESULT), upload, warnings);
      });
    } finally {
      this.#uploads--;
    }
  }

  /** Those of these contents that no kept release of the host has. */
  missing(host: string, digests: Iterable<string>): string[] {
    const missing = new Set(digests);
    for (const id of this.store.ids(host)) {
      if (missing.size === 0) break;
      for (const [digest] of readContents(this.store.folderOf(host, id))) missing.delete(digest);
    }
    return [...missing];
  }

  /** The kept releases, the newest first. */
  list(host: string): Promise<{ releases: Release[]; current?: Release }> {
    return this.store.exclusively(() => {
      this.#requireSite(host);
      const releases = this.store.ids(host).flatMap((id) => this.store.release(host, id) ?? []);
      return { releases, current: this.store.current(host) };
    });
  }

  /** Goes to a kept release: by default, the one that the current one has replaced. */
  rollBack(host: string, id: number | undefined): Promise<Release> {
    const { store } = this;
    return this.#inTurn(host, async () => {
      const change = await this.#change(host, async () => {
        this.#requireSite(host);
        const target = this.#rollbackTarget(host, id);
        const before = await this.#keepCurrent(host);
        // A preview stays one, and a permanent site is not ended by an old release's date.
        await store.switchTo(host, target, before?.expires ?? null);
        return { before, release: store.current(host)! };
      });
      await this.#serve(host, change, false);
      return change.release;
    });
  }

  delete(host: string): Promise<void> {
    return this.#inTurn(host, async () => {
      await this.#change(host, () => {
        this.#requireSite(host);
        const rival = this.sites.filesOf(host).find((path) => !path.endsWith(`/${host}.cdb`));
        if (!rival) return this.store.unpublish(host);
        const name = quote(rival.slice(rival.lastIndexOf("/") + 1));
        throw new Refusal(
          422,
          `Only the server's operator can delete ${name}, which is for ${host}`,
        );
      });
      await this.sites.settle(host);
    });
  }

  /** Deletes a preview whose time has come, unless it has been published again meanwhile. */
  expire(host: string): Promise<void> {
    return this.#inTurn(host, async () => {
      if (await this.#change(host, () => this.review(host))) await this.sites.settle(host);
    });
  }

  /** Tidies a host, and deletes it if it has expired. Says whether it did. Needs the store's lock. */
  async review(host: string): Promise<boolean> {
    this.store.tidy(host);
    if (!(this.#noteExpiry(host) <= Date.now())) return false;
    await this.store.unpublish(host);
    this.store.tidy(host);
    this.expiries.delete(host);
    log("info", `The preview ${host} has expired, and is deleted`);
    return true;
  }

  /** Resolves when the changes that have begun are over. */
  async drained(): Promise<void> {
    await Promise.all([...this.#byHost.values()].map((queue) => queue.drained()));
  }

  #noteExpiry(host: string): number {
    const at = Date.parse(this.store.current(host)?.expires ?? "");
    if (Number.isNaN(at)) this.expiries.delete(host);
    else this.expiries.set(host, at);
    return at;
  }

  async #inTurn<Result>(host: string, task: () => Promise<Result>): Promise<Result> {
    const queue = this.#byHost.get(host) ?? new TaskQueue();
    this.#byHost.set(host, queue);
    try {
      return await queue.add(() => {
        this.signal.throwIfAborted();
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
          this.#noteExpiry(host);
          this.store.tidy(host);
        } catch (error) {
          // That must not hide how the change has ended.
          log("error", `Cannot tidy the releases of ${host}: ${reasonOf(error)}`);
        }
      }
    });
  }

  async #build(host: string, folder: string, password?: string): Promise<string[]> {
    if (this.#builds < BUILDS_AT_ONCE) this.#builds++;
    else await new Promise<void>((begin) => this.#waitingBuilds.push(begin));
    try {
      const { store, limits, signal } = this;
      const live = this.#liveArchive(host);
      const releases = store.ids(host).map((id) => Deno.realPathSync(store.folderOf(host, id)));
      return await runBuild(
        Deno.realPathSync(folder),
        { previous: live, releases, limits, password },
        signal,
      );
    } finally {
      const next = this.#waitingBuilds.shift();
      if (next) next();
      else this.#builds--;
    }
  }

  async #commit(
    host: string,
    folder: string,
    { expires, admit }: Upload,
    warnings: string[],
  ): Promise<Published> {
    const { before, release } = await this.#change(host, async () => {
      const token = admit();
      const before = await this.#keepCurrent(host);
      const created = new Date().toISOString();
      const record = { created, token, replaced: before?.id ?? null, expires };
      return { before, release: await this.store.add(host, folder, record, true) };
    });
    if (expires && before && !before.expires) {
      warnings.push(`${host} was a permanent site; now it expires, unless it is deployed again`);
    }
    await this.#serve(host, { before, release }, true);
    return { release, isNewSite: !before, warnings };
  }

  /** Has the workers follow a switch. If they cannot, undoes it, and discards a new release. */
  async #serve(host: string, { before, release }: Switch, isNew: boolean): Promise<void> {
    const { store } = this;
    const failure = await this.sites.settle(host);
    if (failure === undefined) return;
    await this.#change(host, async () => {
      if (store.current(host)?.id !== release.id) return;
      if (before) await store.switchTo(host, before, before.expires);
      else Deno.removeSync(store.liveFile(host));
      if (isNew) store.discardRelease(host, release.id);
    });
    await this.sites.settle(host);
    throw new Error(failure);
  }

  #liveArchive(host: string): string | undefined {
    const [path] = this.sites.filesOf(host);
    return path && factsOf(path)?.kind === "file" ? Deno.realPathSync(path) : undefined;
  }

  /** The current release. An archive that somebody has put there by hand becomes one first. */
  async #keepCurrent(host: string): Promise<Release | undefined> {
    const { store } = this;
    const current = store.current(host);
    const live = current ? undefined : this.#liveArchive(host);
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

  #requireSite(host: string): void {
    if (this.sites.filesOf(host).length > 0 || this.store.ids(host).length > 0) return;
    throw new Refusal(404, `There is no site ${host}`);
  }

  #rollbackTarget(host: string, wanted: number | undefined): Release {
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
      openArchive(join(store.folderOf(host, id), ARCHIVE)).source.release();
    } catch (error) {
      throw new Refusal(422, `Release ${id} cannot be served: ${reasonOf((error as Error).cause)}`);
    }
    return target;
  }
}
