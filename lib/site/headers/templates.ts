// Finds the template of a header block. Blocks that differ only in their ETag share one template,
// so a million files need only a handful.

import {
  decodeBlock,
  decodeExtraFields,
  type Field,
  locateEtag,
  MAX_BLOCK_SIZE,
} from "../../archive/header_block.ts";
import type { Archive } from "../../archive/reader.ts";
import { IdKind } from "../../archive/schema.ts";
import { BoundedCache } from "../../bounded_cache.ts";
import { EMPTY, sameBytes, toByteString } from "../../bytes.ts";
import { HASH_SEED, hashBytes } from "../../cdb/format.ts";
import { DamageError } from "../../errors.ts";
import { Template } from "./template.ts";

/** How many blocks a thread remembers the templates of: for one archive, and for all. */
const RecentBlocks = { OF_ARCHIVE: 8192, IN_ALL: 65536 } as const;
const CachedBytes = { FILES: 8 << 20, REDIRECTS: 2 << 20 } as const;
/** What is remembered of a block. */
const Recent = { ARCHIVE: 0, BLOCK: 1, ETAG_POSITION: 2, ETAG_LENGTH: 3, SIZE: 4 } as const;

interface Entry {
  /** The block without its ETag's value, then its extra fields. */
  signature: Uint8Array;
  /** Where in that the extra fields begin. */
  extraStart: number;
  /** Null once it has left its cache, so that the recent blocks hold no memory beyond that. */
  template: Template | null;
}

function empty(entry: Entry): void {
  entry.signature = EMPTY;
  entry.template = null;
}

/** The templates that all archives of a site share. Each is made from its signature alone. */
export class TemplateStore {
  // Apart, since each redirect has a template of its own, which would push out those of files.
  readonly ofFiles = new BoundedCache<number, Entry>(CachedBytes.FILES, empty);
  readonly ofRedirects = new BoundedCache<number, Entry>(CachedBytes.REDIRECTS);
  readonly signature = new Uint8Array(2 * MAX_BLOCK_SIZE);
  /** Direct-mapped. Each archive's blocks follow one another from a slot of its own. */
  readonly recentFacts = new Float64Array(Recent.SIZE * RecentBlocks.IN_ALL);
  readonly recentEntries: (Entry | null)[] = new Array(RecentBlocks.IN_ALL).fill(null);
  #nextSlot = 0;

  constructor(readonly common: readonly Field[]) {}

  /** The first slot of an archive that would like so many. */
  admit(slots: number): number {
    const first = this.#nextSlot;
    // An odd step, so that archives of one size do not all meet in the same few slots.
    this.#nextSlot = (first + (slots | 1)) % RecentBlocks.IN_ALL;
    return first;
  }
}

/** The templates of one archive. Finding a known one allocates nothing. */
export class Templates {
  /** Where the ETag of the block that was found last lies in the archive. */
  etagPosition = 0;
  etagLength = 0;

  readonly #archive: Archive;
  readonly #serial: number;
  readonly #store: TemplateStore;
  readonly #etag = { start: 0, end: 0 };
  readonly #firstSlot: number;
  readonly #slotMask: number;

  constructor(archive: Archive, store: TemplateStore) {
    this.#archive = archive;
    this.#serial = archive.source.serial;
    this.#store = store;
    // There are two slots for each record, and an id for at most every second record.
    const ids = Math.min(RecentBlocks.OF_ARCHIVE, Math.floor(archive.cdb.slotCount / 4) + 1);
    this.#slotMask = 2 ** Math.ceil(Math.log2(ids)) - 1;
    this.#firstSlot = store.admit(ids);
  }

  /** The template of a block. Sets `etagPosition` and `etagLength`. */
  find(blockId: number): Template {
    const { recentFacts: facts, recentEntries } = this.#store;
    const slot = (this.#firstSlot + (blockId & this.#slotMask)) & (RecentBlocks.IN_ALL - 1);
    const at = Recent.SIZE * slot;
    if (facts[at + Recent.BLOCK] === blockId && facts[at + Recent.ARCHIVE] === this.#serial) {
      const { template } = recentEntries[slot]!;
      this.etagPosition = facts[at + Recent.ETAG_POSITION];
      this.etagLength = facts[at + Recent.ETAG_LENGTH] | 0;
      if (template !== null) return template;
    }
    const entry = this.#read(blockId);
    const template = entry.template!;
    if (template.location === null) {
      facts[at + Recent.ARCHIVE] = this.#serial;
      facts[at + Recent.BLOCK] = blockId;
      facts[at + Recent.ETAG_POSITION] = this.etagPosition;
      facts[at + Recent.ETAG_LENGTH] = this.etagLength;
      recentEntries[slot] = entry;
    }
    return template;
  }

  #read(blockId: number): Entry {
    const archive = this.#archive;
    const { cdb, source } = archive;
    const { signature, ofFiles, ofRedirects, common } = this.#store;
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
    const known = ofFiles.get(hash) ?? ofRedirects.get(hash);
    const isAlike = known?.signature.length === length && known.extraStart === extraStart;
    if (isAlike && sameBytes(known.signature, 0, signature, 0, length)) return known;
    const template = new Template([
      ...decodeBlock(cdb.read(position, size)),
      ...decodeExtraFields(toByteString(signature, extraStart, length)),
    ], common);
    const entry = { signature: signature.slice(0, length), extraStart, template };
    const cache = template.location === null ? ofFiles : ofRedirects;
    return cache.set(hash, entry, length + template.weight);
  }
}

function checkedSize(size: number): number {
  if (size > MAX_BLOCK_SIZE) throw new DamageError("a header block is too long");
  return size;
}
