// Who may have an answer from an archive that has passwords (RFC 7617). A request must pass two
// locks: that of the path it asks for, and that of the body it would get, however that is reached.
//
// Every answer passes through here, whether a file, a rewrite, a fallback page or a neighbour gave it.
// `LockMap` alone says which lock is where, and `tests/publishing/passwords_fuzz_slow_test.ts` checks
// that against a model.

import type { Field } from "../../archive/header_block.ts";
import { type Lock, LockMap, readLock } from "../../archive/locks.ts";
import { BoundedCache } from "../../bounded_cache.ts";
import { effort } from "../../effort.ts";
import { type Answer, Head, HeadCache, NOT_YET } from "../answer.ts";
import { Part, type SiteRequest } from "../request.ts";
import { passwordChecks } from "./password_checks.ts";

const BASIC = /^basic +([A-Za-z\d+/]{1,1400}={0,2})$/i;
/** Fields that tell a shared cache to keep an answer, whatever `Cache-Control` says. */
const FOR_SHARED_CACHES = /^(.+-cache-control|surrogate-control|edge-control|x-accel-expires)$/i;

/**
 * Thrown while a password or a previewed file is checked, or a site is fetched. Afterwards the request gets
 * `refusal`, or is made again: as `copy`, if the thrower must know it again.
 */
export class CheckUnderWay {
  constructor(
    readonly ended: Promise<void>,
    readonly refusal?: Answer,
    readonly copy?: SiteRequest,
  ) {}
}

/** The parsed locks of all archives of a thread, by source and number. */
const cachedLocks = new BoundedCache<string, Lock>(2 << 20);

/** The locks of one archive, and who may pass them. */
export class Guard extends LockMap {
  /** The status that keeps a request out, or 0. May throw a `CheckUnderWay`. */
  refusalOf(request: SiteRequest, number: number): number {
    const lock = this.#read(number);
    if (lock.hashes.length === 0) return 403;
    const login = loginOf(request);
    const verdict = login && passwordChecks.judge(login, lock, () => request.peer.address);
    if (verdict instanceof Promise) throw new CheckUnderWay(verdict);
    return verdict === "RIGHT" ? 0 : verdict === "BUSY" ? 429 : 401;
  }

  #read(number: number): Lock {
    const { cdb, source } = this.archive;
    const key = `${source.serial} ${number}`;
    const known = cachedLocks.get(key);
    if (known) return known;
    const lock = readLock(cdb, number);
    cachedLocks.set(key, lock, 256 + 96 * lock.hashes.length);
    effort.invest(lock.hashes.length);
    return lock;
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
  if (answer === NOT_YET) return answer;
  const copy = answer.clone();
  copy.head = privateHeads.get(answer.head);
  return copy;
}
