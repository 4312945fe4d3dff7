// From a request's fields to a `SiteRequest`, with the checks of RFC 9113, section 8,
// which RFC 9114 repeats.

import { byteClass, fromByteString, sameBytes, toByteString } from "../bytes.ts";
import { assume } from "../errors.ts";
import { equalsLowerCase, TOKEN } from "../site/headers/field_names.ts";
import { Method, Part, SiteRequest } from "../site/request.ts";
import { isPseudo, Kind } from "./field_kinds.ts";
import { NO_PRIORITY, parsePriority } from "./priority.ts";

const SLASH = 0x2f;
const LOWER_CASE = 0x20;
const GET = fromByteString("GET");
const HEAD = fromByteString("HEAD");
const TRAILERS = fromByteString("trailers");
const LETTER = byteClass(/[a-zA-Z]/);
const SCHEME_BYTE = byteClass(/[-+.a-zA-Z\d]/);

/** A bit for each field that may come only once. */
const Seen = { METHOD: 1, SCHEME: 2, PATH: 4, AUTHORITY: 8, HOST: 16, REGULAR_FIELD: 32 } as const;
const PSEUDO_FIELDS = Seen.METHOD | Seen.SCHEME | Seen.PATH | Seen.AUTHORITY;

/** Collects one head at a time. An ordinary head allocates nothing. */
export class RequestHead {
  readonly request = new SiteRequest();
  priority = NO_PRIORITY;
  /** -1 if the request does not say. */
  contentLength = -1;

  readonly #bytes: Uint8Array;
  #length = 0;
  #size = 0;
  #seen = 0;
  #malformed = false;
  #isObserved = false;
  #keepsReferrer = false;

  /** `maxSize` bounds a head's names and values, with 32 bytes added for each field. */
  constructor(readonly maxSize: number) {
    this.#bytes = new Uint8Array(maxSize);
  }

  /** Begins a head. The fields that only the access log needs are kept if it `isObserved`. */
  begin(isObserved: boolean, countsVisits = false): void {
    this.request.reset(this.#bytes);
    this.request.method = Method.OTHER;
    this.priority = NO_PRIORITY;
    this.contentLength = -1;
    this.#length = this.#size = this.#seen = 0;
    this.#malformed = false;
    this.#isObserved = isObserved;
    this.#keepsReferrer = isObserved || countsVisits;
  }

  /** Adds a field, whose `size` is as HPACK counts it. The value is read only if its kind matters. */
  add(kind: number, size: number, bytes: Uint8Array, start: number, end: number): void {
    // A few bytes can name a large field of the table again and again, so stop before any work.
    if (this.#size > this.maxSize || (this.#size += size) > this.maxSize) return;
    if (isPseudo(kind)) return this.#addPseudo(kind, bytes, start, end);
    this.#seen |= Seen.REGULAR_FIELD;
    if (kind === Kind.OTHER) return;
    if (kind === Kind.FORBIDDEN) this.#malformed = true;
    else if (kind === Kind.PRIORITY) this.priority = parsePriority(bytes, start, end);
    else if (kind === Kind.TE) this.#require(equalsLowerCase(bytes, start, end, TRAILERS));
    else if (kind === Kind.CONTENT_LENGTH) this.#addLength(toByteString(bytes, start, end));
    else if (kind === Part.HOST) this.#addHost(bytes, start, end);
    else if (
      kind === Part.REFERER ? this.#keepsReferrer : this.#isObserved || kind !== Part.USER_AGENT
    ) {
      this.#keep(kind as Part, bytes, start, end);
    }
  }

  /** Whether the head passed `maxSize`. Its later fields have then not been looked at. */
  isTooLarge(): boolean {
    return this.#size > this.maxSize;
  }

  /** Completes `request`. False if the fields make none. The site judges its path and host. */
  finishRequest(): boolean {
    const { request } = this;
    if (this.#malformed || !request.has(Part.METHOD) || !request.has(Part.HOST)) return false;
    const pseudo = this.#seen & PSEUDO_FIELDS;
    if (request.method === Method.OTHER && request.text(Part.METHOD) === "CONNECT") {
      request.add(Part.TARGET, request.starts[Part.HOST], request.ends[Part.HOST]);
      return pseudo === (Seen.METHOD | Seen.AUTHORITY) && /:\d+$/.test(request.text(Part.HOST)!);
    }
    if ((pseudo | Seen.AUTHORITY) !== PSEUDO_FIELDS) return false;
    return this.#bytes[request.starts[Part.TARGET]] === SLASH ||
      (request.text(Part.TARGET) === "*" && request.text(Part.METHOD) === "OPTIONS");
  }

  /** Whether the fields may follow a request's body. */
  isValidTrailers(): boolean {
    return !this.#malformed && (this.#seen & PSEUDO_FIELDS) === 0;
  }

  #require(condition: boolean): void {
    if (!condition) this.#malformed = true;
  }

  #addPseudo(kind: number, bytes: Uint8Array, start: number, end: number): void {
    const bit = 1 << kind - Kind.METHOD;
    this.#require((this.#seen & (bit | Seen.REGULAR_FIELD)) === 0 && start < end);
    this.#seen |= bit;
    if (this.#malformed) return;
    if (kind === Kind.METHOD) this.#addMethod(bytes, start, end);
    else if (kind === Kind.PATH) this.#keep(Part.TARGET, bytes, start, end);
    else if (kind === Kind.AUTHORITY) this.#keep(Part.HOST, bytes, start, end);
    else this.#checkScheme(bytes, start, end);
  }

  #checkScheme(bytes: Uint8Array, start: number, end: number): void {
    this.#require(LETTER[bytes[start]] === 1);
    for (let at = start + 1; at < end; at++) this.#require(SCHEME_BYTE[bytes[at]] === 1);
  }

  #addMethod(bytes: Uint8Array, start: number, end: number): void {
    const length = end - start;
    if (length === GET.length && sameBytes(bytes, start, GET, 0, length)) {
      this.request.method = Method.GET;
    } else if (length === HEAD.length && sameBytes(bytes, start, HEAD, 0, length)) {
      this.request.method = Method.HEAD;
    } else for (let at = start; at < end; at++) this.#require(TOKEN[bytes[at]] === 1);
    this.#keep(Part.METHOD, bytes, start, end);
  }

  /** A `Host` beside `:authority` must equal it, or a proxy could have routed by the other. */
  #addHost(bytes: Uint8Array, start: number, end: number): void {
    const { request } = this;
    this.#require((this.#seen & Seen.HOST) === 0);
    this.#seen |= Seen.HOST;
    if (!request.has(Part.HOST)) return this.#keep(Part.HOST, bytes, start, end);
    const known = request.starts[Part.HOST];
    this.#require(request.ends[Part.HOST] - known === end - start);
    for (let i = 0; i < end - start && !this.#malformed; i++) {
      this.#require((this.#bytes[known + i] | LOWER_CASE) === (bytes[start + i] | LOWER_CASE));
    }
  }

  #addLength(text: string): void {
    const isNew = this.contentLength < 0;
    this.#require(/^\d{1,15}$/.test(text) && (isNew || this.contentLength === Number(text)));
    if (!this.#malformed) this.contentLength = Number(text);
  }

  #keep(part: Part, bytes: Uint8Array, start: number, end: number): void {
    const own = this.#bytes;
    const from = this.#length;
    assume(from + end - start <= own.length, "a head does not fit into its buffer");
    let length = from;
    for (let at = start; at < end; at++) own[length++] = bytes[at];
    this.#length = length;
    this.request.add(part, from, length);
  }
}
