// All that a fleet agrees on, as rows in sections. Every server has the whole table in memory, and
// changes it by transactions, each of which becomes one entry of the journal.

import { AsyncLocalStorage } from "node:async_hooks";
import { setTimeout as sleep } from "node:timers/promises";
import { assume, reasonOf } from "../../errors.ts";
import { log } from "../../log.ts";
import { TaskQueue } from "../task_queue.ts";

/** A row is JSON, and is replaced rather than changed. The objects that it names last as long as it does. */
export interface Row {
  objects?: string[];
  [field: string]: unknown;
}

/** Null deletes the row. */
export type Write = [section: string, name: string, row: Row | null];

/** Changes, and the id of the journal's entry that they lead to. */
export interface Update {
  head: string;
  writes: Write[];
}

/**
 * Makes `writes` the next entry. False if `basis` is no longer the last, or another write was in the way.
 * The table follows before this resolves.
 */
export type Commit = (basis: string, writes: Write[]) => Promise<boolean>;

/** A store that cannot do what was asked. `status` is what a client of the API should get. */
export class StoreTrouble extends Error {
  constructor(readonly status: number, message: string) {
    super(message);
  }
}

const RETRY_FOR_MS = 30_000;
const LONGEST_PAUSE_MS = 100;

interface Draft {
  writes: Map<string, Write>;
  isOpen: boolean;
}

/** One copy of the table. */
export class Table {
  /** The id of the last entry that it has. Empty before the first. */
  head = "";
  readonly #sections = new Map<string, Map<string, Row>>();
  readonly #listeners: ((update: Update) => void)[] = [];
  readonly #transactions = new TaskQueue();
  /** So that only the transaction itself sees what it has written, until that is committed. */
  readonly #drafts = new AsyncLocalStorage<Draft>();
  readonly #commit: Commit;

  constructor(commit: Commit) {
    this.#commit = commit;
  }

  get<Shape>(section: string, name: string): Shape | undefined {
    const written = this.#draft?.writes.get(`${section}/${name}`);
    return (written ? written[2] ?? undefined : this.#sections.get(section)?.get(name)) as
      | Shape
      | undefined;
  }

  /** The names of a section's committed rows. */
  names(section: string): string[] {
    return [...this.#sections.get(section)?.keys() ?? []];
  }

  /** Every committed row. */
  rows(): Write[] {
    return [...this.#sections].flatMap(([section, rows]) =>
      Array.from(rows, ([name, row]): Write => [section, name, row])
    );
  }

  /** Call it inside `transact`. */
  set(section: string, name: string, row: object | null): void {
    const draft = this.#draft;
    assume(draft !== undefined, "a row was written outside a transaction");
    if (row || this.get(section, name)) {
      draft.writes.set(`${section}/${name}`, [section, name, row as Row | null]);
    }
  }

  /**
   * Commits what `change` writes, as if nothing else had happened meanwhile. If another server has come
   * between, `change` runs again, so it must do nothing else that lasts. Inside a transaction, it joins that.
   */
  async transact<Result>(change: () => Result | Promise<Result>): Promise<Result> {
    if (this.#draft) return await change();
    return await this.#transactions.add(async () => {
      const deadline = performance.now() + RETRY_FOR_MS;
      for (let tries = 0; performance.now() < deadline; tries++) {
        const [basis, draft] = [this.head, { writes: new Map<string, Write>(), isOpen: true }];
        const result = await Promise.try(() => this.#drafts.run(draft, change)).finally(() =>
          draft.isOpen = false
        );
        if (draft.writes.size === 0 || await this.#commit(basis, [...draft.writes.values()])) {
          return result;
        }
        if (tries > 0) await sleep(Math.random() * Math.min(LONGEST_PAUSE_MS, 5 * 2 ** tries));
      }
      throw new StoreTrouble(503, "Other servers are making too many changes");
    });
  }

  /** Takes committed changes. */
  apply(update: Update): void {
    this.head = update.head;
    for (const [section, name, row] of update.writes) {
      const rows = this.#sections.get(section) ?? new Map<string, Row>();
      this.#sections.set(section, rows);
      if (row) rows.set(name, row);
      else rows.delete(name);
    }
    for (const listener of this.#listeners) {
      try {
        listener(update);
      } catch (error) {
        log("error", `Cannot follow a change in the bucket: ${reasonOf(error)}`);
      }
    }
  }

  /** The writes that would make it equal to `other`. */
  differenceTo(other: Table): Write[] {
    const gone = this.rows().filter(([section, name]) => !other.get(section, name));
    const changed = other.rows().filter(([section, name, row]) => {
      const own = this.get(section, name);
      return !own || JSON.stringify(own) !== JSON.stringify(row);
    });
    return [...gone.map(([section, name]): Write => [section, name, null]), ...changed];
  }

  /** Calls `listener` after each later update. */
  watch(listener: (update: Update) => void): void {
    this.#listeners.push(listener);
  }

  /** Calls `listener` with the name of each row of a section that changes later. */
  watchSection(section: string, listener: (name: string) => void): void {
    this.watch(({ writes }) => {
      for (const write of writes) if (write[0] === section) listener(write[1]);
    });
  }

  get #draft(): Draft | undefined {
    const draft = this.#drafts.getStore();
    return draft?.isOpen ? draft : undefined;
  }
}
