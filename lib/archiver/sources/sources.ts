// What a build needs of `--sources`, whether that is a folder, a zip, a tar or a set of tiles.

import type { SiteLimits } from "../limits.ts";
import type { Item, PlanContext } from "../plan/folder_plan.ts";
import type { WalkOptions } from "./walk.ts";

/** How much there is to archive. */
export interface Extent {
  files: number;
  /** The files' sizes together. For tiles it is the database's size, where equal ones may be one. */
  bytes: number;
}

/** How a build chooses among the files, and hears which ones are left out. */
export type Selection = Omit<WalkOptions, "isOwnFile" | "ownFolders">;

/** The opened sources of a build. */
export interface Sources extends Disposable {
  /** Null for a folder, where finding out would take a call for each file. */
  readonly extent: Extent | null;
  /** The lone folder at the top of a zip or tar, which the paths leave out. */
  readonly topFolder?: string;
  /** Set if no person types these paths, so that none needs a redirect for a last slash. */
  readonly exactPaths?: boolean;
  /** Set if more threads than this would cost more memory than they are worth. */
  readonly maxThreads?: number;
  /** About how many files `items` will give. It may take a pass over their names. */
  countFiles(): Promise<number>;
  /** The sizes of files that `items` will give, if not of all. Each may take a call. */
  sizes?(): AsyncIterator<number>;
  /** The content of the file that `--rules` names, which may lie among the sources. */
  readRules(path: string): Uint8Array;
  /** What to archive, in a fixed order. Each run must be used up before the next is asked for. */
  items(context: PlanContext): AsyncIterable<Iterable<Item>>;
}

/** What opening any kind of file needs. */
export interface OpenOptions {
  /** The file as the user named it, for messages. */
  label: string;
  /** How the paths of temporary files begin. The build removes them. */
  spoolPrefix: string;
  selection: Selection;
  /** The value of `--rules`. */
  rules?: string;
  limits?: SiteLimits;
}
