// Opening the very file that a listing names.

import { OpenFile, sameFile } from "../system/files.ts";
import { noteGarbage } from "../system/garbage.ts";
import { hasLibc } from "../system/libc.ts";
import { getLimit, Resource } from "../system/limits.ts";
import type { Listing, ReleaseFile } from "./messages.ts";

/** Assumed where the limit cannot be asked for. */
const USUAL_DESCRIPTOR_LIMIT = 1024;
const GARBAGE_PER_SITE = 12 * 1024;

/**
 * Notes work on so many listings or releases. Thousands at once make V8 grow by some 100 MiB, and
 * it would keep that for minutes.
 */
export function noteWorkOnSites(count: number): void {
  noteGarbage(count * GARBAGE_PER_SITE);
}

/** Opens the release's own file, by its path or else by its pin. Undefined if neither leads to it. */
export function openExactly({ path, pin, identity }: ReleaseFile): OpenFile | undefined {
  for (const place of pin ? [path, pin] : [path]) {
    try {
      const file = new OpenFile(place);
      if (sameFile(file.facts.identity, identity)) return file;
      file.close();
    } catch {
      // The caller finds the reason when it tries the path itself.
    }
  }
}

/** A listing's releases. */
export function releasesOf({ current, neighbours }: Listing): ReleaseFile[] {
  return current ? [current, ...neighbours] : neighbours;
}

/**
 * How many descriptors the controller may hold for archives, and how many a process's threads may.
 * Both can be in one process, which leaves half for connections.
 */
export function descriptorsForArchives(): number {
  const limit = hasLibc() ? Number(getLimit(Resource.DESCRIPTORS).soft) : USUAL_DESCRIPTOR_LIMIT;
  return Math.floor(limit / 4);
}
