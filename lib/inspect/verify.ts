// Checks every record, hash slot and reference of an archive.

import {
  FALLBACK_PAGE_PREFIX,
  HEADER_RULES_KEY,
  headerRulesIn,
  StoredHeaderRules,
} from "../archive/header_rules.ts";
import {
  decodeImmutable,
  DELTA_PREFIX,
  IMMUTABLE_PREFIX,
  MAX_IMMUTABLE_RECORD,
} from "../archive/immutables.ts";
import { LOCK_PREFIX, readLock } from "../archive/locks.ts";
import type { Archive } from "../archive/reader.ts";
import {
  codingsOf,
  extentOf,
  fieldsOf,
  fileAt,
  idOf,
  type PathKindName,
  pathKindOf,
  recordsOf,
  resourceOf,
  type StoredRecord,
  valueOf,
} from "../archive/records.ts";
import { decodeRuleNode, RULE_KEY_PREFIX } from "../archive/rule_tree.ts";
import {
  ADDITIONS_VERSION_KEY,
  type Features,
  FEATURES_KEY,
  ID_SIZE,
  IdKind,
  PATH_LIST_KEYS,
  REDIRECT_BLOCK_KEY,
  SCHEMA_KEY,
} from "../archive/schema.ts";
import { fromByteString, readUint32, toByteString } from "../bytes.ts";
import { PAIR_SIZE } from "../cdb/format.ts";
import { DamageError, quote } from "../errors.ts";
import { textOf } from "../url_text.ts";
import { BodyChecker } from "./verify_bodies.ts";

/** The outcome of {@link verify}. */
export interface Verdict {
  ok: boolean;
  /** How many records were checked. */
  records: number;
  /** The first hundred. */
  problems: string[];
}

const MAX_PROBLEMS = 100;
const LIST_PIECE_SIZE = 64 * 1024;
/** Opening the archive has checked these. */
const SETTING_KEYS = [SCHEMA_KEY, ADDITIONS_VERSION_KEY, FEATURES_KEY];

/** Reads the whole archive. Rejects with a `DecodedSizeError` for a body past `mostDecodedBytes`. */
export function verify(archive: Archive, mostDecodedBytes = Infinity): Promise<Verdict> {
  return new Verifier(archive, mostDecodedBytes).run();
}

class Verifier {
  readonly #problems: string[] = [];
  readonly #bodies: BodyChecker;
  readonly #paths = { files: 0, redirects: 0, listings: 0 };
  readonly #listed: Partial<Record<PathKindName, number>> = {};
  /** The features that the records need. */
  readonly #used = new Set<keyof Features>();
  /** The nodes of the rule tree that are for one host. */
  readonly #hostNodes = new Set<number>();
  #records = 0;

  constructor(readonly archive: Archive, mostDecodedBytes: number) {
    this.#bodies = new BodyChecker(archive, mostDecodedBytes);
  }

  async run(): Promise<Verdict> {
    await this.#attempt("", async () => {
      for (const record of recordsOf(this.archive)) {
        this.#records++;
        await this.#attempt(record.key, () => this.#checkRecord(record));
        if (this.#problems.length >= MAX_PROBLEMS) return;
      }
      this.#checkSlots();
      this.#checkTotals();
    });
    const problems = this.#problems.slice(0, MAX_PROBLEMS);
    return { ok: problems.length === 0, records: this.#records, problems };
  }

