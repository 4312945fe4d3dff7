// Which site a request's host names. Finding it allocates nothing, however many hosts there are.

import { fromByteString } from "../../bytes.ts";
import { HASH_SEED, hashByte } from "../../cdb/format.ts";
import type { ServedRelease } from "../archive_site.ts";
import type { ReleaseDate } from "../headers/release_date.ts";
import type { Tally } from "../visits/tally.ts";

/** What one host serves. */
export interface HostSite {
  /** In lower case, perhaps with a port. The empty name is for all other hosts. */
  name: string;
  /** Null is out of service. */
  current: ServedRelease | null;
  /** When that came into service. */
  date: ReleaseDate;
  /** Releases whose immutable files answer where the current one lacks a file. */
  neighbours: readonly ServedRelease[];
  /** Its visits since the last report, if it has had any. */
  tally: Tally | null;
}

interface Entry {
  name: Uint8Array;
  site: HostSite;
  /** The next entry whose host has an equal hash. */
  next: Entry | undefined;
}

const [COLON, DOT, ZERO, NINE] = fromByteString(":.09");
/** Each byte in lower case. */
export const LOWER_CASE: Uint8Array = new Uint8Array(256).map((_, byte) =>
  byte >= 65 && byte <= 90 ? byte + 32 : byte
);
/** V8 holds a number of this size without allocating. */
const SMALL_INTEGER = 0x3fffffff;

/** Where the colon before the port of the host at `bytes[start..end)` is; `end` if it has none. */
export function portStart(bytes: Uint8Array, start: number, end: number): number {
  let at = end;
  while (at > start && bytes[at - 1] >= ZERO && bytes[at - 1] <= NINE) at--;
  return at > start && bytes[at - 1] === COLON ? at - 1 : end;
}

/** Where the name at `bytes[start..end)` ends, without a last dot. */
export function nameEnd(bytes: Uint8Array, start: number, end: number): number {
  return end > start && bytes[end - 1] === DOT ? end - 1 : end;
}

/** The hash of `bytes[start..last)` followed by `bytes[port..end)`, in any letter case. */
function hashOf(bytes: Uint8Array, start: number, last: number, port: number, end: number) {
  let hash = HASH_SEED;
  for (let at = start; at < last; at++) hash = hashByte(hash, LOWER_CASE[bytes[at]]);
  for (let at = port; at < end; at++) hash = hashByte(hash, bytes[at]);
  return hash & SMALL_INTEGER;
}

const hashOfName = (name: Uint8Array) => hashOf(name, 0, name.length, 0, 0);

/** The hosts of a server. */
export class Hosts {
  /** The site of all hosts that have none of their own. */
  fallback: HostSite | undefined;
  readonly #byHash = new Map<number, Entry>();
  #anyHasPort = false;

  /** Adds a site, in place of any of that name. */
  set(site: HostSite): void {
    if (site.name === "") return void (this.fallback = site);
    this.delete(site.name);
    const name = fromByteString(site.name);
    const hash = hashOfName(name);
    this.#byHash.set(hash, { name, site, next: this.#byHash.get(hash) });
    this.#anyHasPort ||= /:\d+$/.test(site.name);
  }

  delete(name: string): void {
    if (name === "") return void (this.fallback = undefined);
    const hash = hashOfName(fromByteString(name));
    let kept: Entry | undefined;
    for (let entry = this.#byHash.get(hash); entry; entry = entry.next) {
      if (entry.site.name !== name) kept = { ...entry, next: kept };
    }
    if (kept) this.#byHash.set(hash, kept);
    else this.#byHash.delete(hash);
  }

  /** The site of the host at `bytes[start..end)`: with its port, then without, or the fallback. */
  find(bytes: Uint8Array, start: number, end: number): HostSite | undefined {
    if (this.#byHash.size === 0) return this.fallback;
    const port = portStart(bytes, start, end);
    const last = nameEnd(bytes, start, port);
    const withPort = this.#anyHasPort && port < end
      ? this.#exactly(bytes, start, last, port, end)
      : undefined;
    return withPort ?? this.#exactly(bytes, start, last, end, end) ?? this.fallback;
  }

  #exactly(
    bytes: Uint8Array,
    start: number,
    last: number,
    port: number,
    end: number,
  ): HostSite | undefined {
    let entry = this.#byHash.get(hashOf(bytes, start, last, port, end));
    for (; entry !== undefined; entry = entry.next) {
      const { name } = entry;
      let difference = name.length ^ (last - start + end - port);
      let i = 0;
      for (let at = start; at < last; at++) difference |= name[i++] ^ LOWER_CASE[bytes[at]];
      for (let at = port; at < end; at++) difference |= name[i++] ^ bytes[at];
      if (difference === 0) return entry.site;
    }
    return undefined;
  }
}
