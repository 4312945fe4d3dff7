// What is kept in memory of the published sites: each one's current release, and what follows from those.

import type { PublishedRelease, Releases } from "../store/store.ts";

/** Follows the current release of each host. */
export class SiteIndex {
  readonly #current = new Map<string, PublishedRelease>();
  /** When each preview ends, in milliseconds of the Unix epoch. */
  readonly #ends = new Map<string, number>();
  readonly #counts = new Map<string, number>();
  /** Each alias, and the site that it redirects to. */
  readonly #aliases = new Map<string, string>();
  /** Filled only for quotas, and emptied by each change. */
  readonly #kept = new Map<string, PublishedRelease[]>();

  /** Notes a host's current release, or that it has none. */
  note(host: string, current: PublishedRelease | undefined): void {
    const end = Date.parse(current?.expires ?? "");
    if (Number.isNaN(end)) this.#ends.delete(host);
    else this.#ends.set(host, end);
    if (current?.aliasOf) this.#aliases.set(host, current.aliasOf);
    else this.#aliases.delete(host);
    this.#kept.delete(host);
    const before = this.#current.get(host)?.token;
    if (before) this.#counts.set(before, this.countOf(before) - 1);
    if (current?.token) this.#counts.set(current.token, this.countOf(current.token) + 1);
    // A token may name thousands of hosts, and nothing here needs them.
    if (current) this.#current.set(host, { ...current, reach: undefined });
    else this.#current.delete(host);
  }

  hosts(): string[] {
    return [...this.#current.keys()];
  }

  currentOf(host: string): PublishedRelease | undefined {
    return this.#current.get(host);
  }

  /** All releases of a host. */
  keptOf(host: string, releases: Releases): PublishedRelease[] {
    const kept = this.#kept.get(host) ?? releases.ids(host)
      .flatMap((id) => releases.release(host, id) ?? [])
      .map((release) => ({ ...release, reach: undefined }));
    this.#kept.set(host, kept);
    return kept;
  }

  /** The aliases whose site `isAsked`. */
  aliasesOf(isAsked: (site: string) => boolean): string[] {
    return [...this.#aliases].flatMap(([alias, site]) => isAsked(site) ? [alias] : []);
  }

  /** How many sites have a current release from this token. */
  countOf(token: string): number {
    return this.#counts.get(token) ?? 0;
  }

  hasEnded(host: string): boolean {
    return (this.#ends.get(host) ?? Infinity) <= Date.now();
  }

  /** The previews whose time has come. */
  ended(): string[] {
    return [...this.#ends.keys().filter((host) => this.hasEnded(host))];
  }
}
