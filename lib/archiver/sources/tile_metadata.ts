// The `metadata` table of MBTiles: what the tiles are, and the TileJSON that describes them.

import { CODINGS, IDENTITY } from "../../archive/schema.ts";
import { sniffType, typeOfName, VECTOR_TILE_TYPE } from "../prepare/media_types.ts";

/** How the tiles of a set are named and labelled. */
export interface TileFormat {
  extension: string;
  type: string;
}

const VECTOR_NAME = /^(pbf|mvt|application\/(x-protobuf|vnd\.mapbox-vector-tile))$/;
const MAPLIBRE_TYPE = "application/vnd.maplibre-vector-tile";
const MAPLIBRE_NAME = /^(mlt|application\/vnd\.maplibre-(vector-)?tile)$/;
const NUMBER_COUNTS = new Map([["minzoom", 1], ["maxzoom", 1], ["bounds", 4], ["center", 3]]);

/** By the table's `format`. Old files lack it, and then one tile must tell. */
export function tileFormat(metadata: Map<string, string>, sample: Uint8Array): TileFormat {
  let name = metadata.get("format")?.trim().toLowerCase() ?? "";
  if (MAPLIBRE_NAME.test(name)) return { extension: "mlt", type: MAPLIBRE_TYPE };
  if (!/^(image\/)?[a-z\d]{1,10}$/.test(name) && !VECTOR_NAME.test(name)) {
    name = /^image\/\w+$/.exec(sniffType(sample))?.[0] ?? "pbf";
  }
  if (VECTOR_NAME.test(name)) {
    return { extension: name === "mvt" ? name : "pbf", type: VECTOR_TILE_TYPE };
  }
  // TileMill adds the depth or the quality, as in `png8` and `jpg80`.
  const extension = name.replace("image/", "").replace(/^(png|jpe?g)\d+$/, "$1")
    .replace("jpeg", "jpg");
  return { extension, type: typeOfName(`.${extension}`) ?? "application/octet-stream" };
}

/** The coding that the table gives the tiles, where their first bytes would not tell. */
export function declaredCoding(metadata: Map<string, string>): number {
  const name = metadata.get("compression")?.trim().toLowerCase().replace("brotli", "br");
  return name === "br" || name === "zstd" ? CODINGS.indexOf(name) : IDENTITY;
}

/** The table as TileJSON, for tiles that are served at `template`. `zooms` count where it has none. */
export function tileJson(
  metadata: Map<string, string>,
  template: string,
  zooms: { minzoom?: number; maxzoom?: number },
): string {
  const members = new Map<string, unknown>();
  for (const [name, text] of metadata) {
    const numbers = text.split(",").map((part) => part.trim() === "" ? NaN : Number(part));
    const isNumeric = numbers.length === NUMBER_COUNTS.get(name) && numbers.every(Number.isFinite);
    members.set(name, !isNumeric ? text : numbers.length > 1 ? numbers : numbers[0]);
  }
  const nested = objectIn(metadata.get("json"));
  if (nested) members.delete("json");
  // Whatever the table says of these was true of another place.
  const served = { tilejson: "3.0.0", scheme: "xyz" };
  const described: Record<string, unknown> = { ...nested, ...Object.fromEntries(members) };
  for (const [name, zoom] of Object.entries(zooms)) {
    if (typeof described[name] !== "number") described[name] = zoom;
  }
  if (template.endsWith(".mlt")) described.encoding = "mlt";
  delete described.tiles;
  // The server looks for the tiles' path at the very start, to make a whole URL of it.
  return `{"tiles":${JSON.stringify([template])},${
    JSON.stringify({ ...described, ...served }).slice(1)
  }`;
}

function objectIn(text = ""): object | null {
  try {
    const value: unknown = JSON.parse(text);
    return typeof value === "object" && !Array.isArray(value) ? value : null;
  } catch {
    // The row then stays as the text that it is.
    return null;
  }
}
