// Counts visits as answers are decided. A request allocates only if it names something that has not
// been counted since the last report.

import { fieldValue } from "../../archive/header_block.ts";
import { sameBytes, toByteString, utf8 } from "../../bytes.ts";
import { hashBytes } from "../../cdb/format.ts";
import { textOf } from "../../url_text.ts";
import type { Answer, Head } from "../answer.ts";
import { Method, Part, type SiteRequest } from "../request.ts";
import type { HostSite } from "../routing/hosts.ts";
import { CountTable } from "./count_table.ts";
import type { VisitReport } from "./counts.ts";
import { type List, Tally } from "./tally.ts";

/** How many names a report has: in one list of a site, and in all. Frequent ones come early, and so get in. */
const Most = { IN_LIST: 200, IN_ALL: 20_000 } as const;
/** A longer name is cut. */
const LONGEST_NAME = 200;
/** A visitor may leave before the end of a longer body, so its bytes are counted as it ends. */
const LONG_BODY = 256 * 1024;
/** V8 holds a number of this size without allocating. */
const SMALL_INTEGER = 0x3fffffff;
const [SLASH, QUESTION_MARK, NUMBER_SIGN] = utf8("/?#");
const HTML = utf8("text/html");

/** The visits of all sites of a thread. */
export class VisitCounter {
  readonly #counts = new CountTable();
  #tallies: Tally[] = [];

  /** Counts an answer of a site, and gives the one to send in its place. */
  count(host: HostSite, request: SiteRequest, answer: Answer): Answer {
    const tally = host.tally ?? this.#begin(host);
    const { head } = answer;
    tally.requests++;
    if (request.method === Method.GET) {
      if (head.status === 404) this.#countMissing(tally, request);
      else if (head.status === 304 ? asksForPage(request) : head.isPage ?? judge(head)) {
        this.#countPage(tally, request);
      }
    }
    const length = answer.bodyLength();
    if (length > LONG_BODY) return this.#countedAtEnd(host, answer);
    tally.bytes += length;
    return answer;
  }

  /** Drops the counts of sites that are gone, since whoever has their hosts next must not see them. */
  forget(hosts: string[]): void {
    const gone = new Set(hosts);
    this.#tallies = this.#tallies.filter(({ host }) => !gone.has(host.name));
  }

  /** Gives what has been counted, and begins again. */
  take(): VisitReport {
    const counted = (list: List) =>
      Array.from(list, ([key, entry]) => ({ ...entry, count: this.#counts.countOf(key) }));
    const report = this.#tallies.splice(0).map((tally): VisitReport[number] => {
      const { host, pageViews, requests, bytes, pages, referrers, missing } = tally;
      host.tally = null;
      return [host.name, {
        totals: { pages: pageViews, requests, bytes },
        pages: counted(pages),
        referrers: counted(referrers),
        missing: counted(missing),
      }];
    });
    this.#counts.clear();
    return report;
  }

  #begin(host: HostSite): Tally {
    this.#tallies.push(host.tally = new Tally(host));
    return host.tally;
  }

  #countedAtEnd(host: HostSite, answer: Answer): Answer {
    const copy = answer.clone();
    copy.finish = (_, bytes) => (host.tally ?? this.#begin(host)).bytes += bytes;
    return copy;
  }

  #countPage(tally: Tally, request: SiteRequest): void {
    tally.pageViews++;
    const key = hashOfPath(tally.seed, request);
    if (!this.#counts.increment(key) && tally.takesPages) {
      tally.takesPages = this.#hasRoom(tally.pages, Most.IN_LIST);
      if (tally.takesPages) this.#add(tally.pages, key, pathOf(request));
    }
    if (request.has(Part.REFERER) && !isOwnReferrer(request)) this.#countReferrer(tally, request);
  }

  #countReferrer({ seed, referrers }: Tally, request: SiteRequest): void {
    const key = hashOfReferrer(seed + 1, request);
    if (this.#counts.increment(key) || !this.#hasRoom(referrers, Most.IN_LIST)) return;
    this.#add(referrers, key, referrerOf(request)?.hostname.slice(0, LONGEST_NAME));
  }

  #countMissing({ seed, missing }: Tally, request: SiteRequest): void {
    const isLinked = request.has(Part.REFERER);
    const key = hashOfPath(seed + 2, request);
    // Half of the list is for links that were followed, however many paths a scanner tries.
    if (!this.#counts.increment(key) && this.#hasRoom(missing, Most.IN_LIST / (isLinked ? 1 : 2))) {
      this.#add(missing, key, pathOf(request));
    }
    const entry = isLinked ? missing.get(key) : undefined;
    if (!entry || entry.from !== undefined) return;
    const url = referrerOf(request);
    if (url) entry.from = nameOf((isOwnReferrer(request) ? "" : url.origin) + url.pathname);
  }

  #hasRoom(list: List, most: number): boolean {
    const counts = this.#counts;
    // A site's first few names get in even when the other sites have used up the room.
    return !counts.isFull && list.size < (counts.used < Most.IN_ALL ? most : 2);
  }

  #add(list: List, key: number, name: string | undefined): void {
    if (!name) return;
    list.set(key, { name, from: undefined });
    this.#counts.add(key);
  }
}

