// The one place that decides answers. The protocols only translate.

import type { Field } from "../archive/header_block.ts";
import type { Archive } from "../archive/reader.ts";
import { EMPTY, sameBytes, toByteString, utf8 } from "../bytes.ts";
import { effort, OverloadError } from "../effort.ts";
import { DamageError, quote, reasonOf } from "../errors.ts";
import { allowsHost } from "../host_patterns.ts";
import { logSparingly } from "../log.ts";
import { MISS } from "../storage/misses.ts";
import { Answer, Head, keep, NOT_YET } from "./answer.ts";
import { ArchiveSite, SharedParts } from "./archive_site.ts";
import { CheckUnderWay } from "./auth/guard.ts";
import { type BuiltIn, fixedAnswer, type LoadProgramPage } from "./built_in.ts";
import { CatchingUp, type FleetLag } from "./fleet_lag.ts";
import { commonFields, type FieldOptions } from "./headers/fields.ts";
import { ReleaseDate, secondOfSwitch } from "./headers/release_date.ts";
import { MOST_MOUNTS, type Mount } from "./mounts.ts";
import type { ReleaseTerms } from "./release_terms.ts";
import type { Preview } from "./preview/preview.ts";
import { MAX_HEAD_SIZE, Method, Part, type SiteRequest } from "./request.ts";
import { Hosts, type HostSite } from "./routing/hosts.ts";
import { PATH_START, Target } from "./routing/target.ts";
import type { VisitCounter } from "./visits/visit_counter.ts";

/** How a site answers, whatever its archives. */
export interface SiteSettings extends FieldOptions {
  /** Ignores the request's host. */
  hostsDisable?: boolean;
  /** Answers 403 under `/__/`. */
  specialPagesDisable?: boolean;
  /** Answers everything with this text and no fields, to measure the server without an archive. */
  dummyBody?: string;
  /** Delays every answer by this many milliseconds. */
  delay?: number;
}

/** Sees each request first. It gives an answer of its own, or null to let the site answer. */
export type Gate = (request: SiteRequest) => Answer | null;

/** Everything that a site is made from. */
export interface SiteOptions extends SiteSettings {
  /** For every host. The site takes it over. */
  archive?: Archive;
  /** Without it, the pages that describe the program are 404. */
  loadProgramPage?: LoadProgramPage;
  /** Asked once the request's host is known to be valid. */
  gate?: Gate;
  /** Set where the sites come from a bucket. */
  lag?: FleetLag;
}

const SPECIAL_PREFIX = utf8("/__/");
const NO_INDEX: Field = ["X-Robots-Tag", "noindex"];
const NO_HOSTS: readonly string[] = [];

/** Turns requests into answers. */
export class Site {
  /** What each host serves. Whoever puts a release there also closes it. */
  readonly hosts = new Hosts();
  /** Follows the links of an outline. Only the site of all other hosts has them: none that is uploaded. */
  preview: Preview | null = null;
  /** Counts the answers of the sites that have a host of their own. */
  visits: VisitCounter | null = null;
  readonly #parts: SharedParts;
  /** For previews, whose answers have one more field. */
  #unindexedParts: SharedParts | null = null;
  readonly #settings: SiteSettings;
  readonly #builtIn: BuiltIn;
  readonly #dummy: Answer | null;
  readonly #delay: number;
  readonly #gate: Gate | null;
  readonly #lag: FleetLag | undefined;
  readonly #target = new Target();
  readonly #headAnswer = new Answer();
  #ownArchive: Archive | null = null;
  /** While visits are counted, the host that the request under way is for. */
  #visited: HostSite | null = null;
  // Most requests name the same host as the one before.
  #lastHost: Uint8Array = EMPTY;
  #lastHostNames = NO_HOSTS;