  async #attempt(key: string, check: () => Promise<void> | void): Promise<void> {
    try {
      await check();
    } catch (error) {
      if (!(error instanceof DamageError)) throw error;
      this.#problems.push(key ? `${quote(textOf(key))}: ${error.message}` : error.message);
    }
  }

  #checkRecord(record: StoredRecord): Promise<void> | void {
    const { archive } = this;
    const { key } = record;
    const kind = pathKindOf(key);
    if (kind) this.#paths[kind]++;
    if (!archive.cdb.has(fromByteString(key))) throw new DamageError("no hash slot leads to it");
    if (archive.cdb.valuePosition !== record.position) throw new DamageError("its key comes twice");
    if (kind) {
      if (key[2] === ":") this.#used.add("hosts");
      return this.#bodies.check(resourceOf(archive, record));
    }

    let id;
    if (idOf(IdKind.BODY, key) > 0 || SETTING_KEYS.includes(key)) return;
    if ((id = idOf(IdKind.BLOCK, key)) > 0) fieldsOf(archive, id);
    else if ((id = idOf(IdKind.EXTRA_FIELDS, key)) > 0) {
      this.#used.add("extraFields");
      extentOf(archive, IdKind.BLOCK, id);
    } else if ((id = idOf(IdKind.CODINGS, key)) > 0) {
      this.#used.add("codings");
      extentOf(archive, IdKind.BODY, id);
      codingsOf(archive, id);
    } else if (key === REDIRECT_BLOCK_KEY) {
      id = idOf(IdKind.BLOCK, toByteString(valueOf(archive, record, ID_SIZE)));
      if (id < 0) throw new DamageError("a reference is not valid");
      extentOf(archive, IdKind.BLOCK, id);
    } else if (key.startsWith(RULE_KEY_PREFIX)) this.#checkRuleNode(record);
    else if (key.startsWith("x:")) return this.#checkLaterAddition(record);
    else this.#checkPathList(record);
  }

  /** The records that came with version 2. */
  #checkLaterAddition(record: StoredRecord): Promise<void> | void {
    const { archive } = this;
    const { key, position, length } = record;
    if (key.startsWith(DELTA_PREFIX)) {
      this.#used.add("deltas");
      return this.#bodies.checkDelta(key);
    }
    if (key.startsWith(IMMUTABLE_PREFIX)) {
      this.#used.add("immutables");
      const { digest } = decodeImmutable(valueOf(archive, record, MAX_IMMUTABLE_RECORD));
      const file = fileAt(archive, key.slice(IMMUTABLE_PREFIX.length));
      if (!file) throw new DamageError("there is no such file");
      return this.#bodies.check(file, digest);
    }
    if (key.startsWith(LOCK_PREFIX) && archive.hasLocks) {
      return void readLock(archive.cdb, Number(key.slice(LOCK_PREFIX.length)));
    }
    const isRules = key.startsWith(`${HEADER_RULES_KEY}:`);
    if (!isRules && key !== HEADER_RULES_KEY && !key.startsWith(FALLBACK_PAGE_PREFIX)) {
      throw new DamageError("the format has no such key");
    }
    this.#used.add("headerRules");
    if (isRules) headerRulesIn(archive.cdb, position, length).forEach(() => {});
  }

  #checkRuleNode({ key, position, length }: StoredRecord): void {
    const { id, exact, splat } = decodeRuleNode(this.archive.cdb.read(position, length));
    this.#used.add("rules");
    // A parent's record comes before its children's.
    const [, host, parent] = /^(?:@(.*)|(\d+))?/s.exec(key.slice(RULE_KEY_PREFIX.length))!;
    if (host) this.#used.add("hosts");
    if (host || this.#hostNodes.has(Number(parent))) this.#hostNodes.add(id);
    const counts = this.archive.additionsVersion < 2 || !this.#hostNodes.has(id);
    if (counts && [...exact, ...splat].some((rule) => rule.forced)) this.#used.add("forcedRules");
  }

  #checkPathList({ key, position, length }: StoredRecord): void {
    const { cdb } = this.archive;
    // The original may go on in `F0000002`.
    const kind = (Object.keys(PATH_LIST_KEYS) as PathKindName[])
      .find((kind) => idOf(PATH_LIST_KEYS[kind].charCodeAt(0) as IdKind, key) > 0);
    if (!kind) throw new DamageError("the format has no such key");
    let count = this.#listed[kind] ?? 0;
    let [previous, rest] = ["", ""];
    for (let done = 0; done < length; done += LIST_PIECE_SIZE) {
      const piece = cdb.read(position + done, Math.min(LIST_PIECE_SIZE, length - done));
      const paths = (rest + toByteString(piece)).split("\n");
      rest = paths.pop()!;
      if (rest.length > LIST_PIECE_SIZE) break;
      for (const path of paths) {
        if (path <= previous) throw new DamageError(`${quote(textOf(path))} is out of order`);
        if (!cdb.has(fromByteString(`${kind[0]}:${path}`))) {
          throw new DamageError(`it lists ${quote(textOf(path))}, which has no record`);
        }
        previous = path;
        count++;
      }
    }
    if (rest !== "") throw new DamageError("a path has no newline after it");
    this.#listed[kind] = count;
  }

  /** Each record was found through a slot of its own, so any further slot in use is damage. */
  #checkSlots(): void {
    const { cdb, source } = this.archive;
    let used = 0;
    for (let slot = 0; slot < cdb.slotCount; slot++) {
      const at = source.view(cdb.recordsEnd + slot * PAIR_SIZE, PAIR_SIZE);
      if (readUint32(source.window, at) !== 0 || readUint32(source.window, at + 4) !== 0) used++;
    }
    if (used !== this.#records) {
      this.#problems.push(`${used} hash slots are in use for ${this.#records} records`);
    }
    const surplus = source.size - cdb.recordsEnd - cdb.slotCount * PAIR_SIZE;
    if (surplus > 0) this.#problems.push(`${surplus} bytes follow the last hash table`);
  }

  #checkTotals(): void {
    const { cdb, features } = this.archive;
    for (const [kind, listed] of Object.entries(this.#listed)) {
      const count = this.#paths[kind as PathKindName];
      if (listed !== count) this.#problems.push(`the list of ${kind} has ${listed} of ${count}`);
    }
    for (const feature of this.#used) {
      if (!features[feature]) this.#problems.push(`it uses ${feature}, and does not say so`);
    }
    if (features.headerRules) new StoredHeaderRules(cdb).longestAnchor();
    if (features.rules && !cdb.has(fromByteString(REDIRECT_BLOCK_KEY))) {
      this.#problems.push(`the record ${REDIRECT_BLOCK_KEY} is missing`);
    }
  }
}
