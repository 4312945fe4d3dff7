// MBTiles as a site: `/Z/X/Y.EXT` and `/metadata.json`. The tiles pass through one at a time.

import { CODINGS, IDENTITY } from "../../archive/schema.ts";
import { utf8 } from "../../bytes.ts";
import { quote } from "../../errors.ts";
import { formatCount } from "../../units.ts";
import { bytesOfText, escapeUrl } from "../paths.ts";
import { type Item, listingOf, type PlanContext } from "../plan/folder_plan.ts";
import { codingOfStart } from "../prepare/coded_tiles.ts";
import { sniffType, typeOfName } from "../prepare/media_types.ts";
import type { HeldSource } from "../prepare/messages.ts";
import { forbidsTransform } from "../rules/headers.ts";
import { readWhole } from "./source_file.ts";
import type { Extent, OpenOptions, Sources } from "./sources.ts";
import { TileDatabase } from "./tile_database.ts";
import { declaredCoding, type TileFormat, tileFormat, tileJson } from "./tile_metadata.ts";

const METADATA_NAME = "metadata.json";
const MAX_ZOOM = 30;
/** Each takes up to 100 MiB. */
const MAX_THREADS = 3;
const GZIP = CODINGS.indexOf("gzip");

/** `/`, `/Z/` or `/Z/X/`, while its tiles pass. */
interface TileFolder {
  path: string;
  isLeftOut: boolean;
  /** Only filled for a listing. */
  files: { name: string; size: number }[];
  folders: string[];
}

/** Opens the MBTiles at `path`. */
export function openTiles(path: string, options: OpenOptions): Sources {
  const database = new TileDatabase(path, options.label, options.spoolPrefix);
  try {
    return new Tiles(database, options);
  } catch (error) {
    database.close();
    throw error;
  }
}

class Tiles implements Sources {
  readonly extent: Extent;
  readonly exactPaths = true;
  readonly maxThreads: number;
  readonly #metadata: Map<string, string>;
  readonly #format: TileFormat;
  readonly #declaredCoding: number;

  constructor(readonly database: TileDatabase, readonly options: OpenOptions) {
    this.#metadata = database.metadata();
    this.#declaredCoding = declaredCoding(this.#metadata);
    const sample = database.sample();
    this.#format = tileFormat(this.#metadata, sample);
    // For tiles that need no compressing, one thread keeps up with the one that reads them.
    const { coding, verbatim } = this.#judge(sample);
    this.maxThreads = coding === IDENTITY && !verbatim ? MAX_THREADS : 1;
    this.extent = { files: database.count() + 1, bytes: database.version.size };
  }

  countFiles(): Promise<number> {
    return Promise.resolve(this.extent.files);
  }

  readRules(path: string): Uint8Array {
    return readWhole(path);
  }

  async *items(context: PlanContext): AsyncGenerator<Iterable<Item>> {
    yield this.#plan(context);
  }

  *#plan({ settings, immutablesIn, rules }: PlanContext): Generator<Item> {
    const { label, selection: { warn } } = this.options;
    const { extension } = this.#format;
    const { includeFolderListing: listed } = settings;
    const base = bytesOfText(settings.base);
    const lists = ({ path }: TileFolder, name: string) =>
      listed && !rules.headers.locks.hides(base + path, [base + path + name]);
    const itemOf = (folder: TileFolder, name: string, content: Omit<HeldSource, "name">): Item => {
      if (lists(folder, name)) folder.files.push({ name, size: content.bytes.length });
      const { bytes, type, coding } = content;
      const paths = [base + folder.path + name];
      const verbatim = content.verbatim || forbidsTransform(rules.headers, paths);
      return {
        source: { name: label + folder.path + name, bytes, type, coding, verbatim },
        paths,
        fallback: null,
        immutable: immutablesIn(folder.path, [name], settings.base).get(name),
      };
    };
    const open: TileFolder[] = [{ path: "/", isLeftOut: false, files: [], folders: [] }];
    function* closeTo(depth: number) {
      for (const { path, isLeftOut, files, folders } of open.splice(depth)) {
        if (listed && !isLeftOut) yield listingOf(base + path, files, folders);
      }
    }
    const enter = (name: string) => {
      const parent = open.at(-1)!;
      const isLeftOut = this.#leavesOut(parent, name, true);
      if (!isLeftOut && lists(parent, `${name}/`)) parent.folders.push(name);
      open.push({ path: `${parent.path}${name}/`, isLeftOut, files: [], folders: [] });
    };

