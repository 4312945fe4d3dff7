// The files that are in service. The controller keeps them open while it has descriptors to spare,
// so that workers can open them, and it can watch them, after they were replaced or deleted.

import { Archive } from "../../archive/reader.ts";
import { checkSize } from "../../cdb/format.ts";
import { cannot, quote } from "../../errors.ts";
import type { ReleaseTerms } from "../../site/release_terms.ts";
import { FileSource } from "../../storage/file_source.ts";
import { type FileIdentity, OpenFile, opensByLibc, sameFile } from "../../system/files.ts";
import type { ReleaseFile } from "../messages.ts";

let lastId = 0;

/** An id for a release. */
export function nextReleaseId(): number {
  return ++lastId;
}

/** An archive that has been checked. */
export class PinnedFile {
  readonly id = nextReleaseId();
  /** The file as it was when it was opened. */
  readonly identity: FileIdentity;
  readonly hasImmutables: boolean;
  readonly hasLocks: boolean;
  /** Whether the release before it must not stay as its neighbour. */
  readonly withdraws: boolean;
  terms: ReleaseTerms | undefined;
  #file: OpenFile | undefined;

  /** Throws a sentence that says why, unless `path` names an archive that can be served. */
  constructor(readonly path: string) {
    try {
      const { facts, file, descriptor } = this.#file = new OpenFile(path);
      checkSize(facts.size);
      this.identity = facts.identity;
      const source = new FileSource(descriptor >= 0 ? descriptor : file!, facts.size, true);
      try {
        const archive = new Archive(source);
        this.hasImmutables = archive.features.immutables;
        this.hasLocks = archive.hasLocks;
        this.withdraws = archive.withdraws;
      } finally {
        source.release();
      }
    } catch (error) {
      this.unpin()?.close();
      throw cannot(`open archive ${quote(path)}`, error);
    }
  }

  get isPinned(): boolean {
    return this.#file !== undefined;
  }

  /** Whether a worker can open it once its path names something else. */
  get isReachable(): boolean {
    return this.isPinned && opensByLibc();
  }

  /** How workers find it. */
  describe(): ReleaseFile {
    const { id, path, identity, terms } = this;
    const pin = this.isReachable ? `/proc/${Deno.pid}/fd/${this.#file!.descriptor}` : undefined;
    return { id, path, identity, pin, terms };
  }

  /** Whether it has been written to. `atPath` is what its path names now, which may spare a look. */
  hasChanged(atPath?: FileIdentity): boolean {
    if (atPath?.inode === this.identity.inode) return !sameFile(atPath, this.identity);
    try {
      return !!this.#file && !sameFile(this.#file.factsNow().identity, this.identity);
    } catch (error) {
      // The file is lost, as when another NFS client has deleted it, unless only Deno objects.
      return !(error instanceof Deno.errors.NotCapable);
    }
  }

  /** Gives up the open file, for the caller to close. */
  unpin(): OpenFile | undefined {
    const file = this.#file;
    this.#file = undefined;
    return file;
  }
}

/** Which files stay open. The one that was loaded longest ago gives way, unless it is shared. */
export class Pins {
  readonly #shared = new Set<PinnedFile>();
  /** With what to call if it has to give way. */
  readonly #others = new Map<PinnedFile, () => void>();
  #closing: OpenFile[] = [];

  constructor(readonly size: number) {}

  get free(): number {
    return this.size - this.#shared.size - this.#others.size;
  }

  /** Keeps a file open if there is room. With `isUrgent`, another may give way. */
  add(file: PinnedFile, isShared: boolean, isUrgent: boolean, onUnpinned: () => void): void {
    if (this.free <= 0 && isUrgent && this.#others.size > 0) {
      const [[oldest, tell]] = this.#others;
      this.drop(oldest);
      tell();
    }
    if (this.free <= 0) file.unpin()?.close();
    else if (isShared) this.#shared.add(file);
    else this.#others.set(file, onUnpinned);
  }

  /** Makes a file the last to give way. */
  renew(file: PinnedFile): void {
    const onUnpinned = this.#others.get(file);
    if (this.#others.delete(file)) this.#others.set(file, onUnpinned!);
  }

  /** Unpins a file. It stays open until `closeDropped`, since workers may still be told its number. */
  drop(file: PinnedFile | undefined): void {
    const open = file?.unpin();
    if (!open) return;
    this.#shared.delete(file!);
    this.#others.delete(file!);
    this.#closing.push(open);
  }

  closeDropped(): void {
    for (const file of this.#closing.splice(0)) file.close();
  }
}
