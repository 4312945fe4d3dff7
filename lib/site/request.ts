import { byteClass, copyBytes, EMPTY, toByteString, writeByteString } from "../bytes.ts";
import type { Peer, TextRequest } from "./exchange.ts";
import { trimField } from "./headers/fields.ts";

/** The methods that we tell apart. */
export const Method = { GET: 0, HEAD: 1, OTHER: 2 } as const;
/** One of {@link Method}. */
export type Method = typeof Method[keyof typeof Method];

/** The parts of a request that an answer or the access log depends on. */
export const Part = {
  METHOD: 0,
  TARGET: 1,
  HOST: 2,
  ACCEPT_ENCODING: 3,
  RANGE: 4,
  IF_RANGE: 5,
  IF_MATCH: 6,
  IF_NONE_MATCH: 7,
  IF_MODIFIED_SINCE: 8,
  IF_UNMODIFIED_SINCE: 9,
  REFERER: 10,
  USER_AGENT: 11,
  X_FORWARDED_FOR: 12,
  X_FORWARDED_PROTO: 13,
  ORIGIN: 14,
  ACCESS_CONTROL_REQUEST_METHOD: 15,
  AVAILABLE_DICTIONARY: 16,
  SEC_FETCH_SITE: 17,
  SEC_FETCH_MODE: 18,
  AUTHORIZATION: 19,
  ACCEPT: 20,
} as const;
/** One of {@link Part}. */
export type Part = typeof Part[keyof typeof Part];

/** The field that each part from `HOST` on comes from. */
export const PART_FIELDS: readonly string[] = Object.keys(Part).map((name) =>
  name.toLowerCase().replaceAll("_", "-")
);

const CONDITIONS = (1 << Part.IF_UNMODIFIED_SINCE + 1) - (1 << Part.RANGE);

/** The peer of a request that came by no connection. */
export const NO_PEER: Peer = { address: "", secure: false };

/** The longest target, and the longest head on the tuned engine. */
export const MAX_HEAD_SIZE = 16 * 1024;

/** The bytes of a host and port. */
export const HOST_BYTES: Uint8Array = byteClass(/[-\w.~%!$&'()*+,;=:[\]]/);

/** A request as places in a buffer that someone else owns. It is filled again for the next one. */
export class SiteRequest {
  method: Method = Method.GET;
  peer: Peer = NO_PEER;
  /** The protocol's name, such as `HTTP/2`. */
  protocol = "";
  /** Whether the visitor used HTTPS. Behind a proxy, this may differ from `peer.secure`. */
  secure = false;
  bytes: Uint8Array = EMPTY;
  // Plain arrays: typed ones of this length lie outside the heap, which makes a clone slow.
  readonly starts: number[] = PART_FIELDS.map(() => 0);
  readonly ends: number[] = PART_FIELDS.map(() => 0);
  /** A bit for each part that the request has. */
  #present = 0;
  /** A bit for each part that is in `#texts` instead of `bytes`. Never the target or host. */
  #textual = 0;
  readonly #texts: string[] = PART_FIELDS.map(() => "");

  /** Begins a request that lies in `bytes`. */
  reset(bytes: Uint8Array): void {
    this.bytes = bytes;
    this.#present = this.#textual = 0;
    this.starts[Part.HOST] = this.ends[Part.HOST] = 0;
  }

  /** Notes where the request came from. */
  receivedFrom(peer: Peer, protocol: string): void {
    this.peer = peer;
    this.protocol = protocol;
    this.secure = peer.secure;
  }

  /** Adds a part. A field that is repeated becomes one list. */
  add(part: Part, start: number, end: number): void {
    if (this.has(part)) {
      return this.#setText(part, `${this.text(part)}, ${toByteString(this.bytes, start, end)}`);
    }
    this.#present |= 1 << part;
    this.starts[part] = start;
    this.ends[part] = end;
  }

  has(part: Part): boolean {
    return (this.#present & 1 << part) !== 0;
  }

  /** Whether `starts` and `ends` locate this part. */
  isInBytes(part: Part): boolean {
    return (this.#present & ~this.#textual & 1 << part) !== 0;
  }

  /** Whether the request has a range or a precondition. Dates matter only to a `dated` body. */
  isConditional(dated: boolean): boolean {
    if ((this.#present & CONDITIONS) === 0) return false;
    return this.has(Part.IF_NONE_MATCH) || this.has(Part.RANGE) || this.has(Part.IF_MATCH) ||
      (dated && (this.has(Part.IF_MODIFIED_SINCE) || this.has(Part.IF_UNMODIFIED_SINCE)));
  }

  /** A part as a byte string. */
  text(part: Part): string | null {
    if (this.isInBytes(part)) return toByteString(this.bytes, this.starts[part], this.ends[part]);
    return this.has(part) ? this.#texts[part] : null;
  }

  /** Becomes a request that came as strings. */
  fillFrom({ method, target, host, headers }: TextRequest): void {
    const size = target.length + host.length;
    this.reset(this.bytes.length >= size ? this.bytes : new Uint8Array(size));
    this.method = method === "GET" ? Method.GET : method === "HEAD" ? Method.HEAD : Method.OTHER;
    this.#setText(Part.METHOD, method);
    this.add(Part.TARGET, 0, writeByteString(target, this.bytes, 0));
    this.add(Part.HOST, target.length, writeByteString(host, this.bytes, target.length));
    for (let part: number = Part.HOST + 1; part < PART_FIELDS.length; part++) {
      const value = headers.get(PART_FIELDS[part]);
      // Deno's HTTP/2 and our HTTP/3 pass on the white space at a value's ends.
      if (value !== null) this.#setText(part as Part, trimField(value));
    }
  }

  /** A copy that has its own bytes. */
  clone(): SiteRequest {
    const copy = new SiteRequest();
    let size = 0;
    for (let part = 0 as Part; part < PART_FIELDS.length; part++) {
      if (this.isInBytes(part)) size += this.ends[part] - this.starts[part];
    }
    copy.bytes = new Uint8Array(size);
    for (let part = 0 as Part, at = 0; part < PART_FIELDS.length; part++) {
      const start = this.starts[part];
      if (this.isInBytes(part)) {
        copy.add(
          part,
          at,
          at = copyBytes(this.bytes, start, this.ends[part] - start, copy.bytes, at),
        );
      } else if (this.has(part)) copy.#setText(part, this.#texts[part]);
    }
    copy.method = this.method;
    copy.receivedFrom(this.peer, this.protocol);
    copy.secure = this.secure;
    return copy;
  }

  /** A copy that asks for the whole body, in no coding. */
  forPlainBody(): SiteRequest {
    const copy = this.clone();
    copy.#present &= ~(CONDITIONS | 1 << Part.ACCEPT_ENCODING);
    return copy;
  }

  /** A copy for another host and target, with no login. Both are byte strings. */
  redirectedTo(host: string, target: string): SiteRequest {
    const copy = new SiteRequest();
    const get = (name: string) =>
      name === "authorization" ? null : this.text(PART_FIELDS.indexOf(name) as Part);
    copy.fillFrom({ method: this.text(Part.METHOD) ?? "GET", target, host, headers: { get } });
    copy.method = this.method;
    copy.receivedFrom(this.peer, this.protocol);
    copy.secure = this.secure;
    return copy;
  }

  #setText(part: Part, text: string): void {
    this.#present |= 1 << part;
    this.#textual |= 1 << part;
    this.#texts[part] = text;
  }
}
