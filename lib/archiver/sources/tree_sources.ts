// Sources that are folders of files: on disk, or in a zip or a tar.

import { type Item, type PlanContext, planFolder } from "../folder_plan.ts";
import { RULE_FILE_NAMES } from "../rules/rule_files.ts";
import { readWhole, versionOf } from "../source_file.ts";
import { type Folder, type Tree, walk, type WalkOptions } from "../walk.ts";
import type { Extent, Sources } from "./sources.ts";

const SAMPLED_ENTRIES = 10_000;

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

  async *sizes(): AsyncGenerator<number> {
    for await (const folder of this.walkQuietly(sampleOf(this.tree))) {
      // Rule files and spare fallback pages begin so, and are not stored.
      for (const name of folder.files) {
        if (name[0] !== "_") yield versionOf(this.tree.file(folder, name)).size;
      }
    }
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
  protected walkQuietly(tree = this.tree): AsyncGenerator<Folder> {
    return walk(tree, { ...this.options, onIgnored() {}, warn() {} });
  }

  [Symbol.dispose](): void {}
}

/** The tree with only some entries of each folder, so that a huge one is not sorted twice. */
function sampleOf(tree: Tree): Tree {
  return {
    root: tree.root,
    separator: tree.separator,
    entries: (folder) => Iterator.from(tree.entries(folder)).take(SAMPLED_ENTRIES),
    followLink: (folder, name) => tree.followLink(folder, name),
    has: (folder, name) => tree.has(folder, name),
    file: (folder, name) => tree.file(folder, name),
  };
}

/** How many of a folder's files are not rule files. */
export function servedFiles({ files }: Folder): number {
  return files.length - RULE_FILE_NAMES.filter((name) => files.includes(name)).length;
}
