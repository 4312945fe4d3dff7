// The answers of one archive: from the record that a lookup found to a status, fields and body.

import type { Field } from "../archive/header_block.ts";
import type { Archive } from "../archive/reader.ts";
import { ID_SIZE, IDENTITY, IdKind, readId, REDIRECT_BLOCK_KEY } from "../archive/schema.ts";
import { fromByteString, toByteString } from "../bytes.ts";
import { Answer, Head } from "./answer.ts";
import { BodyChoice } from "./body_choice.ts";
import type { BuiltIn } from "./built_in.ts";
import {
  failedPrecondition,
  type RangeRequest,
  requestedRange,
  resolveRange,
  type Validators,
} from "./conditions.ts";
import { PlainBodies, type PlainBody, readDecoded } from "./decoding.ts";
import { ETAG_CAPACITY, writeEtag } from "./etag.ts";
import { changeFields, NO_STORE } from "./fields.ts";
import { Found, Lookup } from "./lookup.ts";
import { Method, Part, type SiteRequest } from "./request.ts";
import type { Target } from "./target.ts";
import { Template, Templates } from "./template.ts";
import { locationFor, slashRedirectLocation } from "../url_text.ts";

/** They describe a body, and a 304 has none. */
const BODY_FIELDS = /^(content-(type|encoding|language|disposition)|accept-ranges)$/i;
/** The longest `Location` that a request can cause. */
const MAX_LOCATION = 16 * 1024;

/** Answers requests from one archive. A plain GET of a stored body allocates nothing. */
export class ArchiveSite {
  readonly #builtIn: BuiltIn;
  readonly #common: readonly Field[];
  readonly #lookup: Lookup;
  readonly #templates: Templates;
  readonly #plainBodies = new PlainBodies();
  readonly #answer = new Answer();
  readonly #body: BodyChoice;
  readonly #notModifiedHeads = new WeakMap<Head, Head>();
  #ruleHeadCache: Head | undefined;

  constructor(readonly archive: Archive, builtIn: BuiltIn, common: readonly Field[]) {
    this.#builtIn = builtIn;
    this.#common = common;
    this.#lookup = new Lookup(archive);
    this.#body = new BodyChoice(archive);
    this.#templates = new Templates(archive, common);
    this.#answer.etag = new Uint8Array(ETAG_CAPACITY);
  }

  /** Throws or rejects if a record is damaged. */
  answer(request: SiteRequest, target: Target, hosts: readonly string[]): Answer | Promise<Answer> {
    const lookup = this.#lookup;
    switch (lookup.find(target, hosts)) {
      case Found.RECORD:
        return this.#answerRecord(request, target, lookup.status);
      case Found.RULE_REDIRECT:
        return this.#redirect(this.#ruleHead(), lookup.status, lookup.location, request, target);
      case Found.RULE_ERROR:
        return this.#builtIn.error(lookup.status);
      case Found.FAVICON:
        return this.#builtIn.favicon;
      case Found.NOTHING:
        return this.#builtIn.error(404);
    }
  }

