// The locks of a site: one for each set of logins that its rules name.

import { makeLock, SITE_LOCK } from "../../archive/locks.ts";
import type { ArchiveWriter } from "../../archive/writer.ts";
import type { Warn } from "../failure.ts";
import type { Pacer } from "../pacer.ts";
import { normalized } from "../paths.ts";

/** What a rule says of passwords. */
export interface LockRule {
  /** Later rules override earlier ones. */
  order: number;
  origin: string;
  /** Who may have its paths. Null takes an earlier rule's password away. */
  logins?: string[] | null;
}

/** Decides which lock each file has, and stores the locks. */
export class Locks {
  /** The lock of each path whose file has another than the rules give that path. */
  readonly exceptions = new Map<string, number | null>();
  /** By the logins, each followed by a newline. */
  readonly #numbers = new Map<string, number>();
  readonly #unused = new Set<LockRule>();
  #isInUse = false;

  /** `password` is the login for all that no rule protects. */
  constructor(
    readonly rules: { matching(path: string): LockRule[] },
    readonly password: string | undefined,
  ) {}

  /** Adds logins to a rule. With none, nobody may pass. Null takes earlier rules' away. */
  put(rule: LockRule, logins: readonly string[] | null): void {
    this.#isInUse = true;
    rule.logins = logins && [...new Set([...rule.logins ?? [], ...logins])].sort();
    if (logins?.length) this.#unused.add(rule);
    else this.#unused.delete(rule);
  }

  /** The number of a rule's lock: undefined if it says nothing of passwords. */
  numberOf({ logins }: LockRule): number | null | undefined {
    if (!logins) return logins;
    const key = logins.map((login) => `${login}\n`).join("");
    if (!this.#numbers.has(key)) this.#numbers.set(key, SITE_LOCK + 1 + this.#numbers.size);
    return this.#numbers.get(key);
  }

  /** The lock of the last rule that matches any of these paths, or null. */
  on(paths: readonly string[]): number | null {
    const last = this.#rulesFor(paths).at(-1);
    return last ? this.numberOf(last)! : null;
  }

  /** The lock of a file with these paths. One login then opens it under each of them. */
  ofFile(paths: readonly string[]): number | null {
    if (!this.#isInUse) return null;
    for (const rule of this.#rulesFor(paths)) this.#unused.delete(rule);
    const lock = this.on(paths);
    for (const path of paths) {
      if (this.on([path]) !== lock) this.exceptions.set(normalized(path), lock);
    }
    return lock;
  }

  /** Whether a listing must leave out the entry with these paths, which its readers may not open. */
  hides(listing: string, paths: readonly string[]): boolean {
    const lock = this.on(paths);
    return lock !== null && lock !== this.on([listing]);
  }

  /** Call it once the files and the rules are written. */
  async writeTo(writer: ArchiveWriter, pacer: Pacer, warn: Warn): Promise<void> {
    for (const { origin } of this.#unused) warn(`${origin}: its password protects no file`);
    if (this.password !== undefined) {
      writer.addLock(SITE_LOCK, await makeLock([this.password]));
      if (this.#numbers.keys().some(Boolean)) {
        warn("The pages that have a Basic-Auth rule open to that, and not to the site's password");
      }
    }
    for (const [logins, number] of this.#numbers) {
      writer.addLock(number, await makeLock(logins.split("\n").slice(0, -1)));
      await pacer.pause();
    }
  }

  #rulesFor(paths: readonly string[]): LockRule[] {
    if (!this.#isInUse) return [];
    return paths.flatMap((path) => this.rules.matching(path))
      .filter(({ logins }) => logins !== undefined).sort((a, b) => a.order - b.order);
  }
}
