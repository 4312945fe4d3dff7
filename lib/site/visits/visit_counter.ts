// Counts visits as answers are decided. A request allocates only if it names something that has not
// been counted since the last report.

import { fieldValue } from "../../archive/header_block.ts";
import { sameBytes, toByteString, utf8 } from "../../bytes.ts";
import { hashBytes } from "../../cdb/format.ts";
import { textOf } from "../../url_text.ts";
import type { Answer, Head } from "../answer.ts";
import { Method, Part, type SiteRequest } from "../request.ts";
import type { HostSite } from "../routing/hosts.ts";
import type { Counted, VisitReport } from "./counts.ts";

const REPORT_DELAY_MS = 5000;
/** How many names a report has: in one list of a site, and in all. Frequent ones come early, and so get in. */
const Most = { IN_LIST: 200, IN_ALL: 20_000 } as const;
/** A longer name is cut. */
const LONGEST_NAME = 200;
/** A visitor may leave before the end of a longer body, so its bytes are counted as it ends. */
const LONG_BODY = 256 * 1024;
/** V8 holds a number of this size without allocating. */
const SMALL_INTEGER = 0x3fffffff;
/** So that nobody can choose names that are counted as another. */
const SEED = crypto.getRandomValues(new Int32Array(1))[0] & SMALL_INTEGER;
const [SLASH, QUESTION_MARK, NUMBER_SIGN] = utf8("/?#");
const HTML = utf8("text/html");

/** By the hash of the name. */
type List = Map<number, Counted>;

/** The counts of one site. */
export class Tally {
  requests = 0;
  pageViews = 0;
  bytes = 0;
  readonly pages: List = new Map();
  readonly referrers: List = new Map();
  readonly missing: List = new Map();

  constructor(readonly host: HostSite) {}
}

/** The visits of all sites of a thread. */
export class VisitCounter {
  readonly #send: (report: VisitReport) => void;
  #tallies: Tally[] = [];
  #names = 0;
  #timer: ReturnType<typeof setTimeout> | undefined;

  constructor(send: (report: VisitReport) => void) {
    this.#send = send;
  }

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

  /** Sends what has been counted, and begins again. */
  readonly flush = (): void => {
    clearTimeout(this.#timer);
    this.#timer = undefined;
    this.#names = 0;
    const report = this.#tallies.splice(0).map((tally): VisitReport[number] => {
      const { host, pageViews, requests, bytes, pages, referrers, missing } = tally;
      host.tally = null;
      return [host.name, {
        totals: { pages: pageViews, requests, bytes },
        pages: [...pages.values()],
        referrers: [...referrers.values()],
        missing: [...missing.values()],
      }];
    });
    if (report.length > 0) this.#send(report);
  };

  #begin(host: HostSite): Tally {
    this.#timer ??= setTimeout(this.flush, REPORT_DELAY_MS);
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
    this.#countPath(tally.pages, request, Most.IN_LIST);
    if (!request.has(Part.REFERER) || isOwnReferrer(request)) return;
    const name = referrerOf(request)?.hostname.slice(0, LONGEST_NAME);
    if (!name) return;
    const key = hashBytes(SEED, utf8(name), 0, name.length) & SMALL_INTEGER;
    const entry = tally.referrers.get(key) ??
      (this.#hasRoom(tally.referrers, Most.IN_LIST) ? this.#add(tally.referrers, key, name) : null);
    if (entry) entry.count++;
  }

  #countMissing(tally: Tally, request: SiteRequest): void {
    const isLinked = request.has(Part.REFERER);
    // Half of the list is for links that were followed, however many paths a scanner tries.
    const entry = this.#countPath(tally.missing, request, Most.IN_LIST / (isLinked ? 1 : 2));
    if (!entry || !isLinked || entry.from !== undefined) return;
    const url = referrerOf(request);
    if (url) entry.from = nameOf((isOwnReferrer(request) ? "" : url.origin) + url.pathname);
  }

  #countPath(list: List, { bytes, starts, ends }: SiteRequest, most: number): Counted | undefined {
    const start = starts[Part.TARGET];
    if (bytes[start] !== SLASH) return undefined;
    const last = Math.min(ends[Part.TARGET], start + 3 * LONGEST_NAME);
    let end = start;
    while (end < last && bytes[end] !== QUESTION_MARK && bytes[end] !== NUMBER_SIGN) end++;
    const key = hashBytes(SEED, bytes, start, end) & SMALL_INTEGER;
    let entry = list.get(key);
    if (entry === undefined) {
      if (!this.#hasRoom(list, most)) return undefined;
      entry = this.#add(list, key, nameOf(toByteString(bytes, start, end)));
    }
    entry.count++;
    return entry;
  }

  #hasRoom(list: List, most: number): boolean {
    // A site's first few names get in even when the other sites have used up the room.
    return list.size < (this.#names < Most.IN_ALL ? most : 2);
  }

  #add(list: List, key: number, name: string): Counted {
    const entry = { name, from: undefined, count: 0 };
    list.set(key, entry);
    this.#names++;
    return entry;
  }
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
