// The answers of one archive: from the record that a lookup found to a status, fields and body.

import { type Field, fieldValue } from "../archive/header_block.ts";
import { IMMUTABLE_PREFIX } from "../archive/immutables.ts";
import type { Archive } from "../archive/reader.ts";
import { DELTA, IDENTITY, IdKind } from "../archive/schema.ts";
import { fromByteString, toByteString } from "../bytes.ts";
import { effort } from "../effort.ts";
import { locationFor, slashRedirectLocation } from "../url_text.ts";
import { Answer, Head, NOT_YET } from "./answer.ts";
import { CheckUnderWay, Guard, privately } from "./auth/guard.ts";
import { passwordChecks } from "./auth/password_checks.ts";
import { BodyChoice, type ChosenBody } from "./bodies/body_choice.ts";
import { DecodedReader, PlainBodies, type PlainBody } from "./bodies/decoding.ts";
import { chooseDelta } from "./bodies/delta_choice.ts";
import { answerListing } from "./bodies/listing_page.ts";
import {
  contentRange,
  MultipartReader,
  type RangeRequest,
  requestedRanges,
  spansOf,
} from "./bodies/ranges.ts";
import { withWholeUrls } from "./bodies/tile_json.ts";
import { BuiltIn, type LoadProgramPage } from "./built_in.ts";
import { AnswerFields } from "./headers/answer_fields.ts";
import { failedPrecondition, type Validators } from "./headers/conditions.ts";
import { notModified, withStatus } from "./headers/derived_heads.ts";
import { ETAG_CAPACITY, writeEtag } from "./headers/etag.ts";
import { changeFields } from "./headers/fields.ts";
import { isPreflight, preflightAnswer } from "./headers/preflight.ts";
import type { ReleaseDate } from "./headers/release_date.ts";
import type { Overlay } from "./headers/requested_headers.ts";
import { type Template, Varies } from "./headers/template.ts";
import { TemplateStore } from "./headers/templates.ts";
import { Mount } from "./mounts.ts";
import type { ReleaseTerms } from "./release_terms.ts";
import type { Route } from "./preview/confirmation.ts";
import type { LinkedFile } from "./preview/linked_file.ts";
import { Method, Part, type SiteRequest } from "./request.ts";
import { namesAsset } from "./routing/asset_names.ts";
import { Found, Lookup, Via } from "./routing/lookup.ts";
import { makeFileKey } from "./routing/path_records.ts";
import type { Target } from "./routing/target.ts";

/** The longest `Location` that a request can cause. */
const MAX_LOCATION = 16 * 1024;

interface WantedPart {
  ranges: RangeRequest[];
  onRefusal: Overlay;
}

function redirects({ location }: Template, status: number): boolean {
  return location !== null && status >= 300 && status < 400;
}

/** What all archives of a site share, so that one more costs little memory. */
export class SharedParts {
  readonly templates: TemplateStore;
  readonly plainBodies = new PlainBodies();
  readonly answer = new Answer();
  /** The date of the release of the host that is being answered. */
  date: ReleaseDate | null = null;

  readonly builtIn: BuiltIn;

  /**
   * `answerMount` gives what another site answers, or the page that says why none does. `beforeMiss` is
   * told of a file that no release has, and may have the request wait.
   */
  constructor(
    common: readonly Field[],
    readonly answerMount: (mount: Mount, terms?: ReleaseTerms) => Answer | Promise<Answer>,
    readonly beforeMiss?: (request: SiteRequest) => void,
    loadProgramPage?: LoadProgramPage,
  ) {
    this.builtIn = new BuiltIn(common, loadProgramPage);
    this.templates = new TemplateStore(common);
    this.answer.etag = new Uint8Array(ETAG_CAPACITY);
  }
}

/** An archive that may have to be opened first. */
export interface ServedRelease {
  /**
   * Null if it is out of service, and undefined if its site has been removed. Opening one release
   * may close another that nobody has retained.
   */
  open(): ArchiveSite | null | undefined;
}

