// What can be done to a site: publish, promote, roll back and delete.

import { join } from "node:path";
import { quote, reasonOf } from "../../errors.ts";
import { allowsHost } from "../../host_patterns.ts";
import { log } from "../../log.ts";
import { factsOf } from "../../system/files.ts";
import { formatCount } from "../../units.ts";
import { StoreTrouble } from "../bucket/table.ts";
import { canonicalHost } from "../host_names.ts";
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
    const { expires, strict, dryRun } = upload;
    const { report, notes } = await this.#build(host, upload, folder, caller);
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
      using held = new DisposableStack();
      using locks = OpenLocks.at(await switcher.servedArchive(host, held));
      const loss = await this.protections.lossSince(locks, archive, caller);
      const warnings = [
        ...new Set([...loss, ...expiryWarnings(host, store.current(host), expires), ...ofSite]),
      ];
      if (strict && warnings.length > 0) throw strictRefusal(warnings);
      if (dryRun) return { ...report.changes!, warnings, leftOut };
    }
    // Ahead of the store's lock, which others would wait for meanwhile.
    using staged = await store.stage(host, result);
    const published = await switcher.switch(host, caller, true, async () => {
      // Again, since the token's other uploads may have gone live meanwhile.
      evicted = await checkLimits();
      const before = await switcher.keepCurrent(host);
      const facts = { replaced: before?.id ?? null, expires, protected: isProtected, ...notes };
      return {
        before,
        release: await store.add(host, staged, { ...caller.signature(), ...facts }, true),
        event: { kind: upload.from ? "promotion" : "deploy", ...notes },
      };
    });
    const warnings = [...published.warnings, ...ofSite, ...await this.#evict(evicted)];
    return { ...published, warnings: [...new Set(warnings)], leftOut };
  }

  async #build(host: string, upload: Upload, folder: Arrival, caller: Caller) {
    const store = this.#releases;
    const { password, shape, dryRun } = upload;
    using held = new DisposableStack();
    const { promotion, ...notes } = await this.#sourceOf(upload, caller, held);
    const report = await this.#builds.run(folder.path, caller, folder.disk, async () => {
      const releases = await Array.fromAsync(
        store.reusable(host),
        (id) => store.hold(host, id, held),
      );
      return {
        previous: await this.switcher.servedArchive(host, held, true),
        releases: releases.filter((path) => path !== undefined),
        limits: this.limits,
        ...{ password, shape, dryRun, promotion },
      };
    });
    return { report, notes };
  }

  /** What a release records of where it came from, and the kept one to copy, if any. */
  async #sourceOf(
    { from, unprotect, message, commit }: Upload,
    caller: Caller,
    until: DisposableStack,
  ): Promise<
    & Pick<ReleaseFacts, "message" | "commit" | "promotedFrom">
    & Pick<BuildOrder, "promotion">
  > {
    if (!from) return { message, commit };
    const { host } = from;
    caller.confirm(host);
    const id = from.release ?? this.#releases.currentId(host);
    if (id === undefined) throw new Refusal(404, `${host} has no current release to promote`);
    const release = await this.#keptRelease(host, id);
    if (release.aliasOf) throw new Refusal(422, `${host} is only an alias of ${release.aliasOf}`);
    const folder = await this.#releases.hold(host, id, until);
    if (!folder) throw new Refusal(422, `Release ${id} cannot be served: it is lost or damaged`);
    return {
      message: message ?? release.message,
      commit: release.commit,
      promotedFrom: { host, release: id },
      promotion: { folder, unprotect },
    };
  }

  /** Discards earlier releases for a quota, and says so. */
  async #evict(releases: Kept[]): Promise<string[]> {
    const store = this.#releases;
    let count = 0;
    for (const { host, release: { id, created } } of releases) {
      // The deploy has gone live, so a failure here is left to the next.
      count += await this.switcher.change(host, () => {
        const goes = store.release(host, id)?.created === created && store.currentId(host) !== id;
        if (goes) store.discardRelease(host, id);
        return Promise.resolve(Number(goes));
      }).catch((error) => {
        log("warning", `Cannot discard release ${id} of ${host} for a quota: ${reasonOf(error)}`);
        return 0;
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
    return switcher.inTurn(host, caller, () =>
      switcher.switch(host, caller, false, async () => {
        await this.requireSite(host);
        const target = await this.#rollbackTarget(host, id);
        const grant = caller.confirm();
        if (grant.limits.requirePassword) checkPassword(grant, target.protected ?? false);
        // The site keeps its date only if both have one, so that no rollback leads to a deletion.
        const expires = target.expires && (store.current(host)?.expires ?? null);
        checkLifetime(grant, expires);
        const before = await switcher.keepCurrent(host);
        await store.switchTo(host, target, expires);
        return { before, release: store.current(host)!, event: { kind: "rollback" } };
      }));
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
      const exist = await Promise.all(covered.map((name) => this.switcher.hasSite(name)));
      if (covered.includes(own) || exist.includes(true)) continue;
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

  #rollbackTarget(host: string, wanted: number | undefined): Promise<PublishedRelease> {
    const ids = this.#releases.ids(host);
    const current = this.#releases.current(host);
    const id = wanted ?? ids.find((id) => id === current?.replaced) ??
      ids.find((id) => id < (current?.id ?? Infinity));
    if (id === undefined) throw new Refusal(422, `${host} has no earlier release to go back to`);
    return this.#keptRelease(host, id);
  }

  /** Throws unless it is kept, and opens. */
  async #keptRelease(host: string, id: number): Promise<PublishedRelease> {
    const store = this.#releases;
    const release = store.release(host, id);
    if (!release) {
      const kept = store.ids(host).join(", ") || "none";
      throw new Refusal(422, `${host} has no release ${id}; it has ${kept}`);
    }
    await store.verify(host, id).catch((error) => {
      throw error instanceof StoreTrouble
        ? error
        : new Refusal(422, `Release ${id} cannot be served: ${reasonOf(error)}`);
    });
    return release;
  }
}
