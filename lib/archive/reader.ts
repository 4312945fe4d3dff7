import { fromByteString, toByteString } from "../bytes.ts";
import { HASH_SEED, hashBytes } from "../cdb/format.ts";
import { CdbReader } from "../cdb/reader.ts";
import { DamageError, quote } from "../errors.ts";
import type { ByteSource } from "../storage/source.ts";
import { firstSlot, type IndexTable, type SharedIndexes, tablesOf } from "./indexes.ts";
import {
  ADDITIONS_VERSION,
  ADDITIONS_VERSION_KEY,
  type Features,
  FEATURES_KEY,
  ID_SIZE,
  IdKind,
  LOCKS,
  NO_FEATURES,
  OUTLINE,
  PATH_LIST_KEYS,
  readId,
  SCHEMA,
  SCHEMA_KEY,
  SINGLE_PAGE_APP,
  TILE_JSON,
  WITHDRAWS,
  writeId,
} from "./schema.ts";

const MAX_SETTING_SIZE = 4096;
/** How much of a path list's end is read to find its last line. */
const LIST_TAIL_SIZE = 16 * 1024;
/** How many records, and bytes, after a path's record are searched for its body. */
const NEIGHBOURS = 4;
const NEIGHBOURHOOD = 1024;
/** Smaller tables stay in the CPU's cache, where asking them is cheaper than that search. */
const MANY_SLOTS = 65536;
const NO_TABLE = new Uint32Array(0);

/** Looks up paths and ids. A lookup allocates nothing: it leaves its result in the fields. */
export class Archive {
  /** Its `valuePosition` and `valueLength` are the result of `findId`. */
  readonly cdb: CdbReader;
  /** The version of our additions; 0 in the original's archives. */
  readonly additionsVersion: number;
  readonly features: Features;
  /** Whether it was made to withdraw files of the release before it. */
  withdraws = false;
  /** Whether it was made with `--spa`. */
  isSinglePageApp = false;
  /** Whether its bodies only link to the files of a folder. */
  isOutline = false;
  /** The id of the body that describes its map tiles; 0 if it has none. */
  tileJsonBody = 0;
  /** Whether some of it is behind a password. */
  hasLocks = false;
  /** The result of `findPath`. */
  blockId = 0;
  bodyId = 0;

  readonly #indexes: SharedIndexes | null;
  readonly #pathTable: IndexTable;
  readonly #pathBits: number;
  readonly #idTable: IndexTable;
  readonly #companionTable: IndexTable;
  readonly #idKey = new Uint8Array(ID_SIZE);
  #afterPath = 0;

