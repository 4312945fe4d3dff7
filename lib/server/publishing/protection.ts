// How much of a release is behind passwords, and whether a change has made any of that public.

import { lockInFields, LockMap } from "../../archive/locks.ts";
import { pathKindOf, recordsOf, resourceOrNull } from "../../archive/records.ts";
import { openArchive } from "../../archive/shared_archive.ts";
import { Pacer } from "../../archiver/pacer.ts";
import { BoundedCache } from "../../bounded_cache.ts";
import { quote } from "../../errors.ts";
import { factsOf } from "../../system/files.ts";
import { textOf } from "../../url_text.ts";
import type { Caller } from "./caller.ts";
import type { TokenTurns } from "./shares.ts";

/** The locks of an archive, which stays open until this is disposed of. */
export class OpenLocks extends LockMap implements Disposable {
  /** Undefined if there is no such archive, or it is damaged. */
  static at(path: string | undefined): OpenLocks | undefined {
    try {
      return path ? new OpenLocks(openArchive(path)) : undefined;
    } catch {
      return undefined;
    }
  }

  /** The first file or listing that anybody may read, among the paths that `isAsked`. */
  async firstPublic(isAsked: (path: string) => boolean): Promise<string | undefined> {
    const { archive } = this;
    const pacer = new Pacer();
    for (const record of recordsOf(archive)) {
      if (pacer.due()) await pacer.pause();
      const path = record.key.slice("f:".length);
      if ((pathKindOf(record.key) ?? "redirects") === "redirects" || !isAsked(path)) continue;
      const file = resourceOrNull(archive, record);
      if (file && this.onBody(lockInFields(file.fields)) === null && this.onPath(path) === null) {
        return path;
      }
    }
  }

  [Symbol.dispose](): void {
    this.archive.source.release();
  }
}

/** Looks through releases, in their callers' turns. In doubt, it says that a page is public. */
export class Protections {
  /** By the stamp of the archive's file. */
  readonly #known = new BoundedCache<string, boolean>(4096);

  constructor(readonly scans: TokenTurns) {}

  /** Whether every page of the archive at `path` needs a password. */
  async isWhole(path: string | undefined, caller: Caller): Promise<boolean> {
    const stamp = path && factsOf(path)?.stamp;
    if (!stamp) return false;
    const known = this.#known.get(stamp);
    if (known !== undefined) return known;
    using locks = OpenLocks.at(path);
    if (!locks?.archive.hasLocks) return false;
    const found = await this.#firstPublic(locks, () => true, caller);
    return found !== null && this.#known.set(stamp, found === undefined);
  }

  /** A warning, if the archive at `path` gives anybody what `before` had behind a password. */
  async lossSince(before: OpenLocks | undefined, path: string, caller: Caller): Promise<string[]> {
    if (!before?.archive.hasLocks) return [];
    const had = "The site had a password in the release before";
    using after = OpenLocks.at(path);
    if (!after?.archive.hasLocks) return [`${had}, and now has none`];
    const found = await this.#firstPublic(after, (path) => before.onPath(path) !== null, caller);
    if (found === null) return [`${had}; check that its pages still have one`];
    return found === undefined
      ? []
      : [`${had} on pages that are now public, such as ${quote(textOf(found))}`];
  }

  /** Null if that could not be found out. */
  async #firstPublic(locks: OpenLocks, isAsked: (path: string) => boolean, caller: Caller) {
    if (locks.siteLock !== null) return undefined;
    try {
      using _turn = await this.scans.take(caller);
      return await locks.firstPublic(isAsked);
    } catch {
      return null;
    }
  }
}