  #answerRecord(
    request: SiteRequest,
    target: Target,
    ruleStatus: number,
  ): Answer | Promise<Answer> {
    const { bodyId, blockId } = this.archive;
    const template = this.#templates.find(blockId);
    const status = ruleStatus || template.status;
    if (template.location !== null && status >= 300 && status < 400) {
      const location = slashRedirectLocation(template.location, target.path());
      return this.#redirect(template.head(IDENTITY, false), status, location, request, target);
    }

    const conditional = status === 200 && request.isConditional(template.lastModified !== null);
    const range = conditional ? this.#rangeOf(request, template) : null;
    const sentCoding = this.#body.choose(request, bodyId, template.coding, range !== null);
    const answer = this.#answer;
    let head = template.head(sentCoding, this.#body.varies);
    if (ruleStatus !== 0) head = withStatus(head, ruleStatus);
    answer.set(head, this.#body.length, this.archive.source, this.#body.position);
    answer.etagLength = status === 200 ? this.#writeEtag(sentCoding) : 0;
    if (status === 204 || status === 304) return answer.set(head, -1, null, 0);

    const failed = conditional ? failedPrecondition(request, this.#validators(template)) : 0;
    if (failed === 412) return this.#builtIn.errorWith(412, this.#varyOf(head));
    if (failed === 304) return answer.set(this.#notModified(head), -1, null, 0);
    const usableRange = sentCoding === IDENTITY ? range : null;
    if (sentCoding !== this.#body.coding) return this.#decoded(answer.clone(), usableRange);
    return usableRange ? this.#partial(answer, usableRange) : answer;
  }

  #writeEtag(coding: number): number {
    const { etagPosition, etagLength } = this.#templates;
    if (etagLength === 0) return 0;
    return writeEtag(this.archive.source, etagPosition, etagLength, coding, this.#answer.etag);
  }

  #validators({ lastModified }: Template): Validators {
    const { etag, etagLength } = this.#answer;
    return { etag: etagLength > 0 ? toByteString(etag, 0, etagLength) : null, lastModified };
  }

  #rangeOf(request: SiteRequest, template: Template): RangeRequest | null {
    if (!request.has(Part.RANGE) || !template.acceptsRanges) return null;
    // RFC 9110 defines ranges for GET alone.
    if (request.method !== Method.GET) return null;
    this.#answer.etagLength = this.#writeEtag(IDENTITY);
    return requestedRange(request, this.#validators(template));
  }

  /** Narrows a whole answer to a range. */
  #partial(answer: Answer, range: RangeRequest): Answer {
    const { head, contentLength: size } = answer;
    // No range of an empty body can be named, yet a suffix of it is satisfiable.
    if (size === 0 && range.first === null && range.last > 0) return answer;
    const part = resolveRange(range, size);
    if (!part) {
      const fields: Field[] = [["Content-Range", `bytes */${size}`], ...this.#varyOf(head)];
      return this.#builtIn.errorWith(416, fields);
    }
    const field: Field = [
      "Content-Range",
      `bytes ${part.start}-${part.start + part.length - 1}/${size}`,
    ];
    const partialHead = new Head(206, [...head.fields, field], head.dated);
    return answer.set(partialHead, part.length, answer.source, answer.position + part.start);
  }

  /** Swaps the coded body of `whole`, which is the caller's own, for the plain one. */
  #decoded(whole: Answer, range: RangeRequest | null): Answer | Promise<Answer> {
    const { source } = this.archive;
    const { position, length, coding } = this.#body;
    const body = { source, position, length, coding };
    const finish = ({ length, kept }: PlainBody): Answer => {
      whole.set(whole.head, length, kept, 0);
      const answer = range ? this.#partial(whole, range) : whole;
      if (answer === whole && !kept) {
        answer.reader = readDecoded(body, answer.position, answer.contentLength);
      }
      return answer;
    };
    const plain = this.#plainBodies.get(body);
    if (!(plain instanceof Promise)) return finish(plain);
    source.retain();
    return plain.then(finish).finally(() => source.release());
  }

  #varyOf(head: Head): Field[] {
    return head.fields.filter(([name]) => name.toLowerCase() === "vary");
  }

  #notModified(head: Head): Head {
    let notModified = this.#notModifiedHeads.get(head);
    if (!notModified) {
      const fields = head.fields.filter(([name]) => !BODY_FIELDS.test(name));
      this.#notModifiedHeads.set(head, notModified = new Head(304, fields, head.dated));
    }
    return notModified;
  }

  #ruleHead(): Head {
    if (this.#ruleHeadCache) return this.#ruleHeadCache;
    const id = this.archive.cdb.get(fromByteString(REDIRECT_BLOCK_KEY), ID_SIZE);
    const template = id
      ? this.#templates.find(Math.max(1, readId(IdKind.BLOCK, id, 0)))
      : new Template([], this.#common);
    return this.#ruleHeadCache = withStatus(template.head(IDENTITY, false), 302);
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
    const head = new Head(status, changeFields(fields, [["Location", location]]), dated);
    this.#answer.etagLength = 0;
    return this.#answer.set(head, status === 304 ? -1 : 0, null, 0);
  }
}

/** A page's head under a rule's status. A 404 must not outlive the next deploy. */
function withStatus({ fields, dated }: Head, status: number): Head {
  const kept = changeFields(fields, [["Accept-Ranges", null], ...status === 404 ? [NO_STORE] : []]);
  return new Head(status, kept, dated);
}
