// Going through all the records of an archive, and following their references.

import { fromByteString, toByteString } from "../bytes.ts";
import { HEADER_SIZE, PAIR_SIZE } from "../cdb/format.ts";
import { DamageError } from "../errors.ts";
import {
  decodeBlock,
  decodeExtraFields,
  type FieldChange,
  fieldValue,
  MAX_BLOCK_SIZE,
  STATUS_FIELD,
} from "./header_block.ts";
import { MAX_IMMUTABLE_RECORD } from "./immutables.ts";
import type { Archive } from "./reader.ts";
import { CODING_ENTRY_SIZE, CODINGS, ID_SIZE, IdKind, PATH_LIST_KEYS, readId } from "./schema.ts";

/** Where a value lies in the archive. */
export interface Extent {
  position: number;
  length: number;
}

/** A record. Its key is a byte string. */
export interface StoredRecord extends Extent {
  key: string;
}

/** A body in one coding. */
export interface StoredBody extends Extent {
  id: number;
  coding: string;
}

/** What a path's record leads to. Strings are byte strings. */
export interface Resource {
  status: number;
  blockId: number;
  fields: FieldChange[];
  /** The body that the path refers to, then its further codings. */
  bodies: StoredBody[];
}

/** The kinds of path, by the start of their keys. */
export const PATH_KINDS = { "f:": "files", "r:": "redirects", "l:": "listings" } as const;
/** One of {@link PATH_KINDS}. */
export type PathKindName = typeof PATH_KINDS[keyof typeof PATH_KINDS];

const MAX_KEY_SIZE = 64 * 1024;
const DIGIT_ZERO = 0x30;

/** Every record, in the order of the file. */
export function* recordsOf({ cdb, source }: Archive): Generator<StoredRecord> {
  for (let record = HEADER_SIZE; record < cdb.recordsEnd;) {
    const keyLength = cdb.readRecord(record);
    if (keyLength > MAX_KEY_SIZE) throw new DamageError(`the key at byte ${record} is too long`);
    const { valuePosition: position, valueLength: length } = cdb;
    const at = source.view(record + PAIR_SIZE, keyLength);
    yield { key: toByteString(source.window, at, at + keyLength), position, length };
    record = position + length;
  }
}

/** The paths of all files. Our own archives mostly list them, which spares a read for each record. */
export function* filePathsOf(archive: Archive): Generator<string> {
  const { cdb } = archive;
  if (archive.additionsVersion < 2 || !cdb.has(fromByteString(PATH_LIST_KEYS.files))) {
    for (const { key } of recordsOf(archive)) if (pathKindOf(key) === "files") yield key.slice(2);
    return;
  }
  const end = cdb.valuePosition + cdb.valueLength;
  for (let at = cdb.valuePosition, rest = ""; at < end; at += MAX_KEY_SIZE) {
    const lines = (rest + toByteString(cdb.read(at, Math.min(MAX_KEY_SIZE, end - at)))).split("\n");
    rest = lines.pop()!;
    if (rest.length > MAX_KEY_SIZE) throw new DamageError("its list of paths is not valid");
    yield* lines;
  }
}

/** The kind of path that a key names, if it names one. */
export function pathKindOf(key: string): PathKindName | undefined {
  return key[1] === ":" ? PATH_KINDS[key.slice(0, 2) as keyof typeof PATH_KINDS] : undefined;
}

/** The number of the id that `key` is, or -1. */
export function idOf(kind: IdKind, key: string): number {
  return key.length === ID_SIZE && key.charCodeAt(0) === kind
    ? readId(kind, fromByteString(key), 0)
    : -1;
}

/** The value of a record that may hold at most `limit` bytes. */
export function valueOf(archive: Archive, { position, length }: Extent, limit: number): Uint8Array {
  if (length > limit) throw new DamageError(`it holds ${length} bytes, where ${limit} is the most`);
  return archive.cdb.read(position, length);
}

/** Where the record of an id lies. Throws if it is missing. */
export function extentOf(archive: Archive, kind: IdKind, id: number): Extent {
  archive.requireId(kind, id);
  return { position: archive.cdb.valuePosition, length: archive.cdb.valueLength };
}