  /** Throws, with the reason as a clause, unless this is an archive that we can read. */
  constructor(readonly source: ByteSource, indexes: SharedIndexes | null = null) {
    this.cdb = new CdbReader(source);
    const schema = this.#setting(SCHEMA_KEY);
    if (schema === undefined) throw new Error("a CDB file, but it has no kawipiko schema");
    if (schema !== SCHEMA) throw new Error(`its schema is ${quote(schema)}, not "${SCHEMA}"`);
    this.additionsVersion = this.#readAdditionsVersion();
    this.features = this.#readFeatures();
    // With further codings, the wanted body may not be the first after its path.
    if (this.features.codings) source.slots = null;

    this.#indexes = indexes;
    [this.#pathTable, this.#idTable, this.#companionTable] = indexes
      ? tablesOf(indexes, source.size)
      : [NO_TABLE, NO_TABLE, NO_TABLE];
    this.#pathBits = indexes?.paths ? Math.log2(this.#pathTable.length / 2) | 0 : 0;
  }

  /** Looks up the path key `key[0..length)`, whose CDB hash is `hash`. */
  findPath(key: Uint8Array, length: number, hash: number): boolean {
    const cdb = this.cdb;
    if (!this.#probe(key, length, hash)) return false;
    if (cdb.valueLength !== 2 * ID_SIZE) throw new DamageError("a reference has the wrong length");
    this.#afterPath = cdb.valuePosition + cdb.valueLength;
    const at = this.source.view(cdb.valuePosition, 2 * ID_SIZE);
    this.blockId = readId(IdKind.BLOCK, this.source.window, at);
    this.bodyId = readId(IdKind.BODY, this.source.window, at + ID_SIZE);
    if (this.blockId < 0 || this.bodyId < 0) throw new DamageError("a reference is not valid");
    return true;
  }

  /** Tells the source's policy of a path's record, and reads none. Returns whether to wait for the disk. */
  announcePath(hash: number): boolean {
    if (this.#pathBits === 0) return this.cdb.announceLookup(hash);
    const record =
      this.#pathTable[2 * this.#nextInIndex(hash, firstSlot(hash, this.#pathBits)) + 1];
    return record !== 0 && this.source.prefetch.onLookup(record, -1, true);
  }

  #probe(key: Uint8Array, length: number, hash: number): boolean {
    if (this.#pathBits === 0) return this.cdb.find(key, length, hash, true);
    for (let slot = firstSlot(hash, this.#pathBits);; slot++) {
      slot = this.#nextInIndex(hash, slot);
      const record = this.#pathTable[2 * slot + 1];
      if (record === 0) return false;
      this.source.prefetch.onLookup(record, -1, false);
      if (this.cdb.tryCandidate(record, key, length)) return true;
    }
  }

  /** The first slot of the index of paths, from `slot` on, that is empty or has this hash. */
  #nextInIndex(hash: number, slot: number): number {
    const table = this.#pathTable;
    const mask = (1 << this.#pathBits) - 1;
    for (slot &= mask; table[2 * slot + 1] !== 0 && (table[2 * slot] | 0) !== hash;) {
      slot = (slot + 1) & mask;
    }
    return slot;
  }

  /** Looks up the record of an id. */
  findId(kind: IdKind, id: number): boolean {
    const indexes = this.#indexes;
    const ofBlock = kind === IdKind.BLOCK || kind === IdKind.EXTRA_FIELDS;
    const indexed = indexes !== null && (ofBlock ? indexes.blocks : indexes.bodies);
    const likelyNear = !ofBlock && this.cdb.slotCount > MANY_SLOTS;
    if (likelyNear || !indexed) writeId(kind, id, this.#idKey, 0);
    if (likelyNear && this.#followsPath(this.#idKey)) return true;
    if (!indexed) {
      return this.cdb.find(this.#idKey, ID_SIZE, hashBytes(HASH_SEED, this.#idKey, 0, ID_SIZE));
    }
    const primary = kind === IdKind.BLOCK || kind === IdKind.BODY;
    const table = primary ? this.#idTable : this.#companionTable;
    if (2 * id >= table.length) return false;
    this.cdb.valuePosition = table[2 * id];
    this.cdb.valueLength = table[2 * id + 1];
    return table[2 * id] !== 0;
  }

  /** Archivers write a body just after its paths. Looking there saves a cache miss in a table. */
  #followsPath(key: Uint8Array): boolean {
    const { cdb } = this;
    let record = this.#afterPath;
    for (let i = 0; i < NEIGHBOURS && record < this.#afterPath + NEIGHBOURHOOD; i++) {
      if (!cdb.isRecord(record)) return false;
      if (cdb.matches(record, key, ID_SIZE)) return true;
      record = cdb.valuePosition + cdb.valueLength;
    }
    return false;
  }

  /** Looks up an id that a record refers to. Throws a `DamageError` if it is missing. */
  requireId(kind: IdKind, id: number): void {
    if (this.findId(kind, id)) return;
    writeId(kind, id, this.#idKey, 0);
    throw new DamageError(`the record ${toByteString(this.#idKey)} is missing`);
  }

  #setting(key: string): string | undefined {
    const value = this.cdb.get(fromByteString(key), MAX_SETTING_SIZE);
    return value && toByteString(value);
  }

  #readAdditionsVersion(): number {
    const text = this.#setting(ADDITIONS_VERSION_KEY) ?? "0";
    if (!/^\d{1,9}$/.test(text)) throw new DamageError(`its version, ${quote(text)}, is damaged`);
    if (Number(text) <= ADDITIONS_VERSION) return Number(text);
    throw new Error(
      `a newer kawipiko wrote it, in format version ${text}; ` +
        `this one reads up to version ${ADDITIONS_VERSION}`,
    );
  }

  #readFeatures(): Features {
    const record = this.#setting(FEATURES_KEY);
    if (this.additionsVersion === 0 && record === undefined) {
      return { ...NO_FEATURES, hosts: this.#listsMayHaveHosts() };
    }
    try {
      const stored = JSON.parse(record ?? "");
      if (this.additionsVersion < 2) stored.headerRules = stored.immutables = stored.deltas = false;
      this.withdraws = stored[WITHDRAWS] === true;
      this.isSinglePageApp = stored[SINGLE_PAGE_APP] === true;
      this.isOutline = stored[OUTLINE] === true;
      this.tileJsonBody = stored[TILE_JSON] | 0;
      this.hasLocks = stored[LOCKS] === true;
      const features = { ...NO_FEATURES };
      for (const name of Object.keys(features) as (keyof Features)[]) features[name] = stored[name];
      if (Object.values(features).every((value) => typeof value === "boolean")) return features;
    } catch {
      // Reported below, like a record of the wrong shape.
    }
    throw new DamageError("its list of features is damaged");
  }

  /** The lists are sorted, and `://host` sorts after `/`, so their last lines tell. */
  #listsMayHaveHosts(): boolean {
    return Object.values(PATH_LIST_KEYS).some((key) => {
      const { cdb } = this;
      const continued = cdb.has(fromByteString(key.replace(/1$/, "2")));
      if (continued || !cdb.has(fromByteString(key))) return true;
      const length = Math.min(cdb.valueLength, LIST_TAIL_SIZE);
      const tail = toByteString(cdb.read(cdb.valuePosition + cdb.valueLength - length, length));
      const lastLine = tail.lastIndexOf("\n", length - 2) + 1;
      return length > 0 && (tail[lastLine] !== "/" || (lastLine === 0 && length < cdb.valueLength));
    });
  }
}
