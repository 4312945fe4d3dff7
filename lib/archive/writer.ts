// Writes the records of the schema. Paths and blocks are byte strings.

import { copyBytes, EMPTY, readUint32, writeByteString } from "../bytes.ts";
import type { CdbWriter, Data } from "../cdb/writer.ts";
import { Buffer } from "node:buffer";
import { PAIR_SIZE } from "../cdb/format.ts";
import { BodyIndex, type KnownBody } from "./body_index.ts";
import { type Lock, LOCK_PREFIX } from "./locks.ts";
import { PathList } from "./path_list.ts";
import { encodeRuleTree, type Rule } from "./rule_tree.ts";
import {
  ADDITIONS_VERSION,
  ADDITIONS_VERSION_KEY,
  CODING_ENTRY_SIZE,
  type Features,
  FEATURES_KEY,
  ID_LIMIT,
  ID_SIZE,
  IdKind,
  LOCKS,
  NO_FEATURES,
  OUTLINE,
  PATH_LIST_KEYS,
  PathKind,
  PLAIN_ID_LIMIT,
  readId,
  REDIRECT_BLOCK_KEY,
  SCHEMA,
  SCHEMA_KEY,
  SINGLE_PAGE_APP,
  TILE_JSON,
  WITHDRAWS,
  writeId,
} from "./schema.ts";

/** A further coding of a body: the coding's number, and the id of the coded body. */
export type CodedBody = [coding: number, id: number];

const DIGIT_ZERO = 0x30;
const COLON = 0x3a;
/** A path's key begins with its kind and a colon. */
const PATH_START = 2;

/** Hands out ids, and stores equal blocks and equal bodies once. */
export class ArchiveWriter {
  /** The paths added so far, by kind. */
  readonly files = new PathList();
  readonly listings = new PathList();
  readonly redirects = new PathList();

  isSinglePageApp = false;
  isOutline = false;
  tileJsonBody: number | undefined;
  /** Hears where each body is written. */
  onBody: ((id: number, position: number) => void) | undefined;

  readonly #cdb: CdbWriter;
  readonly #features: Features = { ...NO_FEATURES };
  #lastId: number;
  readonly #blocks = new Map<string, number>();
  readonly #bodies = new BodyIndex((record) => this.#bodyAt(record));
  readonly #largeBodies = new Map<string, number>();
  /** Bodies that have an id and wait for `writeBodies`. */
  readonly #reserved: (KnownBody & { key: number })[] = [];
  /** A bit for each id. */
  #withCodings = new Uint8Array(0);
  #emptyBody = 0;
  #hasLocks = false;
  #pathKey = new Uint8Array(256);
  readonly #id = new Uint8Array(ID_SIZE);
  readonly #reference = new Uint8Array(2 * ID_SIZE);

  /** Ids begin at `firstId`, so that a test need not write millions to reach the high ones. */
  constructor(cdb: CdbWriter, firstId = 1) {
    this.#lastId = firstId - 1;
    this.#cdb = cdb;
    cdb.add(SCHEMA_KEY, SCHEMA);
    cdb.add(ADDITIONS_VERSION_KEY, String(ADDITIONS_VERSION));
  }

  /** The id of an encoded header block, with its encoded extra fields. */
  addBlock(block: string, extraFields = ""): number {
    // A block holds no newline.
    const identity = extraFields ? `${block}\n${extraFields}` : block;
    let id = this.#blocks.get(identity);
    if (id !== undefined) return id;
    id = this.addUniqueBlock(block);
    this.#blocks.set(identity, id);
    if (extraFields) {
      this.#cdb.add(this.#key(IdKind.EXTRA_FIELDS, id), extraFields);
      this.#features.extraFields = true;
    }
    return id;
  }

  /** Adds a header block that will not come again, and so need not be remembered. */
  addUniqueBlock(block: Data): number {
    const id = this.#takeId();
    this.#cdb.add(this.#key(IdKind.BLOCK, id), block);
    return id;
  }

  /**
   * The id of a body, given its CRC-32. The bytes must stay as they are until `writeBodies`; the
   * delay lets the small records that refer to a body lie just before it.
   */
  reserveBody(bytes: Uint8Array, checksum: number): number {
    const known = this.#bodies.find(bytes, checksum);
    if (known !== 0) return known;
    const key = this.#bodies.freeKey;
    for (const body of this.#reserved) {
      if (body.key === key && Buffer.compare(body.bytes, bytes) === 0) return body.id;
    }
    const id = this.#takeId();
    this.#reserved.push({ id, bytes, key });
    return id;
  }

  /** Adds a body that will not come again, and so need not be remembered. */
  addUniqueBody(body: Data): number {
    const id = this.#takeId();
    this.#cdb.add(this.#key(IdKind.BODY, id), body);
    return id;
  }

  /** Writes the bodies that were reserved. */
  writeBodies(): void {
    for (const { id, bytes, key } of this.#reserved) {
      this.#bodies.add(key, this.#cdb.size);
      const position = this.#cdb.add(this.#key(IdKind.BODY, id), bytes);
      this.onBody?.(id, position);
    }
    this.#reserved.length = 0;
  }

  /** The id of a body too large for memory. `pieces` is not read if `digest` came before. */
  async addLargeBody(
    digest: string,
    size: number,
    pieces: AsyncIterable<Uint8Array>,
  ): Promise<number> {
    const known = this.#largeBodies.get(digest);
    if (known !== undefined) return known;
    const id = this.#takeId();
    this.#largeBodies.set(digest, id);
    const position = this.#cdb.begin(this.#key(IdKind.BODY, id), size);
    this.onBody?.(id, position);
    for await (const piece of pieces) this.#cdb.append(piece);
    return id;
  }

