// How the catalog words what has happened.

import { log } from "../../log.ts";

const NAMES_IN_A_LINE = 8;

/** Logs one line, such as `Added a.test, b.test`, unless there are no names. */
export function logChange(verb: string, names: string[]): void {
  if (names.length === 0) return;
  const more = names.length > NAMES_IN_A_LINE ? ` and ${names.length - NAMES_IN_A_LINE} more` : "";
  log("info", `${verb} ${names.slice(0, NAMES_IN_A_LINE).join(", ")}${more}`);
}

/** Why the server cannot start, and what to do about the usual mistakes in naming an archive. */
export function startFailure(failure: string, hosts: ReadonlySet<string>): Error {
  return new Error(failure + remedyFor(failure, hosts.has("")));
}

function remedyFor(failure: string, isDefault: boolean): string {
  if (failure.endsWith("it is a folder")) {
    return isDefault
      ? "; to serve a folder, give it as --sources, or as --sites if it holds archives"
      : "; --archive-for takes an archive, so make one of the folder with kawipiko archiver";
  }
  if (!/: not a CDB file[^"]*$/.test(failure)) return "";
  const orFolder = isDefault ? ", or as --sources a folder, a zip, a tar or MBTiles" : "";
  return `; give an archive that kawipiko archiver made${orFolder}`;
}