/** The fields of a header block, with its extra fields. */
export function fieldsOf(archive: Archive, id: number): FieldChange[] {
  const read = (kind: IdKind) => valueOf(archive, extentOf(archive, kind, id), MAX_BLOCK_SIZE);
  const fields = decodeBlock(read(IdKind.BLOCK));
  if (!archive.findId(IdKind.EXTRA_FIELDS, id)) return fields;
  return [...fields, ...decodeExtraFields(toByteString(read(IdKind.EXTRA_FIELDS)))];
}

/** The further codings of a plain body. */
export function codingsOf(archive: Archive, plainId: number): StoredBody[] {
  if (!archive.findId(IdKind.CODINGS, plainId)) return [];
  const extent = extentOf(archive, IdKind.CODINGS, plainId);
  const record = valueOf(archive, extent, CODINGS.length * CODING_ENTRY_SIZE);
  const bodies: StoredBody[] = [];
  for (let at = 0; at < record.length; at += CODING_ENTRY_SIZE) {
    const coding = CODINGS[record[at] - DIGIT_ZERO];
    const id = readId(IdKind.BODY, record, at + 1);
    if (!coding || id < 0) throw new DamageError("a list of codings is not valid");
    bodies.push({ id, coding, ...extentOf(archive, IdKind.BODY, id) });
  }
  return bodies;
}

/** Follows the record of a path. Throws if anything on the way is damaged. */
export function resourceOf(archive: Archive, record: Extent): Resource {
  return resourceAt(archive, valueOf(archive, record, 2 * ID_SIZE));
}

/** The file at a path, if the archive has one. */
export function fileAt(archive: Archive, path: string): Resource | undefined {
  const reference = archive.cdb.get(fromByteString(`f:${path}`), 2 * ID_SIZE);
  return reference && resourceAt(archive, reference);
}

/** Where the bodies of the file at a path lie. It is quicker than `fileAt`, since it reads no headers. */
export function bodiesAt(archive: Archive, path: string): Extent[] {
  const reference = archive.cdb.get(fromByteString(`f:${path}`), 2 * ID_SIZE);
  const id = reference ? readId(IdKind.BODY, reference, ID_SIZE) : -1;
  if (id < 0) return [];
  return [
    extentOf(archive, IdKind.BODY, id),
    ...archive.features.codings ? codingsOf(archive, id) : [],
  ];
}

/** Follows a reference: the ids of a header block and a body. */
export function resourceAt(archive: Archive, reference: Uint8Array): Resource {
  const blockId = readId(IdKind.BLOCK, reference, 0);
  const id = readId(IdKind.BODY, reference, ID_SIZE);
  if (blockId < 0 || id < 0) throw new DamageError("a reference is not valid");
  const fields = fieldsOf(archive, blockId);
  const status = fieldValue(fields, STATUS_FIELD.toLowerCase()) ?? "200";
  if (!/^[2-5]\d\d$/.test(status)) throw new DamageError("a status is not valid");
  const coding = fieldValue(fields, "content-encoding") ?? "identity";
  const body = { id, coding, ...extentOf(archive, IdKind.BODY, id) };
  const further = coding === "identity" && archive.features.codings ? codingsOf(archive, id) : [];
  return { status: Number(status), blockId, fields, bodies: [body, ...further] };
}

/** The delta with this key, and the path of its dictionary. Undefined if there is none. */
export function deltaAt(
  archive: Archive,
  key: string,
): Extent & { dictionary: string } | undefined {
  const record = archive.cdb.get(fromByteString(key), MAX_IMMUTABLE_RECORD);
  if (!record) return undefined;
  const id = readId(IdKind.BODY, record, 0);
  if (id < 0) throw new DamageError("a reference is not valid");
  return { ...extentOf(archive, IdKind.BODY, id), dictionary: toByteString(record, ID_SIZE) };
}

/** A record's resource, or null if it is damaged, as the original's empty files are. */
export function resourceOrNull(archive: Archive, record: Extent): Resource | null {
  try {
    return resourceOf(archive, record);
  } catch (error) {
    if (error instanceof DamageError) return null;
    throw error;
  }
}
