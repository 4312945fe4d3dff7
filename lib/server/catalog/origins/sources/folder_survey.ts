// What an outline was made from: the names in each folder, and the text of each rule file. While
// those stay the same, so does the outline, however often an editor replaces a page.

import { hash } from "node:crypto";
import { RULE_FILE_NAMES } from "../../../../archiver/rules/names.ts";
import { ASSETS_IGNORE } from "../../../../archiver/sources/assets_ignore.ts";
import { DiskTree } from "../../../../archiver/sources/disk_tree.ts";
import type { Filter } from "../../../../archiver/sources/ignore.ts";
import type { Place, Tree } from "../../../../archiver/sources/walk.ts";
import type { Witness } from "../../../../site/preview/confirmation.ts";
import { factsOf } from "../../../../system/files.ts";
import { isSameAs, sight, type Sighting } from "./sighting.ts";

/** A folder or a rule file. */
class Input {
  #sighting: Sighting;
  /** Lazy, since most folders never change. */
  #first: (() => string) | string = "";

  /** `describe` gives all that an outline takes from it. Links can change without their folder. */
  constructor(readonly location: string, readonly describe: () => string, public hasLinks = false) {
    this.#sighting = sight(location);
  }

  /** Notes what `describe` would have given just after this was made. */
  began(first: (() => string) | string): this {
    this.#first = first;
    return this;
  }

  get witness(): Witness | null {
    return this.#sighting.isSettled ? [this.location, this.#sighting.stamp] : null;
  }

  hasChanged(): boolean {
    const now = sight(this.location);
    if (isSameAs(this.#sighting, now) && !this.hasLinks) return false;
    if (typeof this.#first !== "string") this.#first = this.#first();
    if (this.describe() !== this.#first) return true;
    this.#sighting = now;
    return false;
  }
}

const UNREADABLE = "?";

function attempt(describe: () => string): string {
  try {
    return describe();
  } catch {
    return UNREADABLE;
  }
}

function ruleFileAt(location: string): Input {
  const describe = () =>
    factsOf(location)?.kind === "file"
      ? attempt(() => hash("sha256", Deno.readFileSync(location)))
      : UNREADABLE;
  return new Input(location, describe).began(describe());
}

/** The inputs of one attempt to build an outline. Paths are those of the folder, such as `/a/b/`. */
export class FolderSurvey {
  /** By the folder's path, composed: the folder itself, then its rule files. */
  readonly #byFolder = new Map<string, Input[]>();
  readonly #ofAll: Input[];
  #root: Place | undefined;
  #hasLinks = false;

  constructor(readonly sources: string, rules: string | undefined) {
    // Until the folder has been listed, all that matters is whether it is there.
    const describe = () => factsOf(sources)?.kind ?? UNREADABLE;
    this.#ofAll = [new Input(sources, describe).began(describe())];
    this.#ofAll.push(ruleFileAt(`${sources}/${ASSETS_IGNORE}`));
    if (rules) this.#ofAll.push(ruleFileAt(rules));
  }

  /** The folder as a tree that notes what is read from it. */
  tree(filter: Filter): Tree {
    const disk = new DiskTree(this.sources);
    const root = this.#root = disk.root;
    const describe = () => attempt(() => new DiskTree(this.sources).root.realPath);
    this.#ofAll[0] = new Input(this.sources, describe).began(root.realPath);
    return Object.assign(Object.create(disk) as DiskTree, {
      entries: (place: Place) => this.#list(disk, place, filter),
    });
  }

  /** Whether the outline may be out of date: for these paths, or else anywhere. */
  hasChanged(paths?: string[]): boolean {
    const inputs = paths ? this.#inputsOf(paths) : [this.#ofAll, ...this.#byFolder.values()].flat();
    return inputs.some((input) => input.hasChanged());
  }

  /** The folders and rule files that decide what these paths lead to. */
  locationsOf(paths: string[]): string[] {
    return this.#inputsOf(paths).map(({ location }) => location);
  }

  /** Their stamps when they were last found unchanged. Null if one cannot be trusted yet. */
  witnessesOf(paths: string[]): Witness[] | null {
    const witnesses = this.#inputsOf(paths).map(({ witness }) => witness);
    // The top folder's own stamp stands for the first, and for the second while that is missing.
    const needed = this.#byFolder.has("/")
      ? witnesses.slice(this.#hasAssetsIgnore ? 1 : 2)
      : witnesses;
    return needed.every((witness) => witness !== null) ? needed : null;
  }

  /** The path that links lead to from a file, if that is in the folder. Its rules bind the file too. */
  realPathOf(location: string): string[] {
    const root = this.#root?.realPath;
    const real = this.#hasLinks ? attempt(() => Deno.realPathSync(location)) : "";
    return root && real.startsWith(root) ? [pathOf(real.slice(root.length))] : [];
  }

  get #hasAssetsIgnore(): boolean {
    return this.#ofAll[1].witness?.[1] !== "";
  }

  #inputsOf(paths: string[]): Input[] {
    const inputs = new Set(this.#ofAll);
    for (const path of paths) {
      let folder = "";
      for (const name of path.normalize().split("/")) {
        const own = this.#byFolder.get(folder += `${name}/`);
        if (!own) break;
        for (const input of own) inputs.add(input);
      }
    }
    return [...inputs];
  }

  #list(disk: DiskTree, place: Place, filter: Filter): Iterable<Deno.DirEntry> {
    const { location } = place;
    const path = pathOf(location.slice(disk.root.location.length));
    const key = path.normalize();
    const known = this.#byFolder.get(key) ?? [];
    if (known.some((input) => input.location === location)) return disk.entries(place);

    const mayBeKept = ({ name, isDirectory, isSymlink }: Deno.DirEntry) =>
      (isSymlink ? [true, false] : [isDirectory])
        .some((isFolder) => /keep|search/.test(filter(path, name, isFolder, false)));
    const lineOf = ({ name, isFile, isDirectory, isSymlink }: Deno.DirEntry) =>
      `${name}\0${
        isSymlink ? JSON.stringify(targetOf(disk, place, name)) : +isFile - +isDirectory
      }`;
    const describe = (entries: Iterable<Deno.DirEntry>) =>
      [...entries].filter(mayBeKept).map(lineOf).sort().join("\0");
    const input = new Input(location, () => attempt(() => describe(disk.entries(place))));
    this.#byFolder.set(key, known.concat(input.began(UNREADABLE)));

    const entries = [...disk.entries(place)];
    input.hasLinks = entries.some((entry) => entry.isSymlink && mayBeKept(entry));
    this.#hasLinks ||= input.hasLinks;
    input.began(input.hasLinks ? describe(entries) : () => describe(entries));
    for (const { name } of entries) {
      if (RULE_FILE_NAMES.includes(name)) {
        this.#byFolder.get(key)!.push(ruleFileAt(location + name));
      }
    }
    return entries;
  }
}

function targetOf(disk: DiskTree, place: Place, name: string) {
  const { realPath, nextPath, info } = disk.followLink(place, name);
  return [realPath, nextPath, info?.isFile, info?.isDirectory];
}

/** The path of what lies at a location below the top folder. */
function pathOf(below: string): string {
  return `/${Deno.build.os === "windows" ? below.replaceAll("\\", "/") : below}`;
}
