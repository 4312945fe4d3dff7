// The header block of each path.

import { CONTENT_FIELD, etagMark } from "../../archive/etag_mark.ts";
import {
  encodeBlock,
  encodeExtraFields,
  type Field,
  type FieldChange,
  fitsInBlock,
  STATUS_FIELD,
} from "../../archive/header_block.ts";
import { MAX_RULE_BYTES } from "../../archive/header_rules.ts";
import { IMMUTABLE_CACHING } from "../../archive/immutables.ts";
import { LOCK_FIELD } from "../../archive/locks.ts";
import { CODINGS } from "../../archive/schema.ts";
import type { ArchiveWriter } from "../../archive/writer.ts";
import { BoundedCache } from "../../bounded_cache.ts";
import type { Warn } from "../failure.ts";
import type { Settings } from "../options.ts";
import { lacksCharset } from "../prepare/media_types.ts";
import { fieldLinesOf, type HeaderRule, type HeaderRules, sizeOfLines } from "../rules/headers.ts";
import { FirstBlocks } from "./first_blocks.ts";
import type { Item } from "./folder_plan.ts";

const NO_STORE = "no-store, max-age=0";
const REMEMBERED_TEMPLATES = 1024;

/** What a block says of a file. */
export interface FileFacts {
  type: string;
  /** The plain content's SHA-256 in hex. */
  digest: string;
  /** The first is the body that paths refer to. */
  bodies: readonly { coding: number }[];
}

/** The block of files that differ only in their content. */
interface Template {
  /** Equal templates have equal numbers. */
  number: number;
  /** The encoded block, in two parts if a file's digest goes between them. */
  parts: string[];
  extraFields: string;
  /** Its id, once it has one and if it needs no digest. */
  id?: number;
}

/** Writes the blocks of files and listings. */
export class Blocks {
  readonly #templates = new BoundedCache<string, Template>(REMEMBERED_TEMPLATES);
  readonly #numbers = new Map<string, number>();
  readonly #firstBlocks = new FirstBlocks();
  /** Holds a digest's place. It is random, so that no rule can spell it. */
  readonly #blank = crypto.getRandomValues(new Uint8Array(32)).toHex();
  #last: { type: string; coding: number; template: Template } | undefined;

  constructor(
    readonly writer: ArchiveWriter,
    readonly rules: HeaderRules,
    readonly settings: Settings,
    readonly warn: Warn,
  ) {}

  /** The id of the block for `file`, with the headers that the rules give to `path`. */
  idFor(
    file: FileFacts,
    bodyId: number,
    path: string,
    status = 200,
    immutable?: Item["immutable"],
    lock: number | null = null,
  ): number {
    const { writer } = this;
    const template = this.#templateFor(file, path, status, immutable, lock);
    const { number, parts, extraFields } = template;
    if (parts.length === 1) return template.id ??= writer.addBlock(parts[0], extraFields);
    const known = this.#firstBlocks.find(bodyId, number);
    if (known !== undefined) return known;
    const block = parts[0] + file.digest + parts[1];
    // The writer remembers these blocks whole, which is too dear for one of each file.
    if (extraFields || !this.#firstBlocks.takes(bodyId, number)) {
      return writer.addBlock(block, extraFields);
    }
    const id = writer.addUniqueBlock(block);
    this.#firstBlocks.note(bodyId, number, id);
    return id;
  }

  #templateFor(
    file: FileFacts,
    path: string,
    status: number,
    immutable: Item["immutable"],
    lock: number | null,
  ): Template {
    const rules = this.rules.matching(path);
    const { type, bodies: [{ coding }] } = file;
    // Neighbours mostly share their template, and comparing costs less than hashing a key.
    const last = this.#last;
    const shareable = rules.length === 0 && status === 200 && !immutable && lock === null;
    if (shareable && last?.type === type && last.coding === coding) return last.template;
    let key = `${status}${coding}${type}`;
    for (const rule of rules) key += `\n${rule.order}`;
    if (immutable) key += `\n*${immutable.family}`;
    if (lock !== null) key += `\n!${lock}`;
    const template = this.#templates.get(key) ??
      this.#templates.set(key, this.#makeTemplate(file, status, rules, immutable, lock));
    if (shareable) this.#last = { type, coding, template };
    return template;
  }

  #makeTemplate(
    file: FileFacts,
    status: number,
    rules: readonly HeaderRule[],
    immutable: Item["immutable"],
    lock: number | null,
  ): Template {
    const etag = this.settings.includeEtag ? this.#blank : "";
    const fields = new Map<string, FieldChange>();
    const set = (name: string, value: string | null) => {
      if (value) fields.set(name.toLowerCase(), [name, value]);
    };
    set(STATUS_FIELD, String(status));
    set("Cache-Control", immutable ? IMMUTABLE_CACHING : this.settings.cacheControl);
    if (immutable?.family) set("Use-As-Dictionary", `match="${immutable.family}"`);
    set("Content-Encoding", CODINGS[file.bodies[0].coding]);
    set("Content-Type", file.type);
    set("ETag", etag);
    const changes = this.#merge(rules);
    for (const [key, change] of changes) {
      // Only a header that the server adds by itself needs its removal recorded.
      if (change[1] !== null || !fields.delete(key)) fields.set(key, change);
    }
    if (status === 404) set("Cache-Control", NO_STORE);
    const unusual = lacksCharset(file.type) ||
      changes.keys().some((key) => CONTENT_FIELD.test(key));
    if (etag && unusual && !changes.has("etag")) set("ETag", etag + etagMark([...fields.values()]));

    if (lock !== null) set(LOCK_FIELD, String(lock));

    // A block has each name once.
    const inBlock = (field: FieldChange): field is Field =>
      field[1] !== null && fitsInBlock(field[0], field[1]) && !field[1].includes("\n");
    const all = [...fields.values()];
    const block = encodeBlock(all.filter(inBlock));
    const extraFields = encodeExtraFields(
      all.filter((field) => !inBlock(field)).flatMap(fieldLinesOf),
    );
    const identity = `${block}\n${extraFields}`;
    const number = this.#numbers.get(identity) ?? this.#numbers.size;
    this.#numbers.set(identity, number);
    return { number, parts: block.split(this.#blank), extraFields };
  }

  /** The last change to each name, as far as they fit. */
  #merge(rules: readonly HeaderRule[]): Map<string, FieldChange> {
    const merged = new Map(rules.flatMap((rule) => [...rule.changes]));
    // The file's coding was checked when it was read, and is in the block already.
    merged.delete("content-encoding");
    let room = MAX_RULE_BYTES;
    for (const [key, [name, value]] of merged) {
      const size = sizeOfLines([name, value]);
      if (size <= room) room -= size;
      else {
        merged.delete(key);
        const { origin } = rules.findLast((rule) => rule.changes.has(key))!;
        this.warn(`${origin}: left out ${name} where it takes a page's headers past 16 KiB`);
      }
    }
    return merged;
  }
}

/** The fields that every redirect of a site carries. */
export function redirectFields({ cacheControl }: Settings): Field[] {
  return cacheControl ? [["Cache-Control", cacheControl]] : [];
}

/** Makes the encoded blocks of redirects with one status. */
export function redirectEncoder(settings: Settings, status: number): (location: string) => string {
  const common = encodeBlock([[STATUS_FIELD, String(status)], ...redirectFields(settings)]);
  // `Location` sorts after those.
  return (location) => common + encodeBlock([["Location", location]]);
}
