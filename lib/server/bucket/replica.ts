// The table on a server's own disk, so that it can start while the bucket is down. It is a snapshot,
// and the entries since then, one on each line.

import { quote, reasonOf } from "../../errors.ts";
import { log, logSparingly } from "../../log.ts";
import type { StateFolder } from "../state_folder.ts";
import { TaskQueue } from "../task_queue.ts";
import type { Journal } from "./journal.ts";
import {
  decodeSnapshot,
  encodeSnapshot,
  type Entry,
  parseEntry,
  type Snapshot,
} from "./snapshots.ts";

const [SNAPSHOT, ENTRIES] = ["snapshot", "entries"];
const MOST_ENTRIES = 1000;

/** Keeps what a journal applies. */
export class Replica {
  readonly #writes = new TaskQueue();
  /** How many entries are on the disk. Infinite if they do not lead to the table. */
  #entries = Infinity;

  constructor(readonly folder: StateFolder, readonly journal: Journal) {
    journal.onAdvance = (...read) => this.#keep(...read);
  }

  /** Undefined if nothing whole is stored. */
  async load(): Promise<Snapshot | undefined> {
    const path = this.folder.pathOf(SNAPSHOT);
    try {
      const snapshot = await decodeSnapshot((await Deno.open(path)).readable);
      for (const line of this.folder.readText(ENTRIES)?.split("\n") ?? []) {
        // A crash may have cut a line, and in an upgrade two servers write each.
        await Promise.try(() => snapshot.advance(parseEntry(line))).catch(() => {});
      }
      return snapshot;
    } catch (error) {
      if (!(error instanceof Deno.errors.NotFound)) {
        log("warning", `Cannot read ${quote(path)}: ${reasonOf(error)}`);
      }
    }
  }

  /** Resolves when all is on the disk. */
  drained(): Promise<void> {
    return this.#writes.drained();
  }

  #keep(entries: Entry[], snapshot?: Uint8Array[]): void {
    this.#entries = (snapshot ? 0 : this.#entries) + entries.length;
    const isRewritten = this.#entries > MOST_ENTRIES;
    if (isRewritten) this.#entries = 0;
    this.#writes.add(async () => {
      const { number, table } = this.journal;
      const pieces = isRewritten ? [await encodeSnapshot(number, table)] : snapshot;
      if (pieces) {
        await this.folder.replace(
          SNAPSHOT,
          (path) => Deno.writeFile(path, ReadableStream.from(pieces)),
        );
        await this.folder.writeText(ENTRIES, "");
      }
      if (!isRewritten) await this.#append(entries);
    }).catch((error) => {
      this.#entries = Infinity;
      logSparingly("error", "Cannot keep the bucket's state for a restart", reasonOf(error));
    });
  }

  async #append(entries: Entry[]): Promise<void> {
    const path = this.folder.pathOf(ENTRIES);
    const lines = entries.map((entry) => `\n${JSON.stringify(entry)}`).join("");
    await Deno.writeTextFile(path, lines, { append: true, mode: 0o600 });
    using file = await Deno.open(path, { write: true });
    await file.syncData();
  }
}
