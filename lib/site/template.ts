// A header block made ready to send. Blocks that differ only in their ETag share one template,
// so a million files need only a handful.

import {
  decodeBlock,
  decodeExtraFields,
  type Field,
  type FieldChange,
  locateEtag,
  MAX_BLOCK_SIZE,
  STATUS_FIELD,
} from "../archive/header_block.ts";
import type { Archive } from "../archive/reader.ts";
import { CODINGS, IDENTITY, IdKind } from "../archive/schema.ts";
import { BoundedCache } from "../bounded_cache.ts";
import { sameBytes, toByteString } from "../bytes.ts";
import { DamageError, HASH_SEED, hashBytes } from "../cdb/format.ts";
import { Head } from "./answer.ts";
import { changeFields, fieldValue } from "./fields.ts";
import { locationFor } from "../url_text.ts";

/** The server or the protocol sets these; a stored one could only break the framing. */
const NOT_PASSED_ON: FieldChange[] = [
  STATUS_FIELD,
  "Connection",
  "Content-Length",
  "Content-Range",
  "ETag",
  "Keep-Alive",
  "Proxy-Connection",
  "TE",
  "Trailer",
  "Transfer-Encoding",
  "Upgrade",
].map((name) => [name, null]);

/** The stored status and fields of an answer. */
export class Template {
  readonly status: number;
  /** The stored body's coding. An unknown one counts as plain, and its field is passed on. */
  readonly coding: number;
  readonly location: string | null;
  readonly lastModified: string | null;
  readonly acceptsRanges: boolean;
  readonly #fields: Field[];
  readonly #dated: boolean;
  readonly #heads: (Head | null)[] = new Array(2 * CODINGS.length).fill(null);

  constructor(stored: readonly FieldChange[], common: readonly Field[]) {
    const status = fieldValue(stored, STATUS_FIELD.toLowerCase()) ?? "200";
    if (!/^[2-5]\d\d$/.test(status)) throw new DamageError("a status is not valid");
    this.status = Number(status);
    const coding = fieldValue(stored, "content-encoding")?.toLowerCase();
    const known = CODINGS.findIndex((name) => name === coding);
    this.coding = Math.max(known, IDENTITY);
    this.location = fieldValue(stored, "location") ?? null;
    this.lastModified = fieldValue(stored, "last-modified") ?? null;
    this.#dated = fieldValue(stored, "date") === undefined;

    const builtIn = changeFields(common, this.status === 200 ? [["Accept-Ranges", "bytes"]] : []);
    const trimmed = stored.map(([name, value]): FieldChange => [name, value && trimField(value)]);
    this.#fields = changeFields(changeFields(builtIn, trimmed), [
      ...NOT_PASSED_ON,
      ...known >= 0 ? [["Content-Encoding", null] as FieldChange] : [],
      ...this.location === null ? [] : [["Location", locationFor(this.location, "")] as Field],
    ]);
    this.acceptsRanges = fieldValue(this.#fields, "accept-ranges") !== "none";
  }

  /** The head for a body sent in `coding`. `varies` if another request could get another coding. */
  head(coding: number, varies: boolean): Head {
    return this.#heads[2 * coding + (varies ? 1 : 0)] ??= this.#makeHead(coding, varies);
  }

  #makeHead(coding: number, varies: boolean): Head {
    const changes: Field[] = coding === IDENTITY ? [] : [["Content-Encoding", CODINGS[coding]]];
    const vary = fieldValue(this.#fields, "vary");
    if (varies && !/\*|accept-encoding/i.test(vary ?? "")) {
      changes.push(["Vary", vary ? `${vary}, Accept-Encoding` : "Accept-Encoding"]);
    }
    return new Head(this.status, changeFields(this.#fields, changes), this.#dated);
  }
}

/** HTTP/2 and HTTP/3 refuse white space around a value. `trim` would take byte 0xa0 too. */
function trimField(value: string): string {
  return /[^ \t](?:.*[^ \t])?/s.exec(value)?.[0] ?? "";
}

const RECENT_BLOCKS = 8192;
/** Counted as stored bytes plus an allowance for each template's objects. */
const CACHED_TEMPLATE_BYTES = 1 << 20;
const TEMPLATE_OVERHEAD = 512;

interface Entry {
  /** The block without its ETag's value, then its extra fields. */
  signature: Uint8Array;
  template: Template;
}

/** The templates of one archive. Finding a known one allocates nothing. */
export class Templates {
  /** Where the ETag of the block that was found last lies in the archive. */
  etagPosition = 0;
  etagLength = 0;

  readonly #archive: Archive;
  readonly #common: readonly Field[];
  readonly #bySignature = new BoundedCache<number, Entry>(CACHED_TEMPLATE_BYTES);
  readonly #signature = new Uint8Array(2 * MAX_BLOCK_SIZE);
  readonly #etag = { start: 0, end: 0 };
  // Direct-mapped by id: the id, its ETag's position and length, and its template.
  readonly #recentPlaces = new Uint32Array(3 * RECENT_BLOCKS);
  readonly #recent: (Template | null)[] = new Array(RECENT_BLOCKS).fill(null);

  constructor(archive: Archive, common: readonly Field[]) {
    this.#archive = archive;
    this.#common = common;
  }

  /** The template of a block. Sets `etagPosition` and `etagLength`. */
  find(blockId: number): Template {
    const slot = blockId % RECENT_BLOCKS;
    const places = this.#recentPlaces;
    if (places[3 * slot] === blockId) {
      this.etagPosition = places[3 * slot + 1];
      this.etagLength = places[3 * slot + 2];
      return this.#recent[slot]!;
    }
    const template = this.#read(blockId);
    // Each redirect has a template of its own, and those would pile up here.
    if (template.location === null) {
      places[3 * slot] = blockId;
      places[3 * slot + 1] = this.etagPosition;
      places[3 * slot + 2] = this.etagLength;
      this.#recent[slot] = template;
    }
    return template;
  }

  #read(blockId: number): Template {
    const archive = this.#archive;
    const { cdb, source } = archive;
    const signature = this.#signature;
    const etag = this.#etag;
    archive.requireId(IdKind.BLOCK, blockId);
    const position = cdb.valuePosition;
    const size = checkedSize(cdb.valueLength);
    const start = source.view(position, size);
    const { window } = source;
    locateEtag(window, start, start + size, etag);
    this.etagPosition = position + etag.start - start;
    this.etagLength = etag.end - etag.start;

    let length = 0;
    for (let at = start; at < etag.start; at++) signature[length++] = window[at];
    for (let at = etag.end; at < start + size; at++) signature[length++] = window[at];
    const extraStart = length;
    if (archive.features.extraFields && archive.findId(IdKind.EXTRA_FIELDS, blockId)) {
      source.copy(cdb.valuePosition, checkedSize(cdb.valueLength), signature, length);
      length += cdb.valueLength;
    }
    const hash = hashBytes(HASH_SEED + extraStart, signature, 0, length);
    const known = this.#bySignature.get(hash);
    if (known?.signature.length === length && sameBytes(known.signature, 0, signature, 0, length)) {
      return known.template;
    }
    const template = new Template([
      ...decodeBlock(cdb.read(position, size)),
      ...decodeExtraFields(toByteString(signature, extraStart, length)),
    ], this.#common);
    const entry = { signature: signature.slice(0, length), template };
    return this.#bySignature.set(hash, entry, length + TEMPLATE_OVERHEAD).template;
  }
}

function checkedSize(size: number): number {
  if (size > MAX_BLOCK_SIZE) throw new DamageError("a header block is too long");
  return size;
}