  constructor(options: SiteOptions) {
    const { archive, loadProgramPage, gate, lag, ...settings } = options;
    this.#lag = lag;
    this.#gate = gate ?? null;
    this.#settings = settings;
    this.#parts = new SharedParts(
      commonFields(settings),
      this.#answerMount,
      lag && this.#beforeMiss,
      loadProgramPage,
    );
    this.#builtIn = this.#parts.builtIn;
    this.#dummy = settings.dummyBody === undefined
      ? null
      : fixedAnswer(new Head(200, [], false), utf8(settings.dummyBody));
    this.#delay = settings.delay ?? 0;
    if (archive) this.setArchive(archive);
  }

  /** What answers from `archive`, for a release in `hosts`. */
  siteOf(archive: Archive, terms?: ReleaseTerms): ArchiveSite {
    if (!terms?.isPreview) return new ArchiveSite(archive, this.#parts, terms);
    const common = [...commonFields(this.#settings), NO_INDEX];
    this.#unindexedParts ??= new SharedParts(common, this.#answerMount, this.#parts.beforeMiss);
    return new ArchiveSite(archive, this.#unindexedParts, terms);
  }

  /**
   * Takes over an archive for all other hosts, and releases the last. Null gives them 503. Answers
   * under way keep their own archive.
   */
  setArchive(archive: Archive | null): void {
    this.#ownArchive?.source.release();
    this.#ownArchive = archive;
    const date = new ReleaseDate(secondOfSwitch());
    this.hosts.set({
      name: "",
      current: archive && this.siteOf(archive),
      date,
      neighbours: [],
      tally: null,
    });
  }

  /** Releases the archive that it has taken over. */
  close(): void {
    this.setArchive(null);
  }

  /** The host that will answer a request. */
  hostOf(request: SiteRequest): HostSite | undefined {
    const target = this.#target;
    if (!target.parseAuthority(request)) return undefined;
    return this.hosts.find(request.bytes, target.hostStart, target.hostEnd);
  }

  /**
   * Never throws or rejects, and is done with `request` when it returns. The source of an answer
   * that comes by promise is retained for the receiver, who releases it.
   */
  answer(request: SiteRequest): Answer | Promise<Answer> {
    const isHead = request.method === Method.HEAD;
    let answer: Answer | Promise<Answer>;
    try {
      answer = this.#gate === null && this.#dummy !== null ? this.#dummy : this.#route(request);
      effort.end();
    } catch (error) {
      effort.end();
      if (error === MISS) return NOT_YET;
      if (error instanceof CheckUnderWay) {
        return this.#afterCheck(error, error.copy ?? request.clone());
      }
      answer = this.#failure(error, request.text(Part.TARGET)!);
    }
    if (answer === NOT_YET) return answer;
    if (answer instanceof Promise || this.#delay > 0) {
      const late = this.#later(answer, isHead, request.text(Part.TARGET)!);
      return this.#visited === null ? late : this.#countLater(late, this.#visited, request.clone());
    }
    if (isHead) answer = withoutBody(answer, this.#headAnswer);
    return this.#visited === null ? answer : this.visits!.count(this.#visited, request, answer);
  }

  async #countLater(late: Promise<Answer>, host: HostSite, request: SiteRequest): Promise<Answer> {
    return this.visits!.count(host, request, await late);
  }

  /** The page for a request that a protocol refuses before it can be answered. */
  refusal(status: number, isHead = false): Answer {
    const page = this.#builtIn.error(status);
    return isHead ? withoutBody(page, this.#headAnswer) : page;
  }

  #route(request: SiteRequest): Answer | Promise<Answer> {
    const target = this.#target;
    const builtIn = this.#builtIn;
    this.#visited = null;
    if (!target.parseHost(request)) return builtIn.error(400);
    const early = this.#gate === null ? null : this.#gate(request);
    if (early !== null) return early;
    if (this.#dummy !== null) return this.#dummy;
    // An archive adds its headers to a 405, and answers preflights. All else refuses at once.
    const refused = request.method === Method.OTHER;
    if (request.ends[Part.TARGET] - request.starts[Part.TARGET] > MAX_HEAD_SIZE) {
      return builtIn.error(refused ? 405 : 414);
    }
    if (!target.parsePath(request)) return builtIn.error(refused ? 405 : 400);
    if (
      target.keyLength >= PATH_START + SPECIAL_PREFIX.length &&
      sameBytes(target.key, PATH_START, SPECIAL_PREFIX, 0, SPECIAL_PREFIX.length)
    ) {
      if (refused) return builtIn.error(405);
      return this.#settings.specialPagesDisable
        ? builtIn.error(403)
        : builtIn.special(target.path());
    }

    let host = this.hosts.find(request.bytes, target.hostStart, target.hostEnd);
    let site = host && (host.current && host.current.open());
    if (site === undefined && host !== this.hosts.fallback) {
      host = this.hosts.fallback;
      site = host && (host.current && host.current.open());
    }
    if (!site) {
      if (site === undefined && !refused) this.#lag?.ruleOut();
      return builtIn.error(refused ? 405 : site === null ? 503 : 404);
    }
    if (this.visits !== null && host !== this.hosts.fallback) this.#visited = host!;
    return this.#answerFrom(site, host!, request);
  }

  /** `#target` has the request's host and path. */
  #answerFrom(site: ArchiveSite, host: HostSite, request: SiteRequest): Answer | Promise<Answer> {
    const target = this.#target;
    const byHost = site.archive.features.hosts && !this.#settings.hostsDisable;
    const names = byHost ? this.#hostNames(request) : NO_HOSTS;
    this.#parts.date = host.date;
    if (this.#unindexedParts !== null) this.#unindexedParts.date = host.date;
    if (site.archive.isOutline && this.preview !== null && host === this.hosts.fallback) {
      return this.preview.answer(site, request, target, names, host.date);
    }
    return site.answer(request, target, names, host.neighbours);
  }

  readonly #answerMount = (mount: Mount, terms?: ReleaseTerms): Answer | Promise<Answer> => {
    const [target, builtIn, request] = [this.#target, this.#builtIn, mount.innerRequest()];
    if (mount.depth > MOST_MOUNTS) return builtIn.error(508);
    if (request.ends[Part.TARGET] > MAX_HEAD_SIZE) return builtIn.error(414);
    const isValid = target.parseHost(request) && target.parsePath(request);
    const host = isValid && this.hosts.find(request.bytes, target.hostStart, target.hostEnd);
    const isAllowed = host && host.name !== "" && (!terms || allowsHost(terms.reach, host.name));
    const site = isAllowed ? host.current && host.current.open() : undefined;
    if (!site) return site === null ? builtIn.error(503) : builtIn.unreachable(mount.host);
    if (mount.withSlash) return builtIn.errorWith(308, [["Location", mount.withSlash]]);
    const answer = this.#answerFrom(site, host as HostSite, request);
    // A login that the visitor typed here would go to this site, which is not the one that it is for.
    return !(answer instanceof Promise) && answer.head.status === 401 ? builtIn.error(403) : answer;
  };

  readonly #beforeMiss = (request: SiteRequest): void => {
    const target = this.#target;
    const host = this.hosts.find(request.bytes, target.hostStart, target.hostEnd);
    if (host?.name) this.#lag!.ruleOutFor(host.name, target.path());
  };

  /** The request's host in lower case: with its port, then without. */
  #hostNames({ bytes }: SiteRequest): readonly string[] {
    const { hostStart, hostEnd } = this.#target;
    const length = hostEnd - hostStart;
    const last = this.#lastHost;
    if (length !== last.length || !sameBytes(bytes, hostStart, last, 0, length)) {
      this.#lastHost = bytes.slice(hostStart, hostEnd);
      const host = toByteString(this.#lastHost).toLowerCase().replace(/\.(?=(:\d*)?$)/, "");
      this.#lastHostNames = [...new Set([host, host.replace(/:\d*$/, "")])].filter(Boolean);
    }
    return this.#lastHostNames;
  }

  async #afterCheck(check: CheckUnderWay, request: SiteRequest): Promise<Answer> {
    const { ended, refusal } = check;
    const isHead = request.method === Method.HEAD;
    try {
      await ended;
    } catch (error) {
      const page = this.#failure(error, request.text(Part.TARGET)!);
      return keep(this.refusal(page.head.status, isHead));
    }
    if (check instanceof CatchingUp) return keep(this.#lag!.afterwards(() => this.answer(request)));
    if (!refusal) return keep(this.answer(request));
    return keep(isHead ? withoutBody(refusal, this.#headAnswer) : refusal);
  }

  async #later(first: Answer | Promise<Answer>, isHead: boolean, target: string): Promise<Answer> {
    const decided = first instanceof Promise
      ? await first.catch((error) => this.#failure(error, target))
      : first;
    const answer = isHead ? withoutBody(decided, new Answer()).clone() : decided.clone();
    answer.source?.retain();
    if (this.#delay > 0) await new Promise((resolve) => setTimeout(resolve, this.#delay));
    return answer;
  }

  #failure(error: unknown, target: string): Answer {
    const detail = `${quote(target)}: ${reasonOf(error)}`;
    if (error instanceof OverloadError) {
      logSparingly("warning", "Overloaded", detail);
      return this.#builtIn.error(503);
    }
    logSparingly(
      "error",
      error instanceof DamageError ? "Damaged archive" : "Cannot answer",
      detail,
    );
    return this.#builtIn.error(500);
  }
}

/** Fills `into` with all of `answer` but its body. */
function withoutBody(answer: Answer, into: Answer): Answer {
  answer.reader?.close();
  into.etag = answer.etag;
  into.etagLength = answer.etagLength;
  into.modified = answer.modified;
  into.unlogged = answer.unlogged;
  return into.set(answer.head, answer.contentLength, null, 0);
}
