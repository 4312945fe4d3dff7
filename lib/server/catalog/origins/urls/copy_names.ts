// What each URL's stored copy is called. A name is a hash of the host and of the URL without its
// credentials, and then a hash of the exact URL. So no two URLs share a file, and a URL with a new
// signature finds the copy of its host's last one by the first part.

import { createHash } from "node:crypto";
import { quote, reasonOf } from "../../../../errors.ts";
import { log } from "../../../../log.ts";
import { factsOf } from "../../../../system/files.ts";
import type { StateFolder } from "../../../state_folder.ts";
import type { Location } from "./location.ts";

const KIN_LENGTH = 16;

const hashOf = (text: string, length: number) =>
  createHash("sha256").update(text).digest("hex").slice(0, length);

/** A URL, and the first of the hosts that have it. */
export interface Followed {
  host: string;
  location: Location;
}

/**
 * The name of each copy. One that is stored under an earlier name is given the present one, and
 * `isInherited`: its URL may since have come to name another file.
 */
export function nameCopies(
  folder: StateFolder,
  all: Followed[],
): { name: string; isInherited: boolean }[] {
  const stored = [...Deno.readDirSync(folder.path)].flatMap(({ name }) =>
    /^([\da-f]{32})\.cdb$/.exec(name)?.[1] ?? []
  );
  const byKin = Map.groupBy(stored, (name) => name.slice(0, KIN_LENGTH));
  const byResource = Map.groupBy(all, ({ location }) => location.resource);
  const changedAt = (name: string) => factsOf(folder.pathOf(`${name}.cdb`))?.changedAt ?? 0;
  return all.map(({ host, location: { resource, exact } }) => {
    const kin = hashOf(`${host} ${resource}`, KIN_LENGTH);
    const name = kin + hashOf(exact, KIN_LENGTH);
    const relatives = byKin.get(kin) ?? [];
    if (relatives.includes(name)) return { name, isInherited: false };
    const [latest] = relatives.sort((a, b) => changedAt(b) - changedAt(a));
    if (latest) return { name, isInherited: rename(folder, latest, name) };
    // State folder 1 went by the resource alone. Where two URLs have that, the copy may be either's.
    const first = hashOf(resource, 32);
    const isCertain = byResource.get(resource)!.length === 1 && changedAt(first) > 0;
    return { name, isInherited: isCertain && rename(folder, first, name) };
  });
}

function rename(folder: StateFolder, from: string, to: string): boolean {
  try {
    for (const suffix of [".cdb", ".json"]) {
      Deno.renameSync(folder.pathOf(from + suffix), folder.pathOf(to + suffix));
    }
  } catch (error) {
    if (!(error instanceof Deno.errors.NotFound)) {
      log("warning", `Cannot rename ${quote(folder.pathOf(`${from}.cdb`))}: ${reasonOf(error)}`);
    }
  }
  return true;
}
