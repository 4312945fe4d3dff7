// The immutable files of one deploy: those in the folder, and those kept from earlier deploys, so
// that tabs which are still open find the scripts that they know.

import { crc32 } from "node:zlib";
import { fieldValue } from "../../archive/header_block.ts";
import { type Immutable, IMMUTABLE_PREFIX } from "../../archive/immutables.ts";
import { digestOfPlain, storedPieces } from "../../archive/plain_content.ts";
import { fileAt, type Resource, type StoredBody } from "../../archive/records.ts";
import { type Coding, CODINGS } from "../../archive/schema.ts";
import { DamageError, quote } from "../../errors.ts";
import { textOf } from "../../url_text.ts";
import type { Warn } from "../failure.ts";
import type { Settings } from "../options.ts";
import type { ItemWriter, Reference } from "../output/item_writer.ts";
import type { Item } from "../plan/folder_plan.ts";
import {
  type CodedSource,
  MAX_SMALL_SIZE,
  type Prepared,
  sizeOfBody,
} from "../prepare/messages.ts";
import { type Filter, someAlong } from "../sources/ignore.ts";
import type { SiteFile } from "../sources/source_file.ts";
import type { EarlierFile, Previous } from "./previous.ts";

/** An immutable file that is in the folder. */
export interface CurrentFile extends Reference, Omit<Immutable, "age"> {
  path: string;
  /** Null if it cannot be read again. */
  source: SiteFile | CodedSource | null;
  /** The size of its best coding. */
  smallestSize: number;
}

/** One that is only in the previous archive, where `body` lies. */
export interface KeptFile extends Immutable {
  path: string;
  body: StoredBody;
}

/** Collects and records the immutable files. */
export class ImmutableFiles {
  /** Only filled for `--previous`, which alone needs them. */
  readonly current: CurrentFile[] = [];
  currentCount = 0;
  readonly kept: KeptFile[] = [];
  keptBytes = 0;
  droppedFiles = 0;
  /** Whether `--exclude` has named a file of the last deploy. */
  hasExcluded = false;

  constructor(readonly items: ItemWriter, readonly settings: Settings, readonly warn: Warn) {}

  /** Notes a file of the folder that has been written. */
  add({ source, paths: [path], immutable }: Item, file: Prepared, reference: Reference): void {
    if (!immutable) return;
    const { digest, bodies } = file;
    const { family } = immutable;
    this.#record(path, { digest, age: 0, family });
    this.currentCount++;
    if (!this.settings.previous) return;
    const smallestSize = Math.min(...bodies.map(sizeOfBody));
    const offer = this.items.blocks.rules.matching(path)
      .map(({ changes }) => changes.get("use-as-dictionary")).findLast(Boolean);
    // A site that removes that header wants no deltas.
    const wanted = offer?.[1] === null ? null : family;
    const isHeld = typeof source !== "string" &&
      (source instanceof Uint8Array || "bytes" in source);
    this.current.push({
      ...reference,
      path,
      source: isHeld ? null : source,
      digest,
      family: wanted,
      smallestSize,
    });
  }

  /** Copies the files of the last deploy that are still due, once all of the folder's are there. */
  async keepFrom(previous: Previous, filter: Filter): Promise<void> {
    const { keepDeploys, base } = this.settings;
    const { writer, pacer } = this.items;
    const digests = new Map(this.current.map(({ path, digest }) => [path, digest]));
    const isExcluded = (path: string) =>
      path.startsWith(`${base}/`) &&
      someAlong(path.slice(base.length), (...entry) => filter(...entry, false) === "exclude");
    const { locks } = this.items.blocks.rules;
    const gainsNoReader = (path: string) => previous.wasOpenTo(locks.loginsAt(path), path);
    // All are looked up before any is added, because each addition undoes the paths' sorting.
    const files = [...previous.files].sort(([a], [b]) => a < b ? -1 : 1)
      .map(([path, earlier]) => ({ path, earlier, replaced: writer.files.has(path) }));

    for (const { path, earlier, replaced } of files) {
      if (pacer.due()) await pacer.pause();
      const name = quote(textOf(path));
      try {
        if (replaced) {
          const digest = digests.get(path);
          if (!digest || digest === await digestOf(previous, path, earlier)) continue;
          this.warn(
            `${name} is immutable, but its content has changed since ${quote(previous.path)}: ` +
              "browsers may keep the old one for a year. Give it a new name, or narrow --immutable",
          );
        } else if (isExcluded(textOf(path))) {
          this.hasExcluded = true;
          this.droppedFiles++;
        } else if (earlier.age >= keepDeploys || !await gainsNoReader(path)) this.droppedFiles++;
        else await this.#keep(previous, path, earlier);
      } catch (error) {
        if (!(error instanceof DamageError)) throw error;
        this.warn(`Cannot use ${name} of ${quote(previous.path)}: ${error.message}`);
      }
    }
  }

  async #keep(previous: Previous, path: string, earlier: EarlierFile): Promise<void> {
    const { fields, bodies } = resourceIn(previous, path);
    let { digest } = earlier;
    // Browsers would hold on to damage for a year, so every coding is checked.
    for (const body of bodies) {
      const actual = await digestOfPlain(previous.archive, body);
      if (actual !== (digest ??= actual)) {
        throw new DamageError(`its ${body.coding} body is damaged`);
      }
    }
    const { writer } = this.items;
    const ids = [await this.#copy(previous, bodies[0], digest!)];
    for (const body of writer.hasCodings(ids[0]) ? [] : bodies.slice(1)) {
      ids.push(await this.#copy(previous, body, digest!));
    }
    if (bodies[0].coding === "identity") {
      this.items.contents?.addBare(digest!, ids[0], bodies[0].length);
    }
    const { family } = earlier;
    // Its headers follow today's rules, like those of any other file.
    this.items.addPaths({ paths: [path], fallback: null, immutable: { family } }, {
      type: fieldValue(fields, "content-type") ?? "",
      digest: digest!,
      bodies: bodies.map((body) => ({ coding: codingOf(body) })),
    }, ids);
    const immutable = { digest: digest!, age: earlier.age + 1, family };
    this.#record(path, immutable);
    this.kept.push({ ...immutable, path, body: bodies[0] });
    this.keptBytes += bodies.reduce((sum, { length }) => sum + length, 0);
  }

  async #copy({ archive }: Previous, body: StoredBody, digest: string): Promise<number> {
    const { writer, pacer } = this.items;
    const { position, length } = body;
    if (length > MAX_SMALL_SIZE) {
      const pieces = pacer.paced(storedPieces(archive, body));
      return await writer.addLargeBody(`${digest} ${codingOf(body)} ${length}`, length, pieces);
    }
    const bytes = archive.cdb.read(position, length);
    const id = writer.reserveBody(bytes, crc32(bytes));
    writer.writeBodies();
    return id;
  }

  #record(path: string, immutable: Immutable): void {
    this.items.writer.addRecord("immutables", IMMUTABLE_PREFIX + path, JSON.stringify(immutable));
  }
}

const codingOf = ({ coding }: StoredBody) => CODINGS.indexOf(coding as Coding);

function resourceIn({ archive }: Previous, path: string): Resource {
  const resource = fileAt(archive, path);
  if (!resource) throw new DamageError("its record is missing");
  return resource;
}

async function digestOf(
  previous: Previous,
  path: string,
  { digest }: EarlierFile,
): Promise<string> {
  return digest ?? await digestOfPlain(previous.archive, resourceIn(previous, path).bodies[0]);
}
