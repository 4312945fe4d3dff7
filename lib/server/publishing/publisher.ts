// What can be done to a site: publish, promote, roll back and delete.

import { join } from "node:path";
import { openArchive } from "../../archive/shared_archive.ts";
import { quote, reasonOf } from "../../errors.ts";
import { allowsHost } from "../../host_patterns.ts";
import { factsOf } from "../../system/files.ts";
import { formatCount } from "../../units.ts";
import { canonicalHost } from "../host_names.ts";
import { syncFilesIn } from "../store/files.ts";
import { ARCHIVE, type PublishedRelease, type Releases, type Store } from "../store/store.ts";
import { Aliases } from "./aliases.ts";
import { type Arrival, Arrivals, type UploadBody } from "./arrivals.ts";
import { type BuildOrder, type BuildReport, RESULT } from "./build/order.ts";
import { BuildQueue } from "./build/queue.ts";
import type { Caller } from "./caller.ts";
import { type BuildLimits, SCANS, UPLOADS } from "./limits.ts";
import type { Sites } from "./messages.ts";
import { OpenLocks, Protections } from "./protection.ts";
import type { Changes, ReleaseFacts } from "../publishing_protocol.ts";
import { Refusal, strictRefusal } from "./refusal.ts";
import { Places, TokenTurns } from "./shares.ts";
import { expiryWarnings, type Published, Switcher } from "./switcher.ts";
import { checkLifetime, checkPassword, type Kept, roomFor } from "./token_limits.ts";
import type { UploadQuery } from "./upload_query.ts";
import type { VisitLog } from "./visit_log.ts";

/** A site that is on its way. */
export interface Upload extends UploadBody, UploadQuery, Pick<ReleaseFacts, "message" | "commit"> {
  expires: string | null;
  password?: string;
  /** Where its aliases are to lead. */
  url: string;
  /** Set if it has no body, and is a copy of a kept release: by default, the current one. */
  from?: { host: string; release?: number };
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

/** Changes sites. Its methods throw a `Refusal` for what cannot be done. */
export class Publisher {
  readonly scans = new TokenTurns(SCANS);
  readonly protections = new Protections(this.scans);
  readonly switcher: Switcher;
  readonly arrivals: Arrivals;
  readonly #releases: Releases;
  readonly #aliases: Aliases;
  readonly #uploads = new Places(UPLOADS, "uploads");
  readonly #builds = new BuildQueue();

  /** `signal` says that the server is stopping. */
  constructor(
    store: Store,
    readonly sites: Sites,
    visits: VisitLog | null,
    readonly limits: BuildLimits,
    readonly signal: AbortSignal,
  ) {
    this.#releases = store.releases;
    this.switcher = new Switcher(store, sites, this.protections, visits);
    this.#aliases = new Aliases(this.switcher);
    this.arrivals = new Arrivals(store.releases, signal);
  }

