// Passwords. A lock is a numbered record of hashes; files' blocks and header rules name it.

import { fromByteString, toByteString, utf8 } from "../bytes.ts";
import { DamageError } from "../cdb/format.ts";
import type { CdbReader } from "../cdb/reader.ts";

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
  /** Of each `user:password`, in hex. */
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

/** A lock that opens to each of these, written `user:password`. */
export async function makeLock(logins: readonly string[]): Promise<Lock> {
  const salt = crypto.getRandomValues(new Uint8Array(SALT_SIZE)).toHex();
  const hashes: string[] = [];
  // Browsers send UTF-8 in composed form (RFC 7617, section 2.1).
  for (const login of logins) hashes.push(await hashOfLogin(utf8(login.normalize()), salt));
  return { salt, hashes };
}

/** Whether an archive has the {@link SITE_LOCK}. */
export function hasSiteLock(cdb: CdbReader): boolean {
  return cdb.has(fromByteString(LOCK_PREFIX + SITE_LOCK));
}

/** The lock with this number. Throws if its record is missing or damaged. */
export function readLock(cdb: CdbReader, number: number): Lock {
  const record = cdb.get(fromByteString(LOCK_PREFIX + number), MAX_LOCK_SIZE);
  const isHex = (text: string, size: number) => new RegExp(`^[\\da-f]{${2 * size}}$`).test(text);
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