  /** Whether a plain body has its further codings already. */
  hasCodings(plainId: number): boolean {
    return (this.#withCodings[plainId >> 3] & 1 << (plainId & 7)) !== 0;
  }

  /** Records the further codings of a plain body, unless it has them already. */
  addCodings(plainId: number, coded: readonly CodedBody[]): void {
    if (this.hasCodings(plainId)) return;
    if (plainId >> 3 >= this.#withCodings.length) {
      this.#withCodings = new Uint8Array(this.#withCodings.buffer.transfer((plainId >> 2) + 1));
    }
    this.#withCodings[plainId >> 3] |= 1 << (plainId & 7);
    const record = new Uint8Array(coded.length * CODING_ENTRY_SIZE);
    coded.forEach(([coding, id], i) => {
      record[i * CODING_ENTRY_SIZE] = DIGIT_ZERO + coding;
      writeId(IdKind.BODY, id, record, i * CODING_ENTRY_SIZE + 1);
    });
    this.#cdb.add(this.#key(IdKind.CODINGS, plainId), record);
    this.#features.codings = true;
  }

  /** Adds a path. The caller sees to it that none comes twice. */
  addPath(kind: PathKind, path: Data, blockId: number, bodyId: number): void {
    const length = PATH_START + path.length;
    if (length > this.#pathKey.length) this.#pathKey = new Uint8Array(2 * length);
    const key = this.#pathKey;
    key[0] = kind;
    key[1] = COLON;
    if (typeof path === "string") writeByteString(path, key, PATH_START);
    else copyBytes(path, 0, path.length, key, PATH_START);
    writeId(IdKind.BLOCK, blockId, this.#reference, 0);
    writeId(IdKind.BODY, bodyId, this.#reference, ID_SIZE);
    this.#cdb.add(key, this.#reference, length);
    this.pathsOf(kind).add(key, PATH_START, length);
    if (key[PATH_START] === COLON) this.#features.hosts = true;
  }

  pathsOf(kind: PathKind): PathList {
    if (kind === PathKind.FILE) return this.files;
    return kind === PathKind.REDIRECT ? this.redirects : this.listings;
  }

  /** Adds a redirect, whose body is empty. */
  addRedirect(path: Data, blockId: number): void {
    if (this.#emptyBody === 0) {
      this.#emptyBody = this.reserveBody(EMPTY, 0);
      this.writeBodies();
    }
    this.addPath(PathKind.REDIRECT, path, blockId, this.#emptyBody);
  }

  /** Adds the tree of `rules`, in order of priority, and the block that its redirects carry. */
  addRuleTree(rules: readonly Rule[], redirectBlockId: number): void {
    for (const [key, value] of encodeRuleTree(rules)) this.#cdb.add(key, value);
    this.#cdb.add(REDIRECT_BLOCK_KEY, this.#key(IdKind.BLOCK, redirectBlockId));
    this.#features.rules = true;
    this.#features.forcedRules = rules.some((rule) => rule.forced && rule.host === "");
    this.#features.hosts ||= rules.some((rule) => rule.host !== "");
  }

  /** Adds a record of our own, and notes the feature that it belongs to. */
  addRecord(feature: "headerRules" | "immutables" | "deltas", key: string, value: string): void {
    this.#cdb.add(key, value);
    this.#features[feature] = true;
  }

  addLock(number: number, lock: Lock): void {
    this.#cdb.add(LOCK_PREFIX + number, JSON.stringify(lock));
    this.#hasLocks = true;
  }

  /** Adds one of the three sorted lists of paths. */
  addPathList(kind: keyof typeof PATH_LIST_KEYS): void {
    this.#cdb.begin(PATH_LIST_KEYS[kind], this[kind].size);
    for (const piece of this[kind].lines()) this.#cdb.append(piece);
  }

  /** Completes the file, and returns its size. With `withdraws`, no earlier release answers beside it. */
  finish(withdraws = false, recipe?: object): number {
    const features = {
      ...this.#features,
      ...withdraws && { [WITHDRAWS]: true },
      ...this.isSinglePageApp && { [SINGLE_PAGE_APP]: true },
      ...this.isOutline && { [OUTLINE]: true },
      ...this.#hasLocks && { [LOCKS]: true },
      [TILE_JSON]: this.tileJsonBody,
      recipe,
    };
    this.#cdb.add(FEATURES_KEY, JSON.stringify(features));
    this.#cdb.finish(this.#lastId >= PLAIN_ID_LIMIT || this.#hasLocks);
    return this.#cdb.size;
  }

  #bodyAt(record: number): KnownBody {
    const head = this.#cdb.read(record, PAIR_SIZE + ID_SIZE);
    const bytes = this.#cdb.read(record + head.length, readUint32(head, 4));
    return { id: readId(IdKind.BODY, head, PAIR_SIZE), bytes };
  }

  #takeId(): number {
    if (++this.#lastId < ID_LIMIT) return this.#lastId;
    throw new Error(`it would need more than ${ID_LIMIT - 1} header blocks and bodies`);
  }

  /** Valid until the next call. */
  #key(kind: IdKind, id: number): Uint8Array {
    writeId(kind, id, this.#id, 0);
    return this.#id;
  }
}
