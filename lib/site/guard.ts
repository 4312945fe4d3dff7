// Who may have an answer from an archive that has passwords (RFC 7617). There are two ways to be
// locked: by the path that was asked for, and by the file that would be sent, however it is reached.

import type { Field } from "../archive/header_block.ts";
import { StoredHeaderRules } from "../archive/header_rules.ts";
import { hasSiteLock, type Lock, readLock, SITE_LOCK } from "../archive/locks.ts";
import type { Archive } from "../archive/reader.ts";
import { inUnicodeForm, withSingleSlashes } from "../url_text.ts";
import { type Answer, Head } from "./answer.ts";
import { HeadCache } from "./head_cache.ts";
import { passwordChecks } from "./password_checks.ts";
import { Part, type SiteRequest } from "./request.ts";

const BASIC = /^basic +([A-Za-z\d+/]{1,1400}={0,2})$/i;
/** These tell a shared cache to keep an answer, whatever `Cache-Control` says. */
const FOR_SHARED_CACHES = /^(.+-cache-control|surrogate-control|edge-control|x-accel-expires)$/i;

/** Thrown while a password is being checked. Afterwards the request gets `refusal`, or is made again. */
export class CheckUnderWay {
  constructor(readonly ended: Promise<void>, readonly refusal?: Answer) {}
}

/** The locks of one archive. */
export class Guard {
  readonly #archive: Archive;
  readonly #rules: StoredHeaderRules | null;
  readonly #locks = new Map<number, Lock>();

  constructor(archive: Archive) {
    this.#archive = archive;
    this.#rules = archive.features.headerRules ? new StoredHeaderRules(archive.cdb) : null;
  }

  /** The number of the lock on a path, or null. */
  lockOf(path: string): number | null {
    const rules = this.#rules?.matching(inUnicodeForm(withSingleSlashes(path), "NFC"));
    const own = rules?.findLast(({ lock }) => lock !== undefined)?.lock ?? null;
    return own ?? (hasSiteLock(this.#archive.cdb) ? SITE_LOCK : null);
  }

  /** The status that keeps a request out, or 0. May throw a `CheckUnderWay`. */
  refusalOf(request: SiteRequest, number: number): number {
    const lock = this.#locks.get(number) ?? readLock(this.#archive.cdb, number);
    this.#locks.set(number, lock);
    if (lock.hashes.length === 0) return 403;
    const login = loginOf(request);
    const verdict = login && passwordChecks.judge(login, lock, () => request.peer.address);
    if (verdict instanceof Promise) throw new CheckUnderWay(verdict);
    return verdict === "RIGHT" ? 0 : verdict === "BUSY" ? 429 : 401;
  }
}

function loginOf(request: SiteRequest): Uint8Array | null {
  const encoded = BASIC.exec(request.text(Part.AUTHORIZATION) ?? "")?.[1];
  try {
    return encoded ? Uint8Array.fromBase64(encoded) : null;
  } catch {
    return null;
  }
}

const privateHeads = new HeadCache(({ status, fields, dated }) => {
  const isCaching = ([name]: Field) => name.toLowerCase() === "cache-control";
  const directives = (fields.find(isCaching)?.[1] ?? "").split(",").map((text) => text.trim())
    .filter((text) => !/^(public|private(=.*)?|s-maxage=.*|)$/i.test(text));
  return new Head(status, [
    ["Cache-Control", ["private", ...directives].join(", ")],
    ...fields.filter((field) => !isCaching(field) && !FOR_SHARED_CACHES.test(field[0])),
  ], dated);
});

/** A copy of an answer that no shared cache may keep. */
export function privately(answer: Answer | Promise<Answer>): Answer | Promise<Answer> {
  if (answer instanceof Promise) return answer.then(privately);
  const copy = answer.clone();
  copy.head = privateHeads.get(answer.head);
  return copy;
}
