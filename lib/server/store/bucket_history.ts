// Histories in a bucket. A host's newest events are in its row, so each is committed with its change.
// Older ones move into an object, since every server has all rows in memory.

import type { HistoryEvent } from "../publishing_protocol.ts";
import { TaskPool } from "../task_queue.ts";
import type { LinkedTable } from "./linked_table.ts";
import { keptEvents, surplusHistories } from "./retention.ts";
import type { History } from "./store.ts";

/** The section of the histories, by host. */
export const HISTORY = "history";
/** With more than this in its row, a host's events move at the next `prune`. */
const FEW_EVENTS = 8;
const WRITES_AT_ONCE = 8;

interface HistoryRow {
  /** The newest first. */
  recent: HistoryEvent[];
  /** When the last was added. */
  at: number;
  objects?: string[];
}

/** The histories of a fleet. */
export class BucketHistory implements History {
  constructor(readonly table: LinkedTable) {}

  hosts(): Promise<string[]> {
    return Promise.resolve(this.table.names(HISTORY));
  }

  add(host: string, event: HistoryEvent): Promise<void> {
    return this.table.transact(() => {
      const row = this.#row(host);
      const recent = keptEvents([event, ...row?.recent ?? []]);
      this.table.set(
        HISTORY,
        host,
        { ...row, recent, at: Date.parse(event.time) } satisfies HistoryRow,
      );
    });
  }

  async of(host: string): Promise<HistoryEvent[]> {
    return (await this.#read(host)).events;
  }

  /** Stores, by one commit, the histories that another store has of these hosts, unless there are any here. */
  async adopt(hosts: string[], eventsOf: (host: string) => Promise<HistoryEvent[]>): Promise<void> {
    const { table } = this;
    using uploads = new DisposableStack();
    const rows = await new TaskPool(WRITES_AT_ONCE).map(
      hosts.filter((host) => !this.#row(host)),
      async (host) => {
        const events = await eventsOf(host);
        const at = Date.parse(events[0]?.time) || 0;
        const row: HistoryRow = events.length > FEW_EVENTS
          ? {
            recent: [],
            at,
            objects: [await table.writeObject(`${HISTORY}/${host}`, events, uploads)],
          }
          : { recent: events, at };
        return [host, row] as const;
      },
    );
    await table.transact(() => {
      for (const [host, row] of rows) if (!this.#row(host)) table.set(HISTORY, host, row);
    });
  }

  async prune(isSite: (host: string) => boolean): Promise<void> {
    const { table } = this;
    await table.transact(() => {
      const gone = table.names(HISTORY).filter((host) => !isSite(host)).map((host) => ({
        host,
        at: this.#row(host)!.at,
      }));
      for (const host of surplusHistories(gone)) table.set(HISTORY, host, null);
    });
    for (const host of table.names(HISTORY)) {
      if ((this.#row(host)?.recent.length ?? 0) > FEW_EVENTS) await this.#moveOut(host);
    }
  }

  async #moveOut(host: string): Promise<void> {
    const { table } = this;
    using uploads = new DisposableStack();
    const { row, events } = await this.#read(host);
    const key = await table.writeObject(`${HISTORY}/${host}`, events, uploads);
    await table.transact(() => {
      // If another event has come meanwhile, the next round moves them all.
      if (row && this.#row(host) === row) {
        table.set(HISTORY, host, { ...row, recent: [], objects: [key] });
      }
    });
  }

  async #read(host: string) {
    const { row, value = [] } = await this.table.readObject<HistoryRow, HistoryEvent[]>(
      HISTORY,
      host,
    );
    return { row, events: keptEvents([...row?.recent ?? [], ...value]) };
  }

  #row(host: string): HistoryRow | undefined {
    return this.table.get(HISTORY, host);
  }
}
