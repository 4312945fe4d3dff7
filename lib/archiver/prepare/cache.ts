// Both caches are SQLite files of one layout, which several threads and runs may use at once.

import { DatabaseSync, type StatementSync } from "node:sqlite";
import { setTimeout } from "node:timers/promises";
import { crc32 } from "node:zlib";
import { EMPTY } from "../../bytes.ts";
import { quote, reasonOf } from "../../errors.ts";
import { BuildError } from "../failure.ts";

/** "kwpc": marks a SQLite file as ours. */
const APPLICATION_ID = 0x6b777063;
const BUSY_TIMEOUT_MS = 120_000;
const OPEN_ATTEMPTS = 200;
const OPEN_RETRY_MS = 25;

const CREATE_TABLE = `CREATE TABLE IF NOT EXISTS pieces (
  key TEXT NOT NULL, number INTEGER NOT NULL, count INTEGER NOT NULL,
  checksum INTEGER NOT NULL, bytes BLOB, PRIMARY KEY (key, number))`;

interface Row {
  count: number;
  checksum: number;
  bytes: Uint8Array | null;
}

/** SQLite checks its structure and not our bytes, so each piece has a checksum of its own. */
function checksumOf(key: string, number: number, count: number, bytes: Uint8Array): number {
  return (crc32(`${key} ${number}/${count}`) ^ crc32(bytes)) >>> 0;
}

/** Values by key. A value is a run of pieces, so that none has to fit in memory. */
export class Cache {
  readonly #database: DatabaseSync;
  readonly #select: StatementSync;
  readonly #insert: StatementSync;

  private constructor(readonly path: string, database: DatabaseSync) {
    this.#database = database;
    this.#select = database.prepare(
      "SELECT count, checksum, bytes FROM pieces WHERE key = ? AND number = ?",
    );
    this.#insert = database.prepare("INSERT OR REPLACE INTO pieces VALUES (?, ?, ?, ?, ?)");
  }

  /** Opens or creates a cache. Null if the file is of another kind; it is then left untouched. */
  static async open(path: string): Promise<Cache | null> {
    for (let attempt = 1;; attempt++) {
      let database;
      try {
        // SQLite takes a file of one byte for an empty one.
        if (await Deno.stat(path).then(({ size }) => size === 1, () => false)) return null;
        database = new DatabaseSync(path);
        if (adopt(database)) return new Cache(path, database);
        database.close();
        return null;
      } catch (error) {
        database?.close();
        const reason = reasonOf(error);
        if (reason.includes("not a database")) return null;
        // Switching the journal mode does not wait for a lock by itself.
        if (!reason.includes("locked") || attempt === OPEN_ATTEMPTS) throw failure(path, error);
        await setTimeout(OPEN_RETRY_MS);
      }
    }
  }

  /** The value of a key that was stored in one piece. */
  get(key: string): Uint8Array | undefined {
    for (const piece of this.pieces(key)) return piece;
  }

  /** The pieces of a key's value; none if the key is unknown. */
  *pieces(key: string): Generator<Uint8Array> {
    try {
      for (let number = 0, count = 1; number < count; number++) {
        const row = this.#select.get(key, number) as Row | undefined;
        if (!row && number === 0) return;
        const bytes = row?.bytes ?? EMPTY;
        const whole = row && bytes instanceof Uint8Array &&
          row.checksum === checksumOf(key, number, row.count, bytes);
        if (!whole) throw new Error("an entry is malformed");
        count = row.count;
        yield bytes;
      }
    } catch (error) {
      throw failure(this.path, error);
    }
  }

  /** Stores a value of `count` pieces: all of it, or nothing. */
  set(key: string, pieces: Iterable<Uint8Array>, count = 1): void {
    try {
      this.#database.exec("BEGIN IMMEDIATE");
      let number = 0;
      for (const bytes of pieces) {
        this.#insert.run(key, number, count, checksumOf(key, number++, count, bytes), bytes);
      }
      this.#database.exec("COMMIT");
    } catch (error) {
      // The build ends here, and closing rolls back.
      throw failure(this.path, error);
    }
  }

  close(): void {
    this.#database.close();
  }
}

/** Makes an empty database ours, and tells whether this one is. */
function adopt(database: DatabaseSync): boolean {
  database.exec(`PRAGMA busy_timeout = ${BUSY_TIMEOUT_MS}`);
  const { id, tables } = database.prepare(
    "SELECT application_id AS id, (SELECT count(*) FROM sqlite_schema) AS tables " +
      "FROM pragma_application_id",
  ).get()!;
  if (id !== APPLICATION_ID) {
    if (id !== 0 || tables !== 0) return false;
    database.exec(
      `BEGIN IMMEDIATE; PRAGMA application_id = ${APPLICATION_ID}; ${CREATE_TABLE}; COMMIT`,
    );
  }
  database.exec("PRAGMA journal_mode = WAL; PRAGMA synchronous = NORMAL");
  return true;
}

function failure(path: string, cause: unknown): BuildError {
  const reason = reasonOf(cause);
  const damaged = /malformed|not a database|no such (table|column)/.test(reason);
  const advice = damaged ? `it is damaged (${reason}); delete it and run again` : reason;
  return new BuildError(`Cannot use cache ${quote(path)}: ${advice}`, { cause });
}
