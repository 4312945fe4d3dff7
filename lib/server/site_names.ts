// The names in a folder of sites, and the links that give a site a second one.

import { basename, dirname, resolve } from "node:path";
import { factsOf } from "../system/files.ts";
import { canonicalHost } from "./host_names.ts";

/** As on Linux. */
const MOST_LINKS = 40;

/** The host that a file is for. Hidden files, such as rsync's temporary ones, are for none. */
export function hostOfFile(name: string): string | undefined {
  const stem = /^([^.].*)\.cdb$/is.exec(name)?.[1];
  return stem && canonicalHost(stem);
}

/** A host's files, the one that serves first: the plain spelling, or else the first in order. */
export function byPrecedence(host: string, names: string[]): string[] {
  const rank = (name: string) => name === `${host}.cdb` ? "" : name;
  return names.toSorted((a, b) => rank(a) < rank(b) ? -1 : 1);
}

/** The sites' files in `folder` that the file `name` leads to by links, the nearest first. */
export function namesLinkedFrom(folder: string, name: string): string[] {
  const names: string[] = [];
  for (let next; names.length < MOST_LINKS && (next = siblingOf(folder, names.at(-1) ?? name));) {
    names.push(next);
  }
  return names;
}

function siblingOf(folder: string, name: string): string | undefined {
  let target: string;
  try {
    target = Deno.readLinkSync(`${folder}/${name}`);
  } catch {
    return undefined;
  }
  // A published site's own link leads into a hidden folder, and needs no closer look.
  if (/^\.[^./]/.test(target) || !hostOfFile(basename(target))) return undefined;
  const inodeOf = (path: string) => factsOf(path)?.identity.inode;
  const place = dirname(target);
  const isBeside = place === "." || inodeOf(resolve(folder, place)) === inodeOf(folder);
  return isBeside ? basename(target) : undefined;
}
