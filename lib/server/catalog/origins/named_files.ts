// `--archive PATH` and `--archive-for HOST=PATH`.

import { basename, dirname } from "node:path";
import { FolderEvents } from "../../../system/folder_events.ts";
import type { CatalogInput, Origin } from "../origin.ts";
import { LOOKS_PER_TURN } from "../patrol.ts";
import { termsAt } from "../../store/stored_terms.ts";

/** Offers each path once. If they are too many to look at in every turn, it watches their folders. */
export class NamedFiles implements Origin {
  readonly #catalog: CatalogInput;
  readonly #paths: [host: string, path: string][];
  /** By folder and name. */
  readonly #watched = new Map<string, string>();
  #events: FolderEvents | undefined;

  constructor(
    paths: [host: string, path: string][],
    catalog: CatalogInput,
    readonly besideSites = false,
  ) {
    this.#paths = paths;
    this.#catalog = catalog;
  }

  start(): void {
    for (const [host, path] of this.#paths) {
      // A flag may name the file of a published site.
      const terms = this.besideSites ? termsAt.bind(null, path) : undefined;
      this.#catalog.offer(host, { path, kind: "flag", terms });
    }
    if (this.#paths.length <= LOOKS_PER_TURN) return;
    const folders = new Set<string>();
    for (const [, path] of this.#paths) {
      folders.add(dirname(path));
      this.#watched.set(`${dirname(path)}/${basename(path)}`, path);
    }
    this.#events = new FolderEvents();
    for (const folder of folders) this.#events.watch(folder);
  }

  look(): void {
    this.#events?.take((folder, name) => {
      const path = this.#watched.get(`${folder}/${name}`);
      if (path) this.#catalog.hint(path);
    });
  }

  close(): void {
    this.#events?.close();
  }
}