/** Answers requests from one archive. A plain GET of a stored body allocates nothing. */
export class ArchiveSite implements ServedRelease {
  readonly #parts: SharedParts;
  readonly #builtIn: BuiltIn;
  readonly #lookup: Lookup;
  readonly #fields: AnswerFields;
  readonly #answer: Answer;
  #body: ChosenBody;
  /** Set while a request is answered from an outline. */
  #linked: LinkedFile | null = null;
  #guard: Guard | undefined;

  constructor(readonly archive: Archive, parts: SharedParts, readonly terms?: ReleaseTerms) {
    this.#builtIn = parts.builtIn;
    this.#parts = parts;
    this.#answer = parts.answer;
    this.#lookup = new Lookup(archive);
    this.#body = new BodyChoice(archive);
    this.#fields = new AnswerFields(archive, parts.templates);
  }

  open(): ArchiveSite {
    return this;
  }

  /**
   * Throws or rejects if a record is damaged. Where the archive lacks a file, an immutable one of
   * the `neighbours` answers as if it had been kept.
   */
  answer(
    request: SiteRequest,
    target: Target,
    hosts: readonly string[],
    neighbours: readonly ServedRelease[],
  ): Answer | Promise<Answer> {
    effort.begin(this.archive.source.serial);
    if (request.method === Method.OTHER) {
      const isMounted = this.archive.features.rules && this.#lockOf(target) === null &&
        this.#lookup.find(target, hosts, request.secure) === Found.MOUNT;
      if (isMounted) return this.#answerMount(request, target);
      const preflight = this.archive.features.headerRules && isPreflight(request)
        ? this.#preflight(request, target, hosts)
        : null;
      return preflight ?? this.#dressed(this.#builtIn.error(405), target);
    }
    const lock = this.#lockOf(target);
    if (lock !== null) {
      return this.#refusal(request, target, lock) ??
        privately(this.#answerPath(request, target, hosts, neighbours));
    }
    // The lookup would miss too, but by a throw, which costs as much as the whole answer.
    const { archive } = this;
    if (archive.source.prefetch.expectsMiss && archive.announcePath(makeFileKey(target))) {
      return NOT_YET;
    }
    return this.#answerPath(request, target, hosts, neighbours);
  }

  /** Where a request leads in an outline. */
  routeOf(request: SiteRequest, target: Target, hosts: readonly string[]): Route {
    const { archive } = this;
    effort.begin(archive.source.serial);
    const [found, rewritten] = this.#lookup.findWithRewrite(target, hosts, request.secure);
    const paths = rewritten ? [target.path(), rewritten] : [target.path()];
    if (found !== Found.RECORD) return { paths, link: null };
    archive.requireId(IdKind.BODY, archive.bodyId);
    const { cdb } = archive;
    return { paths, link: toByteString(cdb.read(cdb.valuePosition, cdb.valueLength)) || null };
  }

  /** Answers from an outline, in which the request leads to `file`. */
  answerLinked(
    request: SiteRequest,
    target: Target,
    hosts: readonly string[],
    file: LinkedFile,
  ): Answer | Promise<Answer> {
    const stored = this.#body;
    this.#body = this.#linked = file;
    try {
      return this.answer(request, target, hosts, []);
    } finally {
      this.#body = stored;
      this.#linked = null;
    }
  }

  #lockOf(target: Target): number | null {
    return this.archive.hasLocks ? this.#guardOf().onPath(target.path()) : null;
  }

