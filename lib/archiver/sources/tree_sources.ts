// Sources that are folders of files: on disk, or in a zip or a tar.

import { type Item, type PlanContext, planFolder } from "../folder_plan.ts";
import { RULE_FILE_NAMES } from "../rules/rule_files.ts";
import { readWhole } from "../source_file.ts";
import { type Folder, type Tree, walk, type WalkOptions } from "../walk.ts";
import type { Extent, Sources } from "./sources.ts";

/** Walks a tree, reads its rule files, and plans the rest. */
export class TreeSources implements Sources {
  extent: Extent | null = null;

  constructor(readonly tree: Tree, readonly options: WalkOptions) {}

  async countFiles(): Promise<number> {
    if (this.extent) return this.extent.files;
    let count = 0;
    for await (const folder of this.walkQuietly()) count += servedFiles(folder);
    return count;
  }

  readRules(path: string): Uint8Array {
    return readWhole(path);
  }

  async *items(context: PlanContext): AsyncGenerator<Iterable<Item>> {
    for await (const folder of walk(this.tree, this.options)) {
      await context.rules.takeFrom(folder, this.options.pacer);
      yield planFolder(folder, context);
    }
  }

  /** A walk ahead of the real one, which is left to report what is skipped. */
  protected walkQuietly(): AsyncGenerator<Folder> {
    return walk(this.tree, { ...this.options, onIgnored() {}, warn() {} });
  }

  [Symbol.dispose](): void {}
}

/** How many of a folder's files are not rule files. */
export function servedFiles({ files }: Folder): number {
  return files.length - RULE_FILE_NAMES.filter((name) => files.includes(name)).length;
}
