// What ACME keeps for a fleet, as rows of its table. Every server so has every certificate.

import type { Fleet } from "../../bucket/fleet.ts";
import type { Table } from "../../bucket/table.ts";
import { HOUR } from "./clock.ts";

/** The sections: the files of `store.ts` by their paths, and who asks for advice. */
export const [ACME, ADVISOR] = ["acme", "advisor"];
const ADVISOR_MS = 6 * HOUR;

/** A write that another server has come before. */
export class Superseded extends Error {}

/** A file's text, if the table has it. `path` is below the state folder's `acme`. */
export function fileIn(table: Table, path: string): string | undefined {
  return table.get<{ text: string }>(ACME, path)?.text;
}

/** The files of one CA. */
export class SharedFiles {
  readonly #table: Table;
  readonly #id = crypto.randomUUID();

  constructor(readonly fleet: Fleet, readonly folder: string) {
    this.#table = fleet.table;
  }

  get path(): string {
    return this.fleet.bucket.name;
  }

  pathOf(file: string): string {
    return `${this.path}: ${ACME}/${this.folder}/${file}`;
  }

  readText(file: string): string | undefined {
    return fileIn(this.#table, `${this.folder}/${file}`);
  }

  /** Throws `Superseded` unless the file is still `before`. */
  replaceText(file: string, before: string | undefined, text: string): Promise<void> {
    return this.#table.transact(() => {
      const present = this.readText(file);
      if (present === text) return;
      if (present !== before) throw new Superseded();
      this.#table.set(ACME, `${this.folder}/${file}`, { text });
    });
  }

  /** Calls `listener` with each file that any server writes. */
  watch(listener: (file: string) => void): void {
    const start = `${this.folder}/`;
    this.#table.watchSection(
      ACME,
      (path) => path.startsWith(start) && listener(path.slice(start.length)),
    );
  }

  /** Whether this is the one server that asks the CA when to renew. It becomes that if none has lately. */
  claimAdvice(): Promise<boolean> {
    const table = this.#table;
    return table.transact(() => {
      const { id, since = 0 } = table.get<{ id: string; since: number }>(ADVISOR, this.folder) ??
        {};
      const age = Math.abs(Date.now() - since);
      if (id !== this.#id && age < ADVISOR_MS) return false;
      if (age > ADVISOR_MS / 2) {
        table.set(ADVISOR, this.folder, { id: this.#id, since: Date.now() });
      }
      return true;
    }).catch(() => false);
  }
}
