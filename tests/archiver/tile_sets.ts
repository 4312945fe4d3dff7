// Making MBTiles files, in the schemas of the common tools.

import { Buffer } from "node:buffer";
import { hash } from "node:crypto";
import { DatabaseSync } from "node:sqlite";

const PLACE = "zoom_level integer, tile_column integer, tile_row integer";
const KEY = "zoom_level, tile_column, tile_row";
const FLAT = `CREATE TABLE tiles (${PLACE}, tile_data blob);`;

export const SCHEMAS = {
  flat: `${FLAT} CREATE UNIQUE INDEX tile_index ON tiles (${KEY})`,
  unindexed: FLAT,
  journalled: `PRAGMA journal_mode = WAL; ${FLAT}`,
  deduplicated: `
    CREATE TABLE map (${PLACE}, tile_id text); CREATE UNIQUE INDEX map_index ON map (${KEY});
    CREATE TABLE images (tile_data blob, tile_id text PRIMARY KEY);
    CREATE VIEW tiles AS SELECT ${KEY}, tile_data FROM map JOIN images USING (tile_id)`,
};

/** Each tile is `[zoom, column, row from the south, bytes]`. */
export function writeTiles(path, tiles, metadata = { format: "pbf" }, schema = "flat") {
  using database = new DatabaseSync(path);
  database.exec(`${SCHEMAS[schema]}; CREATE TABLE metadata (name text, value text); BEGIN`);
  const statements = {};
  const insert = (table, ...values) =>
    (statements[table] ??= database.prepare(
      `INSERT OR IGNORE INTO ${table} VALUES (${values.map(() => "?")})`,
    )).run(...values);
  for (const row of Object.entries(metadata)) insert("metadata", ...row);
  for (const [zoom, column, row, bytes] of tiles) {
    if (schema !== "deduplicated") insert("tiles", zoom, column, row, bytes);
    else {
      insert("map", zoom, column, row, hash("md5", bytes));
      insert("images", bytes, hash("md5", bytes));
    }
  }
  database.exec("COMMIT");
}

const varint = (n) => n < 0x80 ? [n] : [n & 0x7f | 0x80, ...varint(n >> 7)];
const number = (field, n) => [field << 3, ...varint(n)];
const message = (field, bytes) => [field << 3 | 2, ...varint(bytes.length), ...bytes];

/** A vector tile whose one layer has one polygon, which covers it. */
export function filledTile(layer) {
  // Move to the corner, draw three sides in zigzag numbers, and close.
  const outline = [9, 0, 0, 26, 8192, 0, 0, 8192, 8191, 0, 15].flatMap(varint);
  const feature = [...number(3, 3), ...message(4, outline)];
  const fields = [
    message(1, Buffer.from(layer)),
    message(2, feature),
    number(5, 4096),
    number(15, 2),
  ];
  return new Uint8Array(message(3, fields.flat()));
}
