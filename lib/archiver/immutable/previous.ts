// `--previous`: the archive of the last deploy, and the immutable files in it.

import {
  decodeImmutable,
  type Immutable,
  IMMUTABLE_PREFIX,
  MAX_IMMUTABLE_RECORD,
} from "../../archive/immutables.ts";
import { lockInFields, LockMap, opensToAll, readLock } from "../../archive/locks.ts";
import type { Archive } from "../../archive/reader.ts";
import { fileAt, filePathsOf } from "../../archive/records.ts";
import { openArchive } from "../../archive/shared_archive.ts";
import { fromByteString } from "../../bytes.ts";
import { DamageError, quote, reasonOf } from "../../errors.ts";
import { log } from "../../log.ts";
import { textOf } from "../../url_text.ts";
import { BuildError } from "../failure.ts";
import type { Pacer } from "../pacer.ts";
import { bytesOfText } from "../paths.ts";
import { STRIPPED_SUFFIXES } from "../plan/folder_plan.ts";
import type { ImmutableNames } from "./names.ts";

/** An immutable file of the last deploy. Its digest is unknown if that archive did not mark it. */
export type EarlierFile = Omit<Immutable, "digest"> & { digest?: string };

/** The last deploy. */
export class Previous {
  /** By path, as a byte string. */
  readonly files = new Map<string, EarlierFile>();

  readonly #locks: LockMap;
  /** By a lock's number and the logins that it was tried with, since each takes a slow hash. */
  readonly #trials = new Map<string, boolean>();

  private constructor(readonly path: string, readonly archive: Archive) {
    this.#locks = new LockMap(archive);
  }

  /** Null on a first deploy, where the file is missing or empty. */
  static open(path: string): Previous | null {
    try {
      if (Deno.statSync(path).size > 0) return new Previous(path, openArchive(path));
    } catch (error) {
      if (!(error instanceof Deno.errors.NotFound)) throw unusable(path, error);
    }
    log("info", `There is no archive at ${quote(path)} yet, so nothing is kept from it`);
    return null;
  }

  get hasSitePassword(): boolean {
    return this.#locks.siteLock !== null;
  }

  /** Whether each of these logins could read a file. Null stands for everybody. */
  async wasOpenTo(logins: readonly string[] | null, path: string): Promise<boolean> {
    if (!this.archive.hasLocks) return true;
    const lock = this.#locks.onBody(lockInFields(fileAt(this.archive, path)?.fields ?? []));
    if (lock === null || logins === null) return lock === null;
    const trial = [lock, ...logins].join("\n");
    if (!this.#trials.has(trial)) {
      this.#trials.set(trial, await opensToAll(readLock(this.archive.cdb, lock), logins));
    }
    return this.#trials.get(trial)!;
  }

  /** Fills `files`. If the archive marks none as immutable, `immutablesIn` chooses them. */
  async findFiles(immutablesIn: ImmutableNames, base: string, pacer: Pacer): Promise<void> {
    const { archive } = this;
    const prefix = `${bytesOfText(base)}/`;
    const folders = new Map<string, string[]>();
    try {
      for (const path of filePathsOf(archive)) {
        if (pacer.due()) await pacer.pause();
        if (archive.features.immutables) {
          const mark = archive.cdb.get(
            fromByteString(IMMUTABLE_PREFIX + path),
            MAX_IMMUTABLE_RECORD,
          );
          if (mark) this.files.set(path, decodeImmutable(mark));
          continue;
        }
        if (!path.startsWith(prefix)) continue;
        const [, folder, name] = /^(.*\/)(.*)$/s.exec(`/${textOf(path.slice(prefix.length))}`)!;
        if (name === "" || name === "*") continue;
        if (!folders.get(folder)?.push(name)) folders.set(folder, [name]);
      }
    } catch (error) {
      throw error instanceof DamageError ? unusable(this.path, error) : error;
    }
    for (const [folder, names] of folders) {
      for (const [name, { family }] of immutablesIn(folder, names, base)) {
        const path = bytesOfText(base + folder + name);
        if (!this.#isShortName(path)) this.files.set(path, { age: 0, family });
      }
    }
  }

  /** Whether a path is a page's name without its suffix, and so no file of its own. */
  #isShortName(path: string): boolean {
    const bodyAt = (path: string) => {
      try {
        return fileAt(this.archive, path)?.bodies[0].id;
      } catch {
        // Carrying the file over meets the same damage, and reports it.
        return undefined;
      }
    };
    const own = bodyAt(path);
    return own !== undefined && STRIPPED_SUFFIXES.some((suffix) => bodyAt(path + suffix) === own);
  }

  [Symbol.dispose](): void {
    this.archive.source.release();
  }
}

function unusable(path: string, error: unknown): BuildError {
  const reason = reasonOf(error instanceof Error && error.cause ? error.cause : error);
  return new BuildError(
    `Cannot use --previous ${quote(path)}: ${reason}; leave the flag out to deploy without it`,
    { cause: error },
  );
}
