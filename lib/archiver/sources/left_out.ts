// What people are told of the files that the default rules leave out.

import { quote } from "../../errors.ts";
import { formatCount } from "../../units.ts";
import type { Warn } from "../failure.ts";
import { type Filter, isServerCode } from "./ignore.ts";
import { typedGlobOf, warnOfIgnoredPages } from "./ignored_pages.ts";
import type { IgnoredEntry, Tree } from "./walk.ts";

/** What tools and editors leave behind, and nobody would miss. */
const LITTER = /^\.|~$|^#.*#$|^Thumbs\.db$/s;
const MOST_NAMED = 3;

/** Hears of the entries that a walk leaves out. */
export class LeftOut {
  readonly #named: string[] = [];
  #count = 0;

  constructor(readonly filter: Filter, readonly warn: Warn) {}

  add(entry: IgnoredEntry, tree: Tree | undefined): void {
    const { parent, place, name, isFolder } = entry;
    const isByDefault = this.filter(parent, name, isFolder, false) === "ignore";
    if (tree && isByDefault) warnOfIgnoredPages(entry, tree, this.filter, this.warn);
    if (!isByDefault || LITTER.test(name)) return;
    if (isServerCode(parent, name)) {
      this.warn(
        `Left out ${quote(place.location + name)}: it is for Cloudflare's Workers, which do not ` +
          `run here; --exclude ${typedGlobOf(parent + name)} says that this is known`,
      );
    } else if (++this.#count <= MOST_NAMED) this.#named.push(parent + name);
  }

  /** Names the first few that somebody may miss. Undefined if there are none. */
  sentence(): string | undefined {
    const named = this.#named;
    if (named.length === 0) return undefined;
    const more = this.#count - named.length;
    return `Left out for ${more + named.length > 1 ? "their names" : "its name"}: ` +
      named.map((path) => quote(path.slice(1))).join(", ") +
      (more > 0 ? ` and ${formatCount(more, "other")}` : "") +
      `; to serve ${named.length > 1 ? "those" : "it"}, add ` +
      named.map((path) => `--include ${typedGlobOf(path)}`).join(" ");
  }
}
