// Sources that are folders of files: on disk, or in a zip or a tar.

import { type Item, noteLocks, type PlanContext, planFolder } from "../plan/folder_plan.ts";
import { RULE_FILE_NAMES } from "../rules/names.ts";
import { SiteLinks } from "./site_links.ts";
import { readWhole, versionOf } from "./source_file.ts";
import type { Extent, Sources } from "./sources.ts";
import { type Folder, type Tree, walk, type WalkOptions } from "./walk.ts";

const SAMPLED_ENTRIES = 10_000;

/** Walks a tree, reads its rule files, and plans the rest. */
export class TreeSources implements Sources {
  extent: Extent | null = null;
  links = new SiteLinks();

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
    const { tree, options, links } = this;
    const onLink: WalkOptions["onLink"] = (path, _, target) =>
      links.add(path, target, tree, options.filter);
    let hasLookedAhead = false;
    for await (const folder of walk(tree, { ...options, onLink })) {
      // A link's password depends on the rules, files and links of folders that may come later.
      if (links.steps.size > 0 && !hasLookedAhead) {
        hasLookedAhead = true;
        for await (const later of this.walkQuietly(tree, onLink)) {
          await context.rules.takeFrom(later, links, options.pacer);
          noteLocks(later, context);
        }
      }
      await context.rules.takeFrom(folder, links, options.pacer);
      yield planFolder(folder, context, links);
    }
  }

  /** A walk ahead of the real one, which is left to report what is skipped. */
  protected walkQuietly(tree = this.tree, onLink?: WalkOptions["onLink"]): AsyncGenerator<Folder> {
    return walk(tree, { ...this.options, onLink, onIgnored() {}, warn() {} });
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
