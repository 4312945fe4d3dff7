// The table of a bucket as the store uses it, with the objects that are uploaded for its rows.

import type { TableLink } from "../bucket/link.ts";
import { newName } from "../bucket/layout.ts";
import { type Row, StoreTrouble, Table } from "../bucket/table.ts";

/** A row's object is replaced now and then, and may go while it is being read. */
const READ_TRIES = 3;

/** A copy of the table. Whoever makes it must `apply` the journal's updates. */
export class LinkedTable extends Table {
  /** The new objects, each with whether a commit may have named it. */
  readonly #uploads: Map<string, boolean>;

  constructor(readonly link: TableLink) {
    const uploads = new Map<string, boolean>();
    super(async (basis, writes) => {
      const keys = writes.flatMap(([, , row]) => row?.objects ?? []).filter((key) =>
        uploads.get(key) === false
      );
      let mayBeNamed = true;
      try {
        return mayBeNamed = await link.commit(basis, writes);
      } catch (error) {
        mayBeNamed = !(error instanceof StoreTrouble) || error.status !== 503;
        throw error;
      } finally {
        for (const key of keys) uploads.set(key, mayBeNamed);
      }
    });
    this.#uploads = uploads;
  }

  /** Deletes these new objects when it is disposed of, unless a commit may have named them by then. */
  uploaded(keys: string[]): Disposable {
    for (const key of keys) this.#uploads.set(key, false);
    return {
      [Symbol.dispose]: () => {
        const unused = keys.filter((key) => !this.#uploads.get(key));
        for (const key of keys) this.#uploads.delete(key);
        if (unused.length > 0) this.link.discard(unused).catch(() => {});
      },
    };
  }

  /** Stores `value` as a new object below `folder`, and gives its key. See `uploaded` for `until`. */
  async writeObject(folder: string, value: unknown, until: DisposableStack): Promise<string> {
    const key = `${folder}/${newName()}`;
    await this.link.writeText(key, JSON.stringify(value));
    until.use(this.uploaded([key]));
    return key;
  }

  /** A row, and what its object holds. An object that the bucket has lost counts as none. */
  async readObject<Shape, Value>(
    section: string,
    name: string,
  ): Promise<{ row?: Shape; value?: Value }> {
    for (let tries = 1;; tries++) {
      const row = this.get<Shape & Row>(section, name);
      const key = row?.objects?.[0];
      const text = key && await this.link.readText(key);
      if (text) return { row, value: JSON.parse(text) };
      if (!key || tries === READ_TRIES) return { row };
      await this.link.catchUp();
    }
  }
}
