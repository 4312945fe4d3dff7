// Writes the records of each prepared file.

import { IDENTITY, PathKind } from "../archive/schema.ts";
import type { ArchiveWriter } from "../archive/writer.ts";
import type { Blocks } from "./blocks.ts";
import type { Item } from "./folder_plan.ts";
import type { LargeBody, Prepared, SmallBody } from "./messages.ts";
import type { Pacer } from "./pacer.ts";
import { normalized } from "./paths.ts";
import { type FileVersion, piecesOf } from "./source_file.ts";
import { removeQuietly } from "./temporary_file.ts";

interface Alias {
  kind: PathKind;
  path: string;
  blockId: number;
  bodyId: number;
}

/** Adds files and listings to an archive, under all their paths. */
export class ItemWriter {
  readonly #aliases = new Map<string, Alias>();

  constructor(readonly writer: ArchiveWriter, readonly blocks: Blocks, readonly pacer: Pacer) {}

  writeSmall(item: Item, file: Prepared<SmallBody>): void {
    const ids = file.bodies.map(({ bytes, checksum }) => this.writer.reserveBody(bytes, checksum));
    this.#addPaths(item, file, ids);
    this.writer.writeBodies();
  }

  async writeLarge(item: Item, file: Prepared<LargeBody>): Promise<void> {
    const ids: number[] = [];
    for (const { coding, file: stored } of file.bodies) {
      const digest = `${file.digest} ${coding}`;
      ids.push(await this.writer.addLargeBody(digest, stored.size, this.#paced(stored)));
      if (coding !== IDENTITY) removeQuietly(stored.path);
    }
    this.#addPaths(item, file, ids);
  }

  /** Adds the composed forms of paths, where no real file has taken them. */
  finish(): void {
    const free = this.#aliases.values().filter(({ kind, path }) =>
      !this.writer.pathsOf(kind).has(path)
    );
    for (const { kind, path, blockId, bodyId } of [...free]) {
      this.writer.addPath(kind, path, blockId, bodyId);
    }
  }

  async *#paced(version: FileVersion): AsyncGenerator<Uint8Array> {
    for (const piece of piecesOf(version)) {
      yield piece;
      if (this.pacer.due()) await this.pacer.pause();
    }
  }

  #addPaths({ source, paths, fallback }: Item, file: Prepared, ids: number[]): void {
    const kind = typeof source === "string" ? PathKind.FILE : PathKind.LISTING;
    for (const path of paths) this.#addPath(kind, path, this.blocks.idFor(file, path), ids[0]);
    if (fallback) {
      const { path, page, status } = fallback;
      this.#addPath(kind, path, this.blocks.idFor(file, page, status), ids[0]);
    }
    if (ids.length > 1) {
      const coded = file.bodies.slice(1);
      this.writer.addCodings(ids[0], coded.map(({ coding }, i) => [coding, ids[i + 1]]));
    }
  }

  #addPath(kind: PathKind, path: string, blockId: number, bodyId: number): void {
    this.writer.addPath(kind, path, blockId, bodyId);
    // The server tries a request wholly composed and wholly decomposed, and would miss a mixture.
    const composed = normalized(path);
    if (composed !== path && normalized(path, "NFD") !== path) {
      this.#aliases.set(kind + composed, { kind, path: composed, blockId, bodyId });
    }
  }
}