  /** A stored redirect has no body, so the lock of its path is all that it needs. */
  #lockOfBody(template: Template, status: number): number | null {
    if (!this.archive.hasLocks || redirects(template, status)) return template.lock;
    return this.#guardOf().onBody(template.lock);
  }

  #guardOf(): Guard {
    return this.#guard ??= new Guard(this.archive);
  }

  #refusal(request: SiteRequest, target: Target, lock: number): Answer | null {
    const status = this.#guardOf().refusalOf(request, lock);
    if (status === 0) return null;
    const page = this.#dressed(this.#builtIn.error(status), target);
    const pause = status === 429 && passwordChecks.pause();
    if (pause) throw new CheckUnderWay(pause, page.clone());
    return page;
  }

  #answerPath(
    request: SiteRequest,
    target: Target,
    hosts: readonly string[],
    neighbours: readonly ServedRelease[],
  ): Answer | Promise<Answer> {
    const lookup = this.#lookup;
    const builtIn = this.#builtIn;
    let found = lookup.find(target, hosts, request.secure);
    if (lookup.lacksFile) {
      const neighbour = neighbours.length > 0 && this.#neighbourWith(request, target, neighbours);
      if (neighbour) return neighbour.#answerRecord(request, target, 0);
      this.#parts.beforeMiss?.(request);
      // Their lookups have used the buffers that all share.
      if (neighbours.length > 0) found = lookup.find(target, hosts, request.secure);
    }
    switch (found) {
      case Found.RECORD:
        if (lookup.isListing) return this.#answerListing(request, target);
        if (lookup.via === Via.FALLBACK && this.#isMissingAsset(target)) {
          return this.#dressed(builtIn.error(404), target);
        }
        return this.archive.bodyId === this.archive.tileJsonBody
          ? this.#answerTileJson(request, target)
          : this.#answerRecord(request, target, lookup.status);
      case Found.RULE_REDIRECT: {
        const head = this.#fields.ofRuleRedirect();
        return this.#redirect(head, lookup.status, lookup.location, request, target);
      }
      case Found.RULE_ERROR:
        return lookup.status === 404 && lookup.findFallback(target) && this.#foundStatus() === 404
          ? this.#answerRecord(request, target, 0)
          : this.#dressed(builtIn.error(lookup.status), target);
      case Found.MOUNT:
        return this.#answerMount(request, target);
      case Found.FAVICON:
        return this.#dressed(builtIn.favicon, target);
      case Found.NOTHING:
        return this.#dressed(builtIn.error(404), target);
    }
  }

  #answerListing(request: SiteRequest, target: Target): Answer | Promise<Answer> {
    return answerListing(request, target.path(), (asked) => this.#answerRecord(asked, target, 0));
  }

  /** Whether the fallback page that was just found is an app's, and is asked for as a script or the like. */
  #isMissingAsset(target: Target): boolean {
    return this.archive.isSinglePageApp && namesAsset(target.path()) && this.#foundStatus() === 200;
  }

  #foundStatus(): number {
    return this.#fields.templates.find(this.archive.blockId).status;
  }

  #answerTileJson(request: SiteRequest, target: Target): Answer | Promise<Answer> {
    const host = toByteString(request.bytes, target.hostStart, target.hostEnd);
    const stored = this.#answerRecord(request.forPlainBody(), target, this.#lookup.status);
    return withWholeUrls(stored, Mount.urlsFor(request, host));
  }

  #answerMount(request: SiteRequest, target: Target): Answer | Promise<Answer> {
    const { location, splat } = this.#lookup;
    const query = target.hasQuery(request) ? target.query(request) : "";
    const mount = new Mount(request, target.path(), location, query, splat);
    // First, since the other site uses the same target, and may close this archive by opening its own.
    const overlay = this.#fields.overlayOfBuiltIn(target);
    return mount.toOuter(this.#parts.answerMount(mount, this.terms), overlay);
  }

  /** The first neighbour that has an immutable file at the path, which it has just looked up. */
  #neighbourWith(
    request: SiteRequest,
    target: Target,
    neighbours: readonly ServedRelease[],
  ): ArchiveSite | undefined {
    const key = fromByteString(IMMUTABLE_PREFIX + target.path());
    const { source } = this.archive;
    source.retain();
    try {
      for (const release of neighbours) {
        const site = release.open();
        if (!site?.archive.cdb.has(key)) continue;
        const lookup = site.#lookup;
        if (lookup.find(target, [], false) !== Found.RECORD || lookup.via !== Via.OWN_PATH) {
          continue;
        }
        const lock = site.#lockOfBody(site.#fields.templates.find(site.archive.blockId), 200);
        if (lock === null) return site;
        // Its own logins count only while they open this path too. To all others it is missing.
        if (this.#lockOf(target) === null) continue;
        if (![401, 403].includes(site.#guardOf().refusalOf(request, lock))) return site;
      }
    } finally {
      source.release();
    }
  }

  /** A page of the server's own, with the headers of the requested path. */
  #dressed(page: Answer, target: Target): Answer {
    return this.#fields.overlayOfBuiltIn(target).onAnswer(page);
  }

  #preflight(request: SiteRequest, target: Target, hosts: readonly string[]): Answer | null {
    const lookup = this.#lookup;
    const template = lookup.find(target, hosts, request.secure) === Found.RECORD
      ? this.#fields.ofRecord(this.archive.blockId, lookup, target)
      : null;
    const fields = template?.location === null
      ? template.fields
      : changeFields([], this.#fields.overlayOfRedirect(target, template?.location ?? "").changes);
    return preflightAnswer(fields, this.#parts.templates.common);
  }

  /** The only way to a stored body. */
  #answerRecord(
    request: SiteRequest,
    target: Target,
    ruleStatus: number,
  ): Answer | Promise<Answer> {
    const template = this.#fields.ofRecord(this.archive.blockId, this.#lookup, target);
    const lock = this.#lockOfBody(template, ruleStatus || template.status);
    if (lock === null) return this.#answerWith(template, request, target, ruleStatus);
    return this.#refusal(request, target, lock) ??
      privately(this.#answerWith(template, request, target, ruleStatus));
  }

  #answerWith(
    template: Template,
    request: SiteRequest,
    target: Target,
    ruleStatus: number,
  ): Answer | Promise<Answer> {
    const { archive } = this;
    const { bodyId, blockId } = archive;
    const status = ruleStatus || template.status;
    if (redirects(template, status)) {
      const location = slashRedirectLocation(template.location!, target.path());
      const head = template.head(IDENTITY, Varies.NEVER);
      return this.#redirect(head, status, location, request, target);
    }

    if (this.#linked !== null) template = this.#linked.complete(template);
    const date = this.#dateOf(template);
    const isDated = date !== null || template.lastModified !== null;
    const conditional = status === 200 && request.isConditional(isDated);
    const ranges = conditional ? this.#rangesOf(request, template) : null;
    const body = this.#body;
    let coding = body.choose(request, bodyId, template.coding, ranges !== null);
    let varies: Varies = body.varies ? Varies.BY_CODING : Varies.NEVER;
    let mark = template.etagMark;
    if (template.offersDictionary && archive.features.deltas && status === 200) {
      varies = Varies.BY_DICTIONARY;
      const delta = ranges === null && request.has(Part.AVAILABLE_DICTIONARY)
        ? chooseDelta(archive, request, { blockId, bodyId, template, coding })
        : null;
      if (delta) {
        coding = body.coding = DELTA;
        body.position = delta.position;
        body.length = delta.length;
        mark += delta.etagMark;
      }
    }

    const answer = this.#answer;
    let head = template.head(coding, varies);
    if (ruleStatus !== 0) head = withStatus(head, ruleStatus);
    answer.set(head, body.length, body.source, body.position);
    answer.etagLength = status === 200 ? this.#writeEtag(template, mark, coding) : 0;
    answer.modified = date && date.toSend();
    if (status === 204 || status === 304) return answer.set(head, -1, null, 0);

    const failed = conditional ? failedPrecondition(request, this.#validators(template)) : 0;
    if (failed === 412) {
      return this.#dressed(this.#builtIn.errorWith(412, this.#sharedBy(head)), target);
    }
    if (failed === 304) return answer.set(notModified(head), -1, null, 0);
    // The target is gone by the time that a body is decoded, so a 416's headers are found now.
    const part = ranges && coding === IDENTITY
      ? { ranges, onRefusal: this.#fields.overlayOfBuiltIn(target) }
      : null;
    if (coding !== body.coding) return this.#decoded(answer.clone(), part);
    return part ? this.#partial(answer, part) : answer;
  }

  #writeEtag(template: Template, mark: string, coding: number): number {
    const { etagPosition, etagLength } = this.#fields.templates;
    if (etagLength === 0) {
      const linked = this.#linked;
      return linked && !template.refusesEtag
        ? linked.writeEtag(mark, coding, this.#answer.etag)
        : 0;
    }
    const { source } = this.archive;
    return writeEtag(source, etagPosition, etagLength, mark, coding, this.#answer.etag);
  }

  /** Only files with an ETag get one: the others are not meant to be asked about again. */
  #dateOf(template: Template): ReleaseDate | null {
    if (this.#linked) return template.takesDate && !template.refusesEtag ? this.#linked.date : null;
    return this.#fields.templates.etagLength > 0 && template.takesDate ? this.#parts.date : null;
  }

  #validators(template: Template): Validators {
    const lastModified = template.lastModified ?? this.#dateOf(template)?.text ?? null;
    const { etag, etagLength } = this.#answer;
    return { etag: etagLength > 0 ? toByteString(etag, 0, etagLength) : null, lastModified };
  }

  #rangesOf(request: SiteRequest, template: Template): RangeRequest[] | null {
    if (!request.has(Part.RANGE) || !template.acceptsRanges) return null;
    // RFC 9110 defines ranges for GET alone.
    if (request.method !== Method.GET) return null;
    this.#answer.etagLength = this.#writeEtag(template, template.etagMark, IDENTITY);
    return requestedRanges(request, this.#validators(template));
  }

  /** Narrows a whole answer to its ranges. */
  #partial(answer: Answer, { ranges, onRefusal }: WantedPart): Answer {
    const { head, contentLength: size, source, position } = answer;
    // No range of an empty body can be named, yet a suffix of it is satisfiable.
    if (size === 0 && ranges.some(({ first, last }) => first === null && last > 0)) return answer;
    const type = ranges.length > 1 && fieldValue(head.fields, "content-type") || "";
    const spans = spansOf(ranges, size, type);
    if (spans.length === 0) {
      const fields: Field[] = [["Content-Range", `bytes */${size}`], ...this.#sharedBy(head)];
      return onRefusal.onAnswer(this.#builtIn.errorWith(416, fields));
    }
    if (spans.length > 1 && source) {
      const reader = new MultipartReader({ source, position, size, type }, spans);
      const field: Field = ["Content-Type", `multipart/byteranges; boundary=${reader.boundary}`];
      const multipartHead = new Head(206, changeFields(head.fields, [field]), head.dated);
      return Object.assign(answer.clone().set(multipartHead, reader.length, null, 0), { reader });
    }
    // A body that must be decoded is decoded once, so all its spans go as one.
    const span = { start: spans[0].start, end: spans.at(-1)!.end };
    const partialHead = new Head(206, [...head.fields, contentRange(span, size)], head.dated);
    return answer.set(partialHead, span.end - span.start, source, position + span.start);
  }

  /** Swaps the coded body of `whole`, which is the caller's own, for the plain one. */
  #decoded(whole: Answer, part: WantedPart | null): Answer | Promise<Answer> {
    const { source, position, length, coding } = this.#body;
    const body = { source, position, length, coding };
    const finish = ({ length, kept, cost }: PlainBody): Answer => {
      whole.set(whole.head, length, kept, 0);
      const answer = part ? this.#partial(whole, part) : whole;
      if (answer === whole && !kept) {
        answer.reader = new DecodedReader(body, cost, answer.position, answer.contentLength);
      }
      return answer;
    };
    const plain = this.#parts.plainBodies.get(body);
    if (!(plain instanceof Promise)) return finish(plain);
    source.retain();
    return plain.then(finish).finally(() => source.release());
  }

  /** The fields of a page that its 412 and 416 carry too. */
  #sharedBy({ fields }: Head): Field[] {
    const shared = this.archive.features.headerRules ? /^(vary$|access-control-)/i : /^vary$/i;
    return fields.filter(([name]) => shared.test(name));
  }

  #redirect(
    { fields, dated }: Head,
    status: number,
    stored: string,
    request: SiteRequest,
    target: Target,
  ): Answer {
    const location = locationFor(stored, target.hasQuery(request) ? target.query(request) : "");
    if (location.length > MAX_LOCATION) return this.#builtIn.error(414);
    const { changes } = this.#fields.overlayOfRedirect(target, stored);
    const head = new Head(
      status,
      changeFields(fields, [...changes, ["Location", location]]),
      dated,
    );
    this.#answer.etagLength = 0;
    return this.#answer.set(head, status === 304 ? -1 : 0, null, 0);
  }
}
