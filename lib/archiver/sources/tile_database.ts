// Reads an MBTiles file. All its schemas have a table or a view `tiles`.

import { DatabaseSync, type SQLOutputValue } from "node:sqlite";
import { pathToFileURL } from "node:url";
import { EMPTY } from "../../bytes.ts";
import { reasonOf } from "../../errors.ts";
import { type BuildError, cannotRead } from "../failure.ts";
import { startOf } from "./kind.ts";
import { CHANGED, type FileVersion, versionOf } from "./source_file.ts";

/** Zoom, column, row from the south, and content: as stored, so of any type. */
export type TileRow = [SQLOutputValue, SQLOutputValue, SQLOutputValue, Uint8Array | null];

/** The tables of places in the deduplicated schemas, which are quicker to count than the view. */
const PLACE_TABLES = ["map", "tiles_shallow"];
const WAL_MODE = 2;
const DAMAGED = "it is damaged or cut short";

/** Never writes to the file, and leaves nothing beside it. Errors name `label`. */
export class TileDatabase {
  readonly version: FileVersion;
  readonly #database: DatabaseSync;
  /** Whether each name is a `table` or a `view`. */
  readonly #kinds: Map<unknown, unknown>;
  /** SQLite's locks keep the file steady. Without them, we check that it was. */
  readonly #isLocked: boolean;

  constructor(path: string, readonly label: string, spoolPrefix: string) {
    this.version = versionOf(path);
    const [high, low, journalMode] = startOf(path).subarray(16);
    // SQLite would read the rest of a cut page as zeroes.
    if (this.version.size % (high << 8 | low << 16) !== 0) throw cannotRead(label, DAMAGED);
    const real = Deno.realPathSync(path);
    this.#isLocked = journalMode !== WAL_MODE || hasContent(`${real}-wal`);
    this.#database = this.#attempt(() =>
      this.#isLocked ? open(real) : openUnlocked(real, spoolPrefix)
    );
    try {
      this.#attempt(() => this.#database.exec("PRAGMA trusted_schema = OFF; BEGIN"));
      const rows = this.#rows("SELECT lower(name), type FROM sqlite_schema WHERE type != 'index'");
      this.#kinds = new Map(rows.map(([name, kind]) => [name, kind]));
      if (!this.#kinds.has("tiles")) {
        throw cannotRead(label, 'it is an SQLite database, but not MBTiles: it has no "tiles"');
      }
      for (const name of ["tiles", "metadata"]) this.#checkView(name);
    } catch (error) {
      this.close();
      throw error;
    }
  }

  /**
   * Refuses a view that could run for ever, during which no signal would be handled. Real ones join
   * a few tables by their keys.
   */
  #checkView(name: string): void {
    if (this.#kinds.get(name) !== "view") return;
    const steps = [...this.#rows(`EXPLAIN QUERY PLAN SELECT * FROM ${name}`)];
    const scans = steps.filter(([, , , detail]) => String(detail).startsWith("SCAN"));
    // Scans under one parent are nested loops.
    const multiplies = new Set(scans.map(([, parent]) => parent)).size < scans.length;
    const recurses = steps.some(([, , , detail]) => String(detail).startsWith("RECURSIVE"));
    if (!recurses && !multiplies) return;
    const fault = recurses ? "is recursive" : "joins tables by no key";
    throw cannotRead(this.label, `its view "${name}" ${fault}, and may never end`);
  }

  metadata(): Map<string, string> {
    if (!this.#kinds.has("metadata")) return new Map();
    const rows = this.#rows(
      "SELECT CAST(name AS TEXT), CAST(value AS TEXT) FROM metadata " +
        "WHERE name NOT NULL AND value NOT NULL ORDER BY name",
    );
    return new Map(rows.map(([name, value]) => [String(name), String(value)]));
  }

  count(): number {
    const places = this.#kinds.get("tiles") === "view" &&
      PLACE_TABLES.find((name) => this.#kinds.get(name) === "table");
    return Number([...this.#rows(`SELECT count(*) FROM ${places || "tiles"}`)][0][0]);
  }

  /** The lowest and highest zoom that has a tile, of those up to `most`. */
  zooms(most: number): { minzoom?: number; maxzoom?: number } {
    const [minzoom, maxzoom] = ["", "DESC"].map((order) =>
      [...this.#rows(
        `SELECT zoom_level FROM tiles WHERE zoom_level BETWEEN 0 AND ${most} ` +
          `AND typeof(zoom_level) = 'integer' ORDER BY zoom_level ${order} LIMIT 1`,
      )][0]?.[0] as number | undefined
    );
    return { minzoom, maxzoom };
  }

  /** The content of some tile. */
  sample(): Uint8Array {
    const [row] = [...this.#rows(
      "SELECT CAST(tile_data AS BLOB) FROM tiles WHERE length(tile_data) > 0 LIMIT 1",
    )];
    return (row?.[0] ?? EMPTY) as Uint8Array;
  }

  /** All tiles, in the order of the usual index. Without one, SQLite sorts them on disk. */
  *tiles(): Generator<TileRow> {
    yield* this.#rows(
      "SELECT zoom_level, tile_column, tile_row, CAST(tile_data AS BLOB) FROM tiles " +
        "ORDER BY zoom_level, tile_column, tile_row",
    ) as Iterable<TileRow>;
    const { path, stamp } = this.version;
    if (!this.#isLocked && versionOf(path).stamp !== stamp) throw cannotRead(this.label, CHANGED);
  }

  close(): void {
    this.#database.close();
  }

  *#rows(query: string): Generator<SQLOutputValue[]> {
    try {
      const statement = this.#database.prepare(query);
      statement.setReturnArrays(true);
      yield* statement.iterate() as Iterable<unknown> as Iterable<SQLOutputValue[]>;
    } catch (error) {
      throw this.#failure(error);
    }
  }

  #attempt<T>(action: () => T): T {
    try {
      return action();
    } catch (error) {
      throw this.#failure(error);
    }
  }

  #failure(error: unknown): BuildError {
    const reason = reasonOf(error);
    if (/malformed|not a database/.test(reason)) return cannotRead(this.label, DAMAGED);
    // The reason may hold a name from the file.
    const shown = reason.replace(/\p{Cc}/gu, " ");
    return cannotRead(this.label, /^no such/.test(reason) ? `it is not MBTiles (${shown})` : shown);
  }
}

const open = (location: string) => new DatabaseSync(location, { readOnly: true });

/** Even a reader leaves files beside a database in WAL mode, unless it is called `immutable`. */
function openUnlocked(path: string, spoolPrefix: string): DatabaseSync {
  try {
    return open(`${pathToFileURL(path).href}?immutable=1`);
  } catch {
    // Deno takes no URI from a process that has given up a permission, as a server has.
    const copy = `${spoolPrefix}tiles`;
    Deno.copyFileSync(path, copy);
    return open(copy);
  }
}

function hasContent(path: string): boolean {
  try {
    return Deno.statSync(path).size > 0;
  } catch {
    return false;
  }
}
