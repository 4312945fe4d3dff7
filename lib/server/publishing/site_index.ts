// What is kept in memory of the published sites: when each ends, and which token has how many.

import type { PublishedRelease } from "./store.ts";

/** Follows the current release of each host. */
export class SiteIndex {
  /** When each preview ends, in milliseconds of the Unix epoch. */
  readonly #ends = new Map<string, number>();
  readonly #tokens = new Map<string, string>();
  readonly #counts = new Map<string, number>();

  /** Notes a host's current release, or that it has none. */
  note(host: string, current: PublishedRelease | undefined): void {
    const end = Date.parse(current?.expires ?? "");
    if (Number.isNaN(end)) this.#ends.delete(host);
    else this.#ends.set(host, end);
    const before = this.#tokens.get(host);
    if (before) this.#counts.set(before, this.countOf(before) - 1);
    if (!current?.token) return void this.#tokens.delete(host);
    this.#tokens.set(host, current.token);
    this.#counts.set(current.token, this.countOf(current.token) + 1);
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
