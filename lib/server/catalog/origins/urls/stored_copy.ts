// The last good download of a URL: NAME.cdb, which the workers serve, and a note in NAME.json. A
// download that waits for its turn is NAME.next.

import { createHash } from "node:crypto";
import { quote, reasonOf } from "../../../../errors.ts";
import { log } from "../../../../log.ts";
import { factsOf, type FileIdentity } from "../../../../system/files.ts";
import type { StateFolder } from "../../../state_folder.ts";
import { checkArchive } from "./check.ts";
import type { Validators } from "./validators.ts";

/** One version of an archive, which has passed the check. */
export interface DownloadedRelease {
  sha256: string;
  validators: Validators;
}

const NOTE_VERSION = 1;
/** The workers may lag behind the folder, so the digests of a few earlier files are remembered. */
const REMEMBERED_FILES = 64;

const keyOf = (identity?: FileIdentity) => identity ? `${identity.inode}:${identity.version}` : "";
const keyAt = (path: string) => keyOf(factsOf(path)?.identity);

/** The note only saves work: an archive that it does not describe is checked again, and used. */
export class StoredCopy {
  readonly path: string;
  readonly nextPath: string;
  /** What the file held when it was last looked at; undefined if it is missing or damaged. */
  release: DownloadedRelease | undefined;
  /** The download that waits, and whether it gains from that. */
  next: (DownloadedRelease & { gainsFromWaiting: boolean; key: string }) | undefined;
  readonly #folder: StateFolder;
  readonly #name: string;
  readonly #digests = new Map<string, string>();
  #lastSeen = "";

  constructor(folder: StateFolder, name: string) {
    this.#folder = folder;
    this.#name = name;
    this.path = folder.pathOf(`${name}.cdb`);
    this.nextPath = folder.pathOf(`${name}.next`);
  }

  /** Updates `release` if the file is not as we left it: a restart, or another server's download. */
  async look(signal: AbortSignal): Promise<void> {
    try {
      const key = keyAt(this.path);
      if (key !== "" && key === this.#lastSeen) return;
      this.#lastSeen = key;
      using file = await Deno.open(this.path);
      const sha256 = await digestOf(file);
      const noted = this.#readNote();
      if (noted?.sha256 !== sha256) await checkArchive(this.path, signal);
      this.#remember(key, noted?.sha256 === sha256 ? noted : { sha256, validators: {} });
    } catch (error) {
      this.release = undefined;
      if (error instanceof Deno.errors.NotFound || signal.aborted) return;
      log("warning", `Cannot use the stored copy ${quote(this.path)}: ${reasonOf(error)}`);
    }
  }

  /**
   * Makes what `download` writes the `next` release, if it is new and whole. Otherwise gives the
   * one that it equals.
   */
  async receive(
    download: (path: string) => Promise<string>,
    validators: Validators,
    signal: AbortSignal,
  ): Promise<DownloadedRelease | undefined> {
    const unchanged = new Error("The download is stored already");
    let [same, next]: [DownloadedRelease | undefined, StoredCopy["next"]] = [undefined, undefined];
    await this.#folder.replace(`${this.#name}.next`, async (temporary) => {
      const sha256 = await download(temporary);
      same = [this.next, this.release].find((release) => release?.sha256 === sha256);
      if (same) throw unchanged;
      const { gainsFromWaiting } = await checkArchive(temporary, signal);
      next = { sha256, validators, gainsFromWaiting, key: keyAt(temporary) };
    }).catch((error) => error === unchanged || Promise.reject(error));
    this.next = next ?? this.next;
    return same;
  }

  /** Changes what is known of `release` or `next`. */
  async revalidate(release: DownloadedRelease, validators: Validators): Promise<void> {
    release.validators = validators;
    if (release === this.release) await this.#writeNote();
  }

  /** Makes the `next` release the stored one. */
  async promote(): Promise<void> {
    const { key, sha256, validators } = this.next!;
    this.next = undefined;
    // Another server with the same state folder may have been quicker.
    if (keyAt(this.nextPath) !== key) return;
    await this.#folder.move(`${this.#name}.next`, `${this.#name}.cdb`);
    this.#remember(key, { sha256, validators });
    await this.#writeNote();
  }

  async dropNext(): Promise<void> {
    const isOurs = this.next?.key === keyAt(this.nextPath);
    this.next = undefined;
    if (isOurs) await Deno.remove(this.nextPath).catch(() => {});
  }

  /** The SHA-256 of a file that is, or lately was, at `path`. */
  digestAt(identity: FileIdentity): string | undefined {
    return this.#digests.get(keyOf(identity));
  }

  #remember(key: string, release: DownloadedRelease): void {
    this.release = release;
    this.#lastSeen = key;
    this.#digests.set(key, release.sha256);
    if (this.#digests.size > REMEMBERED_FILES) this.#digests.delete([...this.#digests.keys()][0]);
  }

  async #writeNote(): Promise<void> {
    const note = JSON.stringify({ version: NOTE_VERSION, ...this.release });
    await this.#folder.writeText(`${this.#name}.json`, `${note}\n`)
      .catch((error) => log("warning", reasonOf(error)));
  }

  #readNote(): DownloadedRelease | undefined {
    try {
      const { version, sha256, validators } = JSON.parse(
        this.#folder.readText(`${this.#name}.json`) ?? "",
      );
      return version === NOTE_VERSION && validators ? { sha256, validators } : undefined;
    } catch {
      return undefined;
    }
  }
}

async function digestOf(file: Deno.FsFile): Promise<string> {
  const hash = createHash("sha256");
  const buffer = new Uint8Array(1 << 20);
  for (let count; (count = await file.read(buffer));) hash.update(buffer.subarray(0, count));
  return hash.digest("hex");
}
