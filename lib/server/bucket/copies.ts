// The releases that a server has on its own disk, within a room. Each is a folder with the name that it
// has in the bucket, and never changes. The one that was let go of longest ago gives way.

import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { quote, reasonOf } from "../../errors.ts";
import { freeSpaceAt } from "../../free_space.ts";
import { logSparingly } from "../../log.ts";
import { factsOf } from "../../system/files.ts";
import { formatSize } from "../../units.ts";
import { namesIn } from "../store/files.ts";
import { ARCHIVE, CONTENTS } from "../store/store.ts";
import { WorkFolders } from "../store/work_folders.ts";
import { TaskPool, TaskQueue } from "../task_queue.ts";
import type { Bucket } from "./client.ts";
import { nameIn } from "./layout.ts";
import type { ReleaseFiles } from "./site_rows.ts";
import { StoreTrouble } from "./table.ts";
import { downloadFile, LostFile } from "./transfer.ts";

/** Large releases have a lane of their own, so that they hold up no small one. */
const DOWNLOADS = { small: 12, large: 4, largeBytes: 16 << 20 };
/** A copy stays at least this long, so visitors cannot have more than the room fetched in that time. */
const LEAST_STAY_MS = 2000;
const [ROOM_PATIENCE_MS, ROOM_POLL_MS] = [30_000, 100];
/** How long a release that could not be fetched is left alone, and one that is lost in the bucket. */
const [RETRY_MS, LOST_RETRY_MS] = [2000, 60_000];
/** What its folder and the ends of its files take. */
const OVERHEAD_BYTES = 3 * 4096;

interface Copy {
  bytes: number;
  holds: number;
  cameAt: number;
  /** Set once no row names it. */
  isDiscarded?: boolean;
}

const nameOf = ({ archive }: ReleaseFiles) => nameIn(archive.key)!;

/** What a release takes of the room. */
export function roomOf({ archive, contents }: ReleaseFiles): number {
  return archive.bytes + (contents?.bytes ?? 0) + OVERHEAD_BYTES;
}

/** The copies in one folder. */
export class Copies {
  /** In bytes. */
  readonly room: number;
  /** With the downloads under way. */
  used = 0;
  /** Asks the server to let go of a copy that it serves. False if it holds none. */
  shed: () => Promise<boolean> = () => Promise.resolve(false);
  readonly #work: WorkFolders;
  /** In the order in which they give way. */
  readonly #copies = new Map<string, Copy>();
  readonly #fetches = new Map<string, Promise<void>>();
  readonly #lanes = { small: new TaskPool(DOWNLOADS.small), large: new TaskPool(DOWNLOADS.large) };
  readonly #clearings = new TaskQueue();

  /** By default the room is half of what the disk could give it. `wanted` are all releases of the table. */
  constructor(
    readonly folder: string,
    readonly bucket: Bucket,
    wanted: ReleaseFiles[],
    room?: number,
  ) {
    this.#work = new WorkFolders(join(folder, ".work"));
    const byName = new Map(wanted.map((files) => [nameOf(files), files]));
    for (const name of namesIn(folder).filter(nameIn).sort()) {
      const files = byName.get(name);
      if (files && factsOf(this.archiveOf(files))?.size === files.archive.bytes) {
        this.#note(name, roomOf(files), -Infinity);
      } else this.#delete(name);
    }
    const free = freeSpaceAt(folder).bytes;
    this.room = room ?? Math.floor(((Number.isFinite(free) ? free : 2 ** 34) + this.used) / 2);
    while (this.used > this.room) this.#evict(this.#copies.keys().next().value!);
    this.#work.sweep().catch(() => {});
  }

  has(files: ReleaseFiles): boolean {
    return this.#copies.has(nameOf(files));
  }

  folderOf(files: ReleaseFiles): string {
    return join(this.folder, nameOf(files));
  }

  archiveOf(files: ReleaseFiles): string {
    return join(this.folderOf(files), ARCHIVE);
  }

