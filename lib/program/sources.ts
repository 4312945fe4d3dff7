// The program's own source files. The manual, the version and the SBOM are all read from them.

import { utf8 } from "../bytes.ts";
import { IS_BUNDLE } from "./launch.ts";
import { listSources } from "./source_list.js";

const ROOT = `${import.meta.dirname}/../..`;

let bundled: Record<string, string> | undefined;

/** A bundle carries its sources in one file beside it. */
function bundledSources(): Record<string, string> {
  return bundled ??= JSON.parse(Deno.readTextFileSync(`${import.meta.dirname}/sources.json`));
}

/** The text of a source file, by its path from the project's root. */
export function readSource(path: string): string {
  return IS_BUNDLE ? bundledSources()[path] : Deno.readTextFileSync(`${ROOT}/${path}`);
}

/** Every source file, sorted by path. */
export function allSources(): { path: string; bytes: Uint8Array }[] {
  const paths = IS_BUNDLE ? Object.keys(bundledSources()) : listSources(ROOT);
  return paths.map((path) => ({ path, bytes: utf8(readSource(path)) }));
}