function endOfPath({ bytes, starts, ends }: SiteRequest): number {
  let end = starts[Part.TARGET];
  const last = Math.min(ends[Part.TARGET], end + 3 * LONGEST_NAME);
  while (end < last && bytes[end] !== QUESTION_MARK && bytes[end] !== NUMBER_SIGN) end++;
  return end;
}

function hashOfPath(seed: number, request: SiteRequest): number {
  const start = request.starts[Part.TARGET];
  return hashBytes(seed, request.bytes, start, endOfPath(request)) & SMALL_INTEGER;
}

/** Undefined for a whole URL, which may hold a password. */
function pathOf(request: SiteRequest): string | undefined {
  const { bytes, starts } = request;
  if (bytes[starts[Part.TARGET]] !== SLASH) return undefined;
  return nameOf(toByteString(bytes, starts[Part.TARGET], endOfPath(request)));
}

function judge(head: Head): boolean {
  const type = fieldValue(head.fields, "content-type") ?? "";
  return head.isPage = head.status === 200 && /^(text\/html|application\/xhtml)/i.test(type);
}

/** A 304 has no type, but a browser names this one first only for a page. */
function asksForPage(request: SiteRequest): boolean {
  if (!request.isInBytes(Part.ACCEPT)) {
    return request.text(Part.ACCEPT)?.startsWith("text/html") ?? false;
  }
  const { bytes, starts, ends } = request;
  return ends[Part.ACCEPT] - starts[Part.ACCEPT] >= HTML.length &&
    sameBytes(bytes, starts[Part.ACCEPT], HTML, 0, HTML.length);
}

/** Whether the referrer has the request's own host, as most have. */
function isOwnReferrer(request: SiteRequest): boolean {
  if (!request.isInBytes(Part.REFERER)) {
    return referrerOf(request)?.host === request.text(Part.HOST);
  }
  const { bytes, starts, ends } = request;
  const length = ends[Part.HOST] - starts[Part.HOST];
  const isSecure = bytes[starts[Part.REFERER] + "http:/".length] === SLASH &&
    bytes[starts[Part.REFERER] + "https:/".length] === SLASH;
  const host = starts[Part.REFERER] + (isSecure ? "https://" : "http://").length;
  return host + length < ends[Part.REFERER] && bytes[host + length] === SLASH &&
    sameBytes(bytes, host, bytes, starts[Part.HOST], length);
}

/** The hash of the referrer up to its path. */
function hashOfReferrer(seed: number, request: SiteRequest): number {
  const isInBytes = request.isInBytes(Part.REFERER);
  const bytes = isInBytes ? request.bytes : utf8(request.text(Part.REFERER)!);
  const start = isInBytes ? request.starts[Part.REFERER] : 0;
  const last = isInBytes ? request.ends[Part.REFERER] : bytes.length;
  let end = Math.min(last, start + "https://".length);
  while (end < last && bytes[end] !== SLASH) end++;
  return hashBytes(seed, bytes, start, end) & SMALL_INTEGER;
}

function referrerOf(request: SiteRequest): URL | null {
  const url = URL.parse(request.text(Part.REFERER)!.slice(0, 3 * LONGEST_NAME));
  return url && /^https?:$/.test(url.protocol) ? url : null;
}

/** A path as people read it. What would change its meaning, or is no text, stays escaped. */
function nameOf(raw: string): string {
  let name = textOf(raw);
  try {
    name = decodeURI(name);
  } catch {
    // It stays as it was sent.
  }
  return name.replace(/[\p{Cc}\p{Cf}\p{Zl}\p{Zp}]/gu, encodeURIComponent).slice(0, LONGEST_NAME)
    .toWellFormed();
}
