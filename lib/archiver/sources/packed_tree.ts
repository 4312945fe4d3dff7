// The entries of a zip or a tar, as folders in memory. No name and no link of theirs is ever given
// to the file system, so none can reach a file of this machine.

import { posix } from "node:path";
import { quote } from "../../errors.ts";
import { cannotRead } from "../failure.ts";
import type { FileVersion } from "./source_file.ts";
import { climbsAfterName, type LinkTarget, type Place, type Tree } from "./walk.ts";

/** A file is a range of the one file that holds all contents, unless it is `kept` in an `archive`. */
export type Entry =
  | {
    kind: "file";
    offset: number;
    size: number;
    archive?: FileVersion;
    kept?: FileVersion["kept"];
  }
  | { kind: "link"; target: string }
  | { kind: "folder"; entries: Entries }
  | { kind: "special" };

/** What a folder holds, by name. */
export type Entries = Map<string, Entry>;

/** As on Linux. */
const MAX_LINKS = 40;

const OUTSIDE = Symbol("outside");
type Resolved = { names: string[]; entry: Entry } | typeof OUTSIDE | undefined;

/** Real paths begin at `top`, and are written `/a/b/`. */
export class PackedTree implements Tree {
  readonly separator = "/";
  readonly root: Place;
  readonly #top: Entry;
  /** The folder that was last asked for, since its files are asked for in a row. */
  #last: { realPath: string; entries?: Entries } = { realPath: "" };

  constructor(readonly label: string, top: Entries, readonly contents: FileVersion) {
    this.root = { location: `${label}/`, realPath: "/" };
    this.#top = { kind: "folder", entries: top };
  }

  *entries(folder: Place): Generator<Deno.DirEntry> {
    for (const [name, entry] of this.#entriesOf(folder) ?? []) {
      yield { name, ...infoOf(entry), isSymlink: entry.kind === "link" };
    }
  }

  countEntries(folder: Place): number {
    return this.#entriesOf(folder)?.size ?? 0;
  }

  followLink(folder: Place, name: string): LinkTarget {
    const found = this.#resolve(folder.realPath + name);
    if (!found) return { problem: "the link leads nowhere" };
    if (found !== OUTSIDE) {
      const entry = this.#entriesOf(folder)?.get(name);
      const nextPath = entry?.kind === "link" && !climbsAfterName(entry.target)
        ? posix.resolve(folder.realPath, entry.target)
        : undefined;
      return { realPath: `/${found.names.join("/")}`, nextPath, info: infoOf(found.entry) };
    }
    const link = quote(folder.location.slice(this.root.location.length) + name);
    return { refusal: cannotRead(this.label, `the link ${link} leads outside the site`) };
  }

  has(folder: Place, name: string): boolean {
    return this.#entriesOf(folder)?.has(name) ?? false;
  }

  file(folder: Place, name: string): FileVersion {
    const path = folder.location + name;
    let entry = this.#entriesOf(folder)?.get(name);
    if (entry?.kind !== "file") entry = this.#entryAt(folder.realPath + name);
    if (entry?.kind !== "file") throw cannotRead(path, "no such file");
    const { size, kept, archive: contents = this.contents } = entry;
    const within = { path: contents.path, offset: entry.offset };
    return { path, size, stamp: contents.stamp, settled: false, within, kept };
  }

  #entriesOf({ realPath }: Place): Entries | undefined {
    if (this.#last.realPath !== realPath) {
      const entry = this.#entryAt(realPath);
      this.#last = { realPath, entries: entry?.kind === "folder" ? entry.entries : undefined };
    }
    return this.#last.entries;
  }

  #entryAt(path: string): Entry | undefined {
    const found = this.#resolve(path);
    return found === OUTSIDE ? undefined : found?.entry;
  }

  /** Follows a path a name at a time, as a kernel does. Undefined if it leads nowhere. */
  #resolve(path: string): Resolved {
    const pending = path.split("/").reverse();
    const names: string[] = [];
    const trail = [this.#top];
    for (let name, links = 0; (name = pending.pop()) !== undefined;) {
      const here = trail[names.length];
      if (here.kind !== "folder") return undefined;
      if (name === "" || name === ".") continue;
      if (name === "..") {
        if (names.pop() === undefined) return OUTSIDE;
        continue;
      }
      const entry = here.entries.get(name);
      if (!entry) return climbsOut(names.length + 1, pending) ? OUTSIDE : undefined;
      if (entry.kind !== "link") trail[names.push(name)] = entry;
      else if (/^([/\\]|[a-z]:[/\\])/i.test(entry.target)) return OUTSIDE;
      else if (++links > MAX_LINKS || entry.target === "") return undefined;
      else pending.push(...entry.target.split("/").reverse());
    }
    return { names, entry: trail[names.length] };
  }
}

function infoOf({ kind }: Entry) {
  return { isFile: kind === "file", isDirectory: kind === "folder" };
}

/** Whether the rest of a path, last name first, would pass the top from a folder at `depth`. */
function climbsOut(depth: number, pending: string[]): boolean {
  return pending.findLast((name) => {
    if (name !== "" && name !== ".") depth += name === ".." ? -1 : 1;
    return depth < 0;
  }) !== undefined;
}
