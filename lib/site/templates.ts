// Finds the template of a header block. Blocks that differ only in their ETag share one template,
// so a million files need only a handful.

import {
  decodeBlock,
  decodeExtraFields,
  type Field,
  locateEtag,
  MAX_BLOCK_SIZE,
} from "../archive/header_block.ts";
import type { Archive } from "../archive/reader.ts";
import { IdKind } from "../archive/schema.ts";
import { BoundedCache } from "../bounded_cache.ts";
import { sameBytes, toByteString } from "../bytes.ts";
import { DamageError, HASH_SEED, hashBytes, positionArrayFor } from "../cdb/format.ts";
import { Template } from "./template.ts";

const MOST_RECENT_BLOCKS = 8192;
/** Counted as stored bytes plus an allowance for each template's objects. */
const CACHED_TEMPLATE_BYTES = 1 << 20;
const TEMPLATE_OVERHEAD = 512;

interface Entry {
  /** The block without its ETag's value, then its extra fields. */
  signature: Uint8Array;
  /** Where in that the extra fields begin. */
  extraStart: number;
  template: Template;
}

/** The templates that all archives of a site share. Each is made from its signature alone. */
export class TemplateStore {
  readonly bySignature = new BoundedCache<number, Entry>(CACHED_TEMPLATE_BYTES);
  readonly signature = new Uint8Array(2 * MAX_BLOCK_SIZE);

  constructor(readonly common: readonly Field[]) {}
}

/** The templates of one archive. Finding a known one allocates nothing. */
export class Templates {
  /** Where the ETag of the block that was found last lies in the archive. */
  etagPosition = 0;
  etagLength = 0;

  readonly #archive: Archive;
  readonly #store: TemplateStore;
  readonly #etag = { start: 0, end: 0 };
  // Direct-mapped by id: the id, its ETag's position and length, and its template.
  readonly #recentPlaces: Uint32Array | Float64Array;
  readonly #recent: (Template | null)[];
  readonly #recentMask: number;

  constructor(archive: Archive, store: TemplateStore) {
    this.#archive = archive;
    this.#store = store;
    // There are two slots for each record, and an id for at most every second record.
    const ids = Math.min(MOST_RECENT_BLOCKS, archive.cdb.slotCount / 4 + 1);
    const size = 2 ** Math.ceil(Math.log2(ids));
    this.#recentPlaces = new (positionArrayFor(archive.source.size))(3 * size);
    this.#recent = new Array(size).fill(null);
    this.#recentMask = size - 1;
  }

  /** The template of a block. Sets `etagPosition` and `etagLength`. */
  find(blockId: number): Template {
    const slot = blockId & this.#recentMask;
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
    const { signature, bySignature, common } = this.#store;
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
    const known = bySignature.get(hash);
    const isAlike = known?.signature.length === length && known.extraStart === extraStart;
    if (isAlike && sameBytes(known.signature, 0, signature, 0, length)) return known.template;
    const template = new Template([
      ...decodeBlock(cdb.read(position, size)),
      ...decodeExtraFields(toByteString(signature, extraStart, length)),
    ], common);
    const entry = { signature: signature.slice(0, length), extraStart, template };
    return bySignature.set(hash, entry, length + TEMPLATE_OVERHEAD).template;
  }
}

function checkedSize(size: number): number {
  if (size > MAX_BLOCK_SIZE) throw new DamageError("a header block is too long");
  return size;
}