  async publish(host: string, upload: Upload, caller: Caller): Promise<Published | Forecast> {
    using _place = this.#uploads.take(caller.token);
    this.switcher.checkSiteCount(host, caller);
    checkLifetime(caller.confirm(), upload.expires);
    await this.#aliases.check(host, upload.aliases, caller);
    await using folder = await this.arrivals.receive(host, upload, caller);
    const outcome = await this.switcher
      .inTurn(host, caller, () => this.#buildAndSwitch(host, upload, folder, caller));
    // After the site's turn, or two uploads that name each other would wait for ever.
    if ("release" in outcome) {
      outcome.warnings.push(...await this.#aliases.add(host, upload.url, upload.aliases, caller));
    }
    return outcome;
  }

  async #buildAndSwitch(
    host: string,
    upload: Upload,
    folder: Arrival,
    caller: Caller,
  ): Promise<Published | Forecast> {
    const { switcher } = this;
    const store = this.#releases;
    const { expires, password, shape, strict, dryRun } = upload;
    const { promotion, ...notes } = this.#sourceOf(upload, caller);
    const report = await this.#builds.run(folder.path, caller, folder.disk, async () => ({
      previous: await switcher.ownArchive(host),
      releases: store.ids(host).map((id) => Deno.realPathSync(store.folderOf(host, id))),
      limits: this.limits,
      ...{ password, shape, dryRun, promotion },
    }));
    const { leftOut } = report;
    const result = join(folder.path, RESULT);
    const archive = join(result, ARCHIVE);
    const isProtected = await this.protections.isWhole(archive, caller);
    const bytes = factsOf(archive)!.size;
    const checkLimits = () => {
      checkPassword(caller.confirm(), isProtected);
      return roomFor(caller.confirm(), { host, bytes }, store, switcher.index);
    };
    let evicted = await checkLimits();
    const ofSite = [...report.warnings, ...await this.#proxyWarnings(host, report, caller)];
    if (strict || dryRun) {
      using locks = OpenLocks.at((await this.sites.filesOf(host))[0]);
      const loss = await this.protections.lossSince(locks, archive, caller);
      const warnings = [
        ...new Set([...loss, ...expiryWarnings(host, store.current(host), expires), ...ofSite]),
      ];
      if (strict && warnings.length > 0) throw strictRefusal(warnings);
      if (dryRun) return { ...report.changes!, warnings, leftOut };
    }
    // Ahead of the store's lock, which others would wait for meanwhile.
    await syncFilesIn(result);
    const published = await switcher.switch(host, caller, true, async () => {
      // Again, since the token's other uploads may have gone live meanwhile.
      evicted = await checkLimits();
      const before = await switcher.keepCurrent(host);
      const facts = { replaced: before?.id ?? null, expires, protected: isProtected, ...notes };
      return {
        before,
        release: await store.add(host, result, { ...caller.signature(), ...facts }, true),
      };
    });
    const kind = promotion ? "promotion" : "deploy";
    await switcher.record(host, { kind, release: published.release.id, ...notes }, caller);
    const warnings = [...published.warnings, ...ofSite, ...await this.#evict(evicted)];
    return { ...published, warnings: [...new Set(warnings)], leftOut };
  }

  /** What a release records of where it came from, and the kept one to copy, if any. */
  #sourceOf({ from, unprotect, message, commit }: Upload, caller: Caller):
    & Pick<ReleaseFacts, "message" | "commit" | "promotedFrom">
    & Pick<BuildOrder, "promotion"> {
    if (!from) return { message, commit };
    const { host } = from;
    caller.confirm(host);
    const id = from.release ?? this.#releases.currentId(host);
    if (id === undefined) throw new Refusal(404, `${host} has no current release to promote`);
    const release = this.#keptRelease(host, id);
    if (release.aliasOf) throw new Refusal(422, `${host} is only an alias of ${release.aliasOf}`);
    return {
      message: message ?? release.message,
      commit: release.commit,
      promotedFrom: { host, release: id },
      promotion: { folder: Deno.realPathSync(this.#releases.folderOf(host, id)), unprotect },
    };
  }

  /** Discards earlier releases for a quota, and says so. */
  async #evict(releases: Kept[]): Promise<string[]> {
    const store = this.#releases;
    let count = 0;
    for (const { host, release: { id, created } } of releases) {
      await this.switcher.change(host, () => {
        const isSame = store.release(host, id)?.created === created;
        if (isSame && store.currentId(host) !== id && ++count) store.discardRelease(host, id);
        return Promise.resolve();
      });
    }
    const what = formatCount(count, "earlier release");
    return count > 0
      ? [`To stay within the token's quota, ${what} can no longer be gone back to`]
      : [];
  }

  list(host: string): Promise<SiteState> {
    const store = this.#releases;
    return store.exclusively(async () => {
      const [file] = await this.requireSite(host);
      const releases = store.ids(host).flatMap((id) => store.release(host, id) ?? []);
      const current = store.current(host);
      return {
        releases,
        current,
        file,
        aliasOf: current?.aliasOf ?? (file && store.aliasOf(host, file)),
      };
    });
  }

  /** Goes to a kept release: by default, the one that the current one has replaced. */
  rollBack(host: string, id: number | undefined, caller: Caller): Promise<Published> {
    const { switcher } = this;
    const store = this.#releases;
    return switcher.inTurn(host, caller, async () => {
      const published = await switcher.switch(host, caller, false, async () => {
        await this.requireSite(host);
        const target = this.#rollbackTarget(host, id);
        const grant = caller.confirm();
        if (grant.limits.requirePassword) checkPassword(grant, target.protected ?? false);
        // The site keeps its date only if both have one, so that no rollback leads to a deletion.
        const expires = target.expires && (store.current(host)?.expires ?? null);
        checkLifetime(grant, expires);
        const before = await switcher.keepCurrent(host);
        await store.switchTo(host, target, expires);
        return { before, release: store.current(host)! };
      });
      await switcher.record(host, { kind: "rollback", release: published.release.id }, caller);
      return published;
    });
  }

  delete(host: string, caller: Caller): Promise<void> {
    const { switcher } = this;
    return switcher.inTurn(host, caller, async () => {
      const aliases = await switcher.change(host, async () => {
        const rival = (await this.requireSite(host)).find((path) => !path.endsWith(`/${host}.cdb`));
        if (rival) {
          const name = quote(rival.slice(rival.lastIndexOf("/") + 1));
          throw new Refusal(
            422,
            `Only the server's operator can delete ${name}, which is for ${host}`,
          );
        }
        caller.confirm();
        this.#releases.unpublish(host);
        return await switcher.noteGone([host], "deletion", caller);
      });
      await this.sites.settle([host, ...aliases]);
    });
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

  /** The host's files. Throws if it has none, and no releases either. */
  async requireSite(host: string): Promise<string[]> {
    const files = await this.sites.filesOf(host);
    if (files.length > 0 || this.#releases.ids(host).length > 0) return files;
    throw new Refusal(404, `There is no site ${host}`);
  }

  #rollbackTarget(host: string, wanted: number | undefined): PublishedRelease {
    const ids = this.#releases.ids(host);
    const current = this.#releases.current(host);
    const id = wanted ?? ids.find((id) => id === current?.replaced) ??
      ids.find((id) => id < (current?.id ?? Infinity));
    if (id === undefined) throw new Refusal(422, `${host} has no earlier release to go back to`);
    return this.#keptRelease(host, id);
  }

  /** Throws unless it is kept, and opens. */
  #keptRelease(host: string, id: number): PublishedRelease {
    const store = this.#releases;
    const release = store.release(host, id);
    if (!release) {
      const kept = store.ids(host).join(", ") || "none";
      throw new Refusal(422, `${host} has no release ${id}; it has ${kept}`);
    }
    try {
      openArchive(store.archiveOf(host, id)).source.release();
    } catch (error) {
      throw new Refusal(422, `Release ${id} cannot be served: ${reasonOf((error as Error).cause)}`);
    }
    return release;
  }
}