  /** Keeps a copy that it `has`, until the result is disposed of. */
  hold(files: ReleaseFiles): Disposable {
    const name = nameOf(files);
    const copy = this.#copies.get(name)!;
    copy.holds++;
    const held = new DisposableStack();
    held.defer(() => {
      if (--copy.holds > 0 || this.#copies.get(name) !== copy) return;
      if (copy.isDiscarded) return this.#evict(name);
      this.#copies.delete(name);
      this.#copies.set(name, copy);
    });
    return held;
  }

  /** Holds a release, once it has fetched its archive if need be. */
  async fetch(files: ReleaseFiles): Promise<Disposable> {
    const name = nameOf(files);
    if (!this.has(files)) await this.#once(name, () => this.#download(files));
    if (!this.has(files)) throw new LostFile(`${files.archive.key} is no longer kept`);
    return this.hold(files);
  }

  /** Adds the list of contents to a copy that is held. Only builds read that. */
  async fetchContents(files: ReleaseFiles): Promise<void> {
    const path = join(this.folderOf(files), CONTENTS);
    if (!files.contents || factsOf(path)) return;
    await this.#once(path, async () => {
      await using work = this.#work.make();
      await downloadFile(this.bucket, files.contents!, join(work.path, CONTENTS));
      Deno.renameSync(join(work.path, CONTENTS), path);
    });
  }

  /** Takes over the folder that a release was uploaded from, and holds it. */
  async adopt(files: ReleaseFiles, folder: string): Promise<Disposable> {
    (await this.#reserve(roomOf(files))).dispose();
    this.#moveIn(files, folder);
    return this.hold(files);
  }

  /** Throws unless a release of this size can ever be served. */
  checkFit(bytes: number): void {
    if (bytes <= this.room) return;
    throw new StoreTrouble(
      413,
      `The release takes ${formatSize(bytes)}, and the server has room for ${
        formatSize(this.room)
      } (--limit-cache)`,
    );
  }

  /** No row names the release any more. */
  discard(files: ReleaseFiles): void {
    const copy = this.#copies.get(nameOf(files));
    if (copy?.holds === 0) this.#evict(nameOf(files));
    else if (copy) copy.isDiscarded = true;
  }

  /** The copy cannot be opened. The next fetch makes it anew. */
  noteLost(files: ReleaseFiles): void {
    if (this.has(files)) this.#evict(nameOf(files));
  }

  /** Those who ask meanwhile share a fetch, and for a while its failure too. */
  #once(name: string, fetch: () => Promise<void>): Promise<void> {
    const known = this.#fetches.get(name);
    if (known) return known;
    const fetching = fetch();
    this.#fetches.set(name, fetching);
    const forget = () => this.#fetches.delete(name);
    fetching.then(
      forget,
      (error) =>
        sleep(error instanceof LostFile ? LOST_RETRY_MS : RETRY_MS, null, { ref: false }).then(
          forget,
        ),
    );
    return fetching;
  }

  #download(files: ReleaseFiles): Promise<void> {
    return this.#lanes[files.archive.bytes < DOWNLOADS.largeBytes ? "small" : "large"].add(
      async () => {
        using room = await this.#reserve(roomOf(files));
        await using work = this.#work.make();
        const folder = join(work.path, "release");
        Deno.mkdirSync(folder);
        await downloadFile(this.bucket, files.archive, join(folder, ARCHIVE));
        room.dispose();
        this.#moveIn(files, folder);
      },
    );
  }

  #moveIn(files: ReleaseFiles, folder: string): void {
    try {
      Deno.renameSync(folder, this.folderOf(files));
    } catch (error) {
      // In an upgrade, the other server may have fetched it.
      if (factsOf(this.archiveOf(files))?.size !== files.archive.bytes) throw error;
    }
    if (!this.has(files)) this.#note(nameOf(files), roomOf(files), performance.now());
  }

  /** Counts so many bytes as used, until the result is disposed of. */
  async #reserve(bytes: number): Promise<DisposableStack> {
    this.checkFit(bytes);
    const deadline = performance.now() + ROOM_PATIENCE_MS;
    await this.#clearings.add(async () => {
      while (this.used + bytes > this.room) {
        const free = this.#copies.entries().filter(([, { holds }]) => holds === 0);
        const [name, copy] = free.next().value ?? [];
        if (copy && performance.now() - copy.cameAt >= LEAST_STAY_MS) this.#evict(name!);
        else if (performance.now() > deadline || this.bucket.stopping.aborted) {
          throw new StoreTrouble(503, "The server's room for sites is taken (--limit-cache)");
        } else if (copy || !await this.shed()) await sleep(ROOM_POLL_MS);
      }
      this.used += bytes;
    });
    const reserved = new DisposableStack();
    reserved.defer(() => this.used -= bytes);
    return reserved;
  }

  #note(name: string, bytes: number, cameAt: number): void {
    this.#copies.set(name, { bytes, holds: 0, cameAt });
    this.used += bytes;
  }

  #evict(name: string): void {
    this.used -= this.#copies.get(name)!.bytes;
    this.#copies.delete(name);
    this.#delete(name);
  }

  #delete(name: string): void {
    const path = join(this.folder, name);
    try {
      Deno.removeSync(path, { recursive: true });
    } catch (error) {
      if (error instanceof Deno.errors.NotFound) return;
      logSparingly("warning", "Cannot delete a copy", `${quote(path)}: ${reasonOf(error)}`);
    }
  }
}
