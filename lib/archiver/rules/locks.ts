// The locks of a site: one for each set of logins that its rules name.

import { makeLock, SITE_LOCK } from "../../archive/locks.ts";
import type { PathPattern } from "../../archive/path_pattern.ts";
import type { ArchiveWriter } from "../../archive/writer.ts";
import { quote } from "../../errors.ts";
import { textOf } from "../../url_text.ts";
import type { Warn } from "../failure.ts";
import { checkRuleLimit } from "../limits.ts";
import type { Pacer } from "../pacer.ts";
import { bytesOfText, normalized } from "../paths.ts";
import { cannotProtect } from "./passwords.ts";
import { RuleSet } from "./rule_set.ts";

/** What a rule says of passwords. */
export interface LockRule {
  /** Later rules override earlier ones. */
  order: number;
  origin: string;
  pattern: PathPattern;
  /** Who may have its paths. Null takes an earlier rule's password away. */
  logins?: string[] | null;
}

const inLowerCase = (path: string) => bytesOfText(textOf(path).toLowerCase());
const patternInLowerCase = ({ pattern }: LockRule) =>
  pattern.map((part) => typeof part === "string" ? inLowerCase(part) : part) as PathPattern;

/** Decides which lock each file has, and stores the locks. */
export class Locks {
  /** The lock of each path whose file has another than the rules give that path. */
  readonly exceptions = new Map<string, number | null>();
  readonly #rules = new RuleSet<LockRule>();
  readonly #caseless = new RuleSet<{ order: number; pattern: PathPattern; rule: LockRule }>();
  /** By the logins, each followed by a newline. */
  readonly #numbers = new Map<string, number>();
  /** By the lock's number. */
  readonly #logins = new Map<number, string[]>();
  readonly #unused = new Set<LockRule>();
  #loginCount = 0;

  /** `password` is the login for all that no rule protects. */
  constructor(readonly password: string | undefined, readonly isBounded: boolean) {
    if (password !== undefined) this.#logins.set(SITE_LOCK, [password]);
  }

  /** Whether any rule speaks of passwords. */
  get hasRules(): boolean {
    return this.#rules.byAnchor.size > 0;
  }

  /** Adds logins to a rule. With none, nobody may pass. Null takes earlier rules' away. */
  put(rule: LockRule, logins: readonly string[] | null): void {
    if (rule.logins === undefined) {
      this.#rules.add(rule);
      this.#caseless.add({ order: rule.order, pattern: patternInLowerCase(rule), rule });
    }
    rule.logins = logins && [...new Set([...rule.logins ?? [], ...logins])].sort();
    if (this.isBounded) checkRuleLimit("logins", rule.logins?.length ?? 0, rule.origin);
    if (logins?.length) this.#unused.add(rule);
    else this.#unused.delete(rule);
  }

  /** The number of a rule's lock: undefined if it says nothing of passwords. */
  numberOf({ logins, origin }: LockRule): number | null | undefined {
    if (!logins) return logins;
    const key = logins.map((login) => `${login}\n`).join("");
    if (!this.#numbers.has(key)) {
      if (this.isBounded) checkRuleLimit("logins", this.#loginCount += logins.length, origin);
      const number = SITE_LOCK + 1 + this.#numbers.size;
      this.#numbers.set(key, number);
      this.#logins.set(number, logins);
    }
    return this.#numbers.get(key);
  }

  /** Who may read a file that has just this path. Null if everybody may. */
  loginsAt(path: string): readonly string[] | null {
    const lock = this.#orSiteLock(this.#byRules([path]));
    return lock === null ? null : this.#logins.get(lock)!;
  }

  /**
   * The lock on a file with these paths. One login then opens it under each of them. If links lead
   * from there to other paths of the site, `linked` has their targets, the last one first: as with
   * a rewrite, the body keeps their lock.
   */
  ofFile(paths: readonly string[], linked: readonly string[] = []): number | null {
    if (!this.hasRules) return null;
    for (const rule of this.#rulesFor([...paths, ...linked])) this.#unused.delete(rule);
    const own = this.#byRules(paths);
    const lock = this.#ofBody(own, linked);
    for (const path of paths) {
      if (this.#byRules([path]) !== (own ?? lock)) {
        this.exceptions.set(normalized(path), own ?? lock);
      }
    }
    return lock;
  }

  /** Stops the build if a password would be on a file, were it not for the case of some letters. */
  checkLetterCase(paths: readonly string[]): void {
    if (!this.hasRules) return;
    const exact = this.#rulesFor(paths).at(-1);
    const twin = exact && JSON.stringify(patternInLowerCase(exact));
    for (const path of paths) {
      const missed = this.#caseless.matching(inLowerCase(normalized(path)))
        .find(({ order, pattern, rule }) =>
          order > (exact?.order ?? -1) && rule.logins && JSON.stringify(pattern) !== twin &&
          this.numberOf(rule) !== (exact && this.numberOf(exact))
        );
      if (!missed) continue;
      throw cannotProtect(
        missed.rule.origin,
        `its path matches ${quote(textOf(path))} only if capitals are ignored; spell it as the ` +
          'file is spelt, or give that file a later block with "! Basic-Auth"',
      );
    }
  }

  /** Whether a listing must leave out the entry with these paths, which its readers may not open. */
  hides(listing: string, paths: readonly string[], linked: readonly string[] = []): boolean {
    const own = this.#byRules(paths);
    const ofListing = this.#orSiteLock(this.#ofPath(listing));
    const lock = this.#orSiteLock(this.#ofBody(own, linked));
    return [own, lock].some((each) => each !== null && each !== ofListing);
  }

  /** Call it once the files and the rules are written. */
  async writeTo(writer: ArchiveWriter, pacer: Pacer, warn: Warn): Promise<void> {
    for (const { origin } of this.#unused) warn(`${origin}: its password protects no file`);
    if (this.password !== undefined && this.#numbers.keys().some(Boolean)) {
      warn("The pages that have a Basic-Auth rule open to that, and not to the site's password");
    }
    for (const [number, logins] of this.#logins) {
      writer.addLock(number, await makeLock(logins));
      await pacer.pause();
    }
  }

  #ofBody(own: number | null, linked: readonly string[]): number | null {
    const inherited = linked.map((path) => this.#orSiteLock(this.#ofPath(path)))
      .find((lock) => lock !== null);
    // A body that names no lock has the site's.
    return inherited === SITE_LOCK && own === null ? null : inherited ?? own;
  }

  /** As the server will find it, given the files that `ofFile` has seen. */
  #ofPath(path: string): number | null {
    const exception = this.exceptions.get(normalized(path));
    return exception === undefined ? this.#byRules([path]) : exception;
  }

  #orSiteLock(lock: number | null): number | null {
    return lock ?? (this.password === undefined ? null : SITE_LOCK);
  }

  /** The lock of the last rule that matches any of these paths, or null. */
  #byRules(paths: readonly string[]): number | null {
    const last = this.#rulesFor(paths).at(-1);
    return last ? this.numberOf(last)! : null;
  }

  #rulesFor(paths: readonly string[]): LockRule[] {
    if (!this.hasRules) return [];
    return paths.flatMap((path) => this.#rules.matching(normalized(path)))
      .sort((a, b) => a.order - b.order);
  }
}
