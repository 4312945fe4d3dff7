// The files that a build itself reads and writes, which may lie inside the folder that it archives.

import { dirname } from "node:path";
import { quote, reasonOf } from "../../errors.ts";
import { BuildError } from "../failure.ts";
import type { Settings } from "../options.ts";
import { realTarget, type TemporaryFile } from "../output/temporary_file.ts";
import type { WalkOptions } from "./walk.ts";

/** What keeps a walk from archiving them. */
export type OwnFiles = Pick<WalkOptions, "isOwnFile" | "ownFolders">;

/** The own files of a build. */
export function ownFiles(
  { target, prefix }: TemporaryFile,
  { compressCache, sourcesCache, previous, rules }: Settings,
): OwnFiles {
  const paths = new Set([target]);
  for (const path of [target, previous, rules]) {
    try {
      if (path) paths.add(Deno.realPathSync(path));
    } catch {
      // What is not there cannot be archived either.
    }
  }
  for (const cache of [compressCache, sourcesCache]) {
    if (!cache) continue;
    try {
      for (const suffix of ["", "-wal", "-shm", "-journal"]) paths.add(realTarget(cache) + suffix);
    } catch (error) {
      throw new BuildError(`Cannot use cache ${quote(cache)}: ${reasonOf(error)}`);
    }
  }
  return {
    isOwnFile: (path) => paths.has(path) || path.startsWith(prefix),
    ownFolders: [...paths].map((path) => dirname(path)),
  };
}
