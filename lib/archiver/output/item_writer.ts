// Writes the records of each prepared file.

import { FALLBACK_PAGE_PREFIX } from "../../archive/header_rules.ts";
import { PathKind } from "../../archive/schema.ts";
import type { ArchiveWriter } from "../../archive/writer.ts";
import type { Pacer } from "../pacer.ts";
import { normalized } from "../paths.ts";
import type { Blocks, FileFacts } from "../plan/blocks.ts";
import { type Item, lockedPathsOf } from "../plan/folder_plan.ts";
import { isVerbatim, type LargeBody, type Prepared, type SmallBody } from "../prepare/messages.ts";
import type { RecipeNotes } from "../prepare/recipe.ts";
import { piecesOf } from "../sources/source_file.ts";
import type { ContentList } from "./content_list.ts";
import { removeQuietly } from "./temporary_file.ts";

/** Where a file is served. One that is carried over from another archive has no source. */
export type Placement = Omit<Item, "source"> & Partial<Pick<Item, "source">>;

interface Alias {
  kind: PathKind;
  path: string;
  blockId: number;
  bodyId: number;
}

/** The ids that a file's own path refers to. */
export interface Reference {
  blockId: number;
  bodyId: number;
}

/** Adds files and listings to an archive, under all their paths. */
export class ItemWriter {
  readonly #composedForms = new Map<string, Alias>();
  readonly #weakAliases: Alias[] = [];
  /** Aliases by decoded name. Of several names that decode alike, the first has the path. */
  readonly #decodedAliases = new Map<string, Alias & { yieldsToRules: boolean }>();
  /** The path of each folder's fallback page. */
  readonly #fallbackPages = new Map<string, string>();

  constructor(
    readonly writer: ArchiveWriter,
    readonly blocks: Blocks,
    readonly pacer: Pacer,
    readonly notes: RecipeNotes,
    readonly contents?: ContentList,
  ) {}

  writeSmall(item: Item, file: Prepared<SmallBody>): Reference {
    // Equal bodies share their codings, so one that must have none is filed apart.
    const apart = isVerbatim(item.source);
    const ids = file.bodies
      .map(({ bytes, checksum }) => this.writer.reserveBody(bytes, apart ? ~checksum : checksum));
    const reference = this.addPaths(item, file, ids);
    this.writer.writeBodies();
    this.contents?.add(item.source, file, ids);
    return reference;
  }

  async writeLarge(item: Item, file: Prepared<LargeBody>): Promise<Reference> {
    const ids: number[] = [];
    for (const { coding, file: stored, spooled } of file.bodies) {
      const digest = `${file.digest} ${coding} ${stored.size}${
        isVerbatim(item.source) ? " apart" : ""
      }`;
      ids.push(
        await this.writer.addLargeBody(digest, stored.size, this.pacer.paced(piecesOf(stored))),
      );
      if (spooled) removeQuietly(stored.path);
    }
    this.contents?.add(item.source, file, ids);
    return this.addPaths(item, file, ids);
  }

  /** Adds the paths of a file whose bodies have these ids. */
  addPaths(item: Placement, file: FileFacts, ids: number[]): Reference {
    const { source, paths, fallback, immutable, weakAliases, decodedFrom = Infinity } = item;
    const kind = source instanceof Uint8Array ? PathKind.LISTING : PathKind.FILE;
    if (source) this.notes.add(source, ids);
    const lock = this.blocks.rules.locks.ofFile(lockedPathsOf(item), item.linked);
    const reference = { blockId: 0, bodyId: ids[0] };
    for (let i = 0; i < paths.length; i++) {
      const blockId = this.blocks.idFor(
        file,
        ids[0],
        paths[i],
        200,
        i === 0 ? immutable : undefined,
        lock,
      );
      if (i === 0) reference.blockId = blockId;
      if (i >= decodedFrom) {
        const yieldsToRules = i > decodedFrom && weakAliases === true;
        const alias = { kind, path: paths[i], blockId, bodyId: ids[0], yieldsToRules };
        if (!this.#decodedAliases.has(paths[i])) this.#decodedAliases.set(paths[i], alias);
      } else if (i === 0 || !weakAliases) this.#addPath(kind, paths[i], blockId, ids[0]);
      else this.#weakAliases.push({ kind, path: paths[i], blockId, bodyId: ids[0] });
    }
    if (fallback) {
      const { path, page, status } = fallback;
      this.#addPath(
        kind,
        path,
        this.blocks.idFor(file, ids[0], page, status, undefined, lock),
        ids[0],
      );
      this.#fallbackPages.set(normalized(path.slice(0, -1)), page);
    }
    if (ids.length > 1) {
      const coded = file.bodies.slice(1);
      this.writer.addCodings(ids[0], coded.map(({ coding }, i) => [coding, ids[i + 1]]));
    }
    return reference;
  }

  /** Adds the paths that had to wait, where no rule and no real file has taken them. */
  finish(isTakenByRule: (path: string) => boolean): void {
    const addFree = <A extends Alias>(aliases: Iterable<A>, add: (alias: A) => void) =>
      [...aliases].filter(({ kind, path }) => !this.writer.pathsOf(kind).has(path)).forEach(add);
    addFree(this.#weakAliases, ({ kind, path, blockId, bodyId }) => {
      if (!isTakenByRule(path)) this.#addPath(kind, path, blockId, bodyId);
    });
    addFree(this.#decodedAliases.values(), ({ kind, path, blockId, bodyId, yieldsToRules }) => {
      if (!(yieldsToRules && isTakenByRule(path))) this.#addPath(kind, path, blockId, bodyId);
    });
    addFree(this.#composedForms.values(), ({ kind, path, blockId, bodyId }) => {
      this.writer.addPath(kind, path, blockId, bodyId);
    });
    if (this.blocks.rules.isEmpty) return;
    for (const [folder, page] of this.#fallbackPages) {
      this.writer.addRecord("headerRules", FALLBACK_PAGE_PREFIX + folder, page);
    }
  }

  #addPath(kind: PathKind, path: string, blockId: number, bodyId: number): void {
    this.writer.addPath(kind, path, blockId, bodyId);
    // The server tries a request wholly composed and wholly decomposed, and would miss a mixture.
    const composed = normalized(path);
    if (composed !== path && normalized(path, "NFD") !== path) {
      this.#composedForms.set(kind + composed, { kind, path: composed, blockId, bodyId });
    }
  }
}
