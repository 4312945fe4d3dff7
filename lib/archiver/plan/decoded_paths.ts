// Some generators write the page of the tag `c#` to `c%23/`, and link to `/c%23/`. A server decodes
// that request, so it finds the page only if that is served under its decoded name too.

import { textOf } from "../../url_text.ts";
import { bytesOfText } from "../paths.ts";

/** What no request can ask for, or the archive and the server keep for themselves. */
const UNUSABLE_NAME = /^(\.\.?|\*)$|\p{Cc}/u;

/** Appends the decoded forms of a file's paths, and gives the index of the first, if there is one. */
export function addDecodedPaths(paths: string[], base: string): number | undefined {
  if (!paths[0]?.includes("%")) return undefined;
  const prefix = bytesOfText(base);
  const decoded = paths.map((path) => {
    const rest = decodedPath(path.slice(prefix.length));
    return rest === null || prefix + rest === path ? null : prefix + rest;
  });
  if (decoded[0] === null) return undefined;
  const count = paths.length;
  paths.push(...decoded.filter((path) => path !== null));
  return count;
}

function decodedPath(path: string): string | null {
  let names;
  try {
    names = textOf(path).split("/").map(decodeURIComponent);
  } catch {
    // As in `100%.html`, where the sign is no escape.
    return null;
  }
  if (names[1] === "__" || names.some((name) => UNUSABLE_NAME.test(name))) return null;
  // To the server, byte 0 stands for a slash that does not separate.
  return bytesOfText(names.map((name) => name.replaceAll("/", "\0")).join("/"));
}
