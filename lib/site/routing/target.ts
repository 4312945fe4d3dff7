// A request's target, as the path that the archive knows it by.

import { byteClass, hexValue, toByteString } from "../../bytes.ts";
import { HOST_BYTES, MAX_HEAD_SIZE, Part, type SiteRequest } from "../request.ts";

const SLASH = 0x2f;
const DOT = 0x2e;
const PERCENT = 0x25;
const QUESTION_MARK = 0x3f;
const NUMBER_SIGN = 0x23;
const ORDINARY = byteClass(/[^\0-\x20\x7f/%?#]/);
const MAX_HOST_SIZE = 255 + ":65535".length;

/** Stands for `%2F` in a decoded path. No file's name holds it, and it does not separate. */
export const ESCAPED_SLASH = 0;
/** Where the path begins in a key, after a kind and a colon. */
export const PATH_START = 2;

/** Parses targets, one after another, and allocates nothing for the origin form. */
export class Target {
  /** `key[PATH_START..keyLength)` is the decoded path, without dot segments. */
  readonly key = new Uint8Array(PATH_START + MAX_HEAD_SIZE + 1);
  keyLength = 0;
  /** Whether the path holds only letters, digits, `-._~` and slashes, so has no other spelling. */
  plain = true;
  /** Where the host lies in the request's bytes. */
  hostStart = 0;
  hostEnd = 0;
  #queryStart = 0;

  /** Finds the host. False if it is not valid. */
  parseHost(request: SiteRequest): boolean {
    this.hostStart = request.starts[Part.HOST];
    this.hostEnd = request.ends[Part.HOST];
    return this.#hostIsValid(request.bytes);
  }

  #hostIsValid(bytes: Uint8Array): boolean {
    let valid = 1;
    for (let at = this.hostStart; at < this.hostEnd; at++) valid &= HOST_BYTES[bytes[at]];
    return valid === 1 && this.hostEnd - this.hostStart <= MAX_HOST_SIZE;
  }

  /** Finds the host that counts, without decoding the path. False if either is not valid. */
  parseAuthority(request: SiteRequest): boolean {
    return request.has(Part.TARGET) && this.parseHost(request) && this.#findPath(request) >= 0;
  }

  /** Decodes the path of a target of at most `MAX_HEAD_SIZE` bytes. False if it is not valid. */
  parsePath(request: SiteRequest): boolean {
    const start = this.#findPath(request);
    return start >= 0 && this.decode(request.bytes, start, request.ends[Part.TARGET]);
  }

  /** Where the path begins, or -1. */
  #findPath({ bytes, starts, ends }: SiteRequest): number {
    const start = starts[Part.TARGET];
    const end = ends[Part.TARGET];
    if (start >= end) return -1;
    if (bytes[start] === SLASH) return start;
    // The absolute form, whose host overrides the field.
    const match = /^(https?:\/\/)([^/?#]+)/i.exec(toByteString(bytes, start, end));
    if (!match) return -1;
    this.hostStart = start + match[1].length;
    this.hostEnd = start + match[0].length;
    return this.#hostIsValid(bytes) ? this.hostEnd : -1;
  }

  /** Decodes the path at `bytes[start..end)`, which a query may follow. */
  decode(bytes: Uint8Array, start: number, end: number): boolean {
    const key = this.key;
    key[PATH_START] = SLASH;
    let length = PATH_START + 1;
    let segment = length;
    let plain = 1;
    let at = start < end && bytes[start] === SLASH ? start + 1 : start;
    for (; at < end; at++) {
      let byte = bytes[at];
      if (ORDINARY[byte] === 0) {
        if (byte === SLASH) {
          const resolved = resolveDots(key, segment, length);
          if (resolved === length) key[length++] = SLASH;
          else length = resolved;
          segment = length;
          continue;
        }
        if (byte === QUESTION_MARK || byte === NUMBER_SIGN) break;
        if (byte !== PERCENT || at + 2 >= end) return false;
        byte = hexValue(bytes[at + 1]) << 4 | hexValue(bytes[at + 2]);
        if (byte <= 0) return false;
        if (byte === SLASH) byte = ESCAPED_SLASH;
        at += 2;
      }
      plain &= UNRESERVED[byte];
      key[length++] = byte;
    }
    this.keyLength = resolveDots(key, segment, length);
    this.plain = plain === 1;
    this.#queryStart = at < end && bytes[at] === QUESTION_MARK ? at + 1 : end;
    return true;
  }

  /** The decoded path, as a byte string. */
  path(): string {
    return toByteString(this.key, PATH_START, this.keyLength);
  }

  /** Whether the decoded path has two slashes in a row. */
  hasEmptySegment(): boolean {
    const { key } = this;
    for (let at = PATH_START + 1; at < this.keyLength; at++) {
      if (key[at] === SLASH && key[at - 1] === SLASH) return true;
    }
    return false;
  }

  /** Whether the target that was parsed last has a query. */
  hasQuery(request: SiteRequest): boolean {
    return this.#queryStart < request.ends[Part.TARGET];
  }

  /** The raw query, without its `?`. */
  query(request: SiteRequest): string {
    return toByteString(request.bytes, this.#queryStart, request.ends[Part.TARGET]).split("#")[0];
  }
}

const UNRESERVED = byteClass(/[-\w.~]/);

/** Where the path ends once its last segment, `key[segment..end)`, is resolved if `.` or `..`. */
function resolveDots(key: Uint8Array, segment: number, end: number): number {
  const length = end - segment;
  if (length === 0 || length > 2 || key[segment] !== DOT || key[end - 1] !== DOT) return end;
  if (length === 1 || segment === PATH_START + 1) return segment;
  let parent = segment - 1;
  while (key[parent - 1] !== SLASH) parent--;
  return parent;
}
