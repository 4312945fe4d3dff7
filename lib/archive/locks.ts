// Passwords. A lock is a numbered record of hashes; files' blocks and header rules name it.
//
// `x:lock:N` is JSON: a random `salt`, and the `hashes` of each `user:password` that opens it, by
// scrypt with N = 16384, r = 8 and p = 1. All are in hex. A header rule's `lock` puts that lock on its
// paths, or with `null` takes an earlier one away. A file that is locked under any of its paths has the
// extra field `!Lock:N` in all its blocks. Lock 0, if there is one, covers every path and every file
// that has no other. A request must open both the lock of its path and that of the file which answers
// it.

import { fromByteString, toByteString, utf8 } from "../bytes.ts";
import type { CdbReader } from "../cdb/reader.ts";
import { DamageError } from "../errors.ts";
import { inUnicodeForm, withSingleSlashes } from "../url_text.ts";
import { type FieldChange, fieldValue } from "./header_block.ts";
import { StoredHeaderRules } from "./header_rules.ts";
import type { Archive } from "./reader.ts";

/** With a number after it, the key of a {@link Lock}. */
export const LOCK_PREFIX = "x:lock:";
/** The number of the lock on every path that has no other. An archive need not have it. */
export const SITE_LOCK = 0;
/** The extra field that holds the number of a file's lock. It is never sent. */
export const LOCK_FIELD = "!Lock";

/** Who may pass. With no hashes, nobody may. */
export interface Lock {
  /** In hex. One for all, so that a guess costs one hash, and its time tells of no user's name. */
  salt: string;
  /** The hash of each `user:password`, in hex. */
  hashes: string[];
}

const SALT_SIZE = 16;
const HASH_SIZE = 32;
/** 16 MiB, and some tens of milliseconds. Part of the format. */
const SCRYPT_COST = { N: 16384, r: 8, p: 1 } as const;
const MAX_LOCK_SIZE = 1 << 20;

/** The slow hash of `user:password`. Another thread works it out. */
export function hashOfLogin(login: Uint8Array, salt: string): Promise<string> {
  const { scrypt } = process.getBuiltinModule("node:crypto");
  return new Promise((resolve, reject) => {
    scrypt(login, Uint8Array.fromHex(salt), HASH_SIZE, SCRYPT_COST, (error, hash) => {
      if (error) reject(error);
      else resolve(hash.toString("hex"));
    });
  });
}

/** A lock that opens to each login, which is written `user:password`. */
export async function makeLock(logins: readonly string[]): Promise<Lock> {
  const salt = crypto.getRandomValues(new Uint8Array(SALT_SIZE)).toHex();
  const hashes: string[] = [];
  for (const login of logins) hashes.push(await hashOfWritten(login, salt));
  return { salt, hashes };
}

/** Browsers send UTF-8 in composed form (RFC 7617, section 2.1). */
const hashOfWritten = (login: string, salt: string) => hashOfLogin(utf8(login.normalize()), salt);

/** Whether a lock opens to every one of these logins. */
export async function opensToAll({ salt, hashes }: Lock, logins: readonly string[]) {
  if (logins.length > hashes.length) return false;
  for (const login of logins) if (!hashes.includes(await hashOfWritten(login, salt))) return false;
  return true;
}

/** The number of the lock that a file's stored fields name, or null. */
export function lockInFields(fields: readonly FieldChange[]): number | null {
  const number = fieldValue(fields, LOCK_FIELD.toLowerCase());
  return number === undefined ? null : Number(number);
}

/** Which lock is on each path and each body of an archive. Whatever asks that, asks here. */
export class LockMap {
  /** {@link SITE_LOCK}, if the archive has it. */
  readonly siteLock: number | null;
  readonly #rules: StoredHeaderRules | null;

  constructor(readonly archive: Archive) {
    const { hasLocks, features, cdb } = archive;
    this.siteLock = hasLocks && cdb.has(fromByteString(LOCK_PREFIX + SITE_LOCK)) ? SITE_LOCK : null;
    this.#rules = hasLocks && features.headerRules ? new StoredHeaderRules(cdb) : null;
  }

  /** The lock on a request for this path, whatever answers it. */
  onPath(path: string): number | null {
    const rules = this.#rules?.matching(inUnicodeForm(withSingleSlashes(path), "NFC"));
    return rules?.findLast(({ lock }) => lock !== undefined)?.lock ?? this.siteLock;
  }

  /** The lock on a body, whatever path leads to it. `own` is the one that its fields name. */
  onBody(own: number | null): number | null {
    return own ?? this.siteLock;
  }
}

/** The lock with this number. Throws if its record is missing or damaged. */
export function readLock(cdb: CdbReader, number: number): Lock {
  const record = cdb.get(fromByteString(LOCK_PREFIX + number), MAX_LOCK_SIZE);
  const isHex = (text: string, size: number) =>
    typeof text === "string" && text.length === 2 * size && /^[\da-f]+$/.test(text);
  try {
    const { salt, hashes }: Lock = JSON.parse(toByteString(record!));
    if (isHex(salt, SALT_SIZE) && hashes.every((hash) => isHex(hash, HASH_SIZE))) {
      return { salt, hashes };
    }
  } catch {
    // Reported below, like a record of the wrong shape.
  }
  throw new DamageError("the record of a password is missing or not valid");
}
