// What the store asks of a bucket. In a server the controller answers, so the process that faces tokens
// has neither the bucket's keys nor a network.

import { join } from "node:path";
import { utf8 } from "../../bytes.ts";
import { logSparingly } from "../../log.ts";
import { factsOf } from "../../system/files.ts";
import { ARCHIVE } from "../store/store.ts";
import type { Fleet } from "./fleet.ts";
import type { Journal } from "./journal.ts";
import { BATCHES, nameIn } from "./layout.ts";
import { keysOf, type ReleaseFiles, uploadRelease } from "./site_rows.ts";
import { compress, decompress } from "./snapshots.ts";
import type { Write } from "./table.ts";
import { LostFile } from "./transfer.ts";

/** The table's commits, and the texts that lie beside it. */
export interface TableLink {
  /** See `Commit`. */
  commit(basis: string, writes: Write[]): Promise<boolean>;
  /** Resolves once the table has every change that was committed before the call. */
  catchUp(): Promise<void>;
  /** Undefined if there is no such object. */
  readText(key: string): Promise<string | undefined>;
  writeText(key: string, text: string): Promise<void>;
  /** The keys of the visits that have not been summed. */
  listBatches(): Promise<string[]>;
  /** Deletes objects that no row names or ever will. */
  discard(keys: string[]): Promise<void>;
}

/** That, and the files of releases. Each `hold` keeps a copy on the disk until `letGo`. */
export interface BucketLink extends TableLink {
  /** Uploads a release, and takes over its folder. */
  stage(host: string, folder: string): Promise<{ files: ReleaseFiles; hold: number }>;
  /** Undefined if the bucket has lost it. */
  fetch(files: ReleaseFiles): Promise<{ folder: string; hold: number } | undefined>;
  letGo(hold: number): Promise<void>;
  has(key: string): Promise<boolean>;
}

/** Every request goes through `attempt`. */
export function linkTo(
  journal: Journal,
  attempt = <Result>(task: () => Promise<Result>) => task(),
): TableLink {
  const { bucket } = journal;
  return {
    commit: (basis, writes) => journal.commit(basis, writes),
    catchUp: () => journal.catchUp(),
    readText: (key) =>
      attempt(() =>
        bucket.ask(
          { method: "GET", key, accepts: [404] },
          async ({ status, pieces }) =>
            status === 404 ? undefined : (await Array.fromAsync(decompress(pieces))).join(""),
        )
      ),
    writeText: (key, text) => attempt(async () => bucket.write(key, await compress([utf8(text)]))),
    listBatches: () =>
      attempt(async () =>
        (await bucket.list(BATCHES)).objects.map(({ key }) => key).filter(nameIn)
      ),
    discard: (keys) => Promise.resolve(journal.discard(keys)),
  };
}

/** The link of one publishing process. Disposing of it lets go of all that this has held. */
export function linkToFleet(fleet: Fleet): BucketLink & Disposable {
  const { bucket, copies, journal } = fleet;
  const holds = new Map<number, Disposable>();
  let [lastHold, isClosed] = [0, false];
  const keep = (held: Disposable) => {
    if (isClosed) held[Symbol.dispose]();
    else holds.set(lastHold + 1, held);
    return ++lastHold;
  };
  return {
    ...linkTo(journal, (task) => fleet.attempt(task)),
    commit: (basis, writes) => fleet.commit(basis, writes),
    catchUp: () => fleet.catchUp(),
    has: (key) => fleet.attempt(() => bucket.has(key)),
    async stage(host, folder) {
      const archive = join(folder, ARCHIVE);
      copies.checkFit(factsOf(archive)!.size);
      const files = await fleet.attempt(() => uploadRelease(bucket, host, archive, folder));
      try {
        return { files, hold: keep(await copies.adopt(files, folder)) };
      } catch (error) {
        journal.discard(keysOf(files));
        throw error;
      }
    },
    async fetch(files) {
      using held = new DisposableStack();
      try {
        held.use(await fleet.holdCopy(files));
      } catch (error) {
        if (!(error instanceof LostFile)) throw error;
        return void logSparingly("warning", "Cannot fetch a release", error.message);
      }
      // The list is only a hint.
      await fleet.attempt(() => copies.fetchContents(files)).catch(() => {});
      return { folder: copies.folderOf(files), hold: keep(held.move()) };
    },
    letGo(hold) {
      holds.get(hold)?.[Symbol.dispose]();
      return Promise.resolve(void holds.delete(hold));
    },
    [Symbol.dispose]() {
      isClosed = true;
      for (const held of holds.values()) held[Symbol.dispose]();
    },
  };
}