    if (!this.#leavesOut(open[0], METADATA_NAME, false)) {
      const template = `${escapeUrl(settings.base)}/{z}/{x}/{y}.${extension}`;
      const bytes = utf8(tileJson(this.#metadata, template, this.database.zooms(MAX_ZOOM)));
      const type = typeOfName(METADATA_NAME)!;
      yield {
        ...itemOf(open[0], METADATA_NAME, { bytes, type, coding: IDENTITY }),
        isTileJson: true,
      };
    }
    let [lastZoom, lastColumn, lastRow] = [-1, -1, -1];
    let [misplaced, repeated, empty] = [0, 0, 0];
    for (const tile of this.database.tiles()) {
      const [zoom, column, row, bytes] = tile;
      if (!isBelow(zoom, MAX_ZOOM + 1) || !isBelow(column, 2 ** zoom) || !isBelow(row, 2 ** zoom)) {
        misplaced++;
      } else if (zoom === lastZoom && column === lastColumn && row === lastRow) repeated++;
      else if (!bytes) empty++;
      else {
        if (zoom !== lastZoom || column !== lastColumn) {
          yield* closeTo(zoom === lastZoom ? 2 : 1);
          if (zoom !== lastZoom) enter(`${zoom}`);
          enter(`${column}`);
        }
        lastZoom = zoom, lastColumn = column, lastRow = row;
        // MBTiles counts rows from the south, and maps count them from the north.
        const name = `${2 ** zoom - 1 - row}.${extension}`;
        if (!this.#leavesOut(open[2], name, false)) yield itemOf(open[2], name, this.#judge(bytes));
      }
    }
    yield* closeTo(0);
    const skipped = (count: number, reason: string) => {
      if (count > 0) warn(`Skipped ${formatCount(count, "tile")} of ${quote(label)} ${reason}`);
    };
    skipped(misplaced, "whose zoom, column or row is not on the map");
    skipped(repeated, "whose place another tile has");
    skipped(empty, "whose data is NULL");
  }

  #leavesOut({ path, isLeftOut }: TileFolder, name: string, isFolder: boolean): boolean {
    if (isLeftOut) return true;
    const { label, selection: { filter, onIgnored } } = this.options;
    if (filter(path, name, isFolder, false) === "keep") return false;
    onIgnored({ parent: path, place: { location: label + path, realPath: path }, name, isFolder });
    return true;
  }

  #judge(bytes: Uint8Array): Omit<HeldSource, "name"> {
    const { type } = this.#format;
    const coding = codingOfStart(bytes);
    if (coding === GZIP) return { bytes, type, coding };
    const declared = this.#declaredCoding;
    if (declared !== IDENTITY && bytes.length > 0) return { bytes, type, coding: declared };
    if (type.startsWith("image/")) {
      // A set may mix JPEG with PNG, where it needs transparency.
      const actual = sniffType(bytes.subarray(0, 16));
      const isDense = /^image\/\w+$/.test(actual);
      return { bytes, type: isDense ? actual : type, coding: IDENTITY, verbatim: isDense };
    }
    return { bytes, type, coding };
  }

  [Symbol.dispose](): void {
    this.database.close();
  }
}

function isBelow(value: unknown, limit: number): value is number {
  return typeof value === "number" && Number.isInteger(value) && value >= 0 && value < limit;
}
