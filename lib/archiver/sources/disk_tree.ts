import { resolve, sep } from "node:path";
import { reasonOf } from "../../errors.ts";
import { cannotRead, reading } from "../failure.ts";
import { climbsAfterName, type LinkTarget, type Place, type Tree } from "./walk.ts";

const withSeparator = (path: string) => path.endsWith(sep) ? path : path + sep;

/** A folder of the file system. Its links may lead anywhere. */
export class DiskTree implements Tree {
  readonly separator = sep;
  readonly root: Place;

  constructor(path: string) {
    const realPath = reading(path, () => Deno.realPathSync(path));
    this.root = { location: withSeparator(path), realPath: withSeparator(realPath) };
  }

  entries({ location }: Place): Iterable<Deno.DirEntry> {
    return Deno.readDirSync(location);
  }

  followLink({ location, realPath }: Place, name: string): LinkTarget {
    const link = location + name;
    try {
      const text = Deno.readLinkSync(link);
      const nextPath = climbsAfterName(text) ? undefined : resolve(realPath, text);
      return { realPath: Deno.realPathSync(link), nextPath, info: Deno.statSync(link) };
    } catch (error) {
      if (error instanceof Deno.errors.PermissionDenied) throw cannotRead(link, error);
      return { problem: `the link leads nowhere (${reasonOf(error)})` };
    }
  }

  has({ location }: Place, name: string): boolean {
    try {
      return Boolean(Deno.lstatSync(location + name));
    } catch {
      return false;
    }
  }

  file({ location }: Place, name: string): string {
    return location + name;
  }
}
