// The symbolic links that lead from one place in a site to another. They matter to passwords: what is
// protected under one name must not be public under a second.

import { type Filter, someAlong } from "./ignore.ts";
import type { LinkTarget, Tree } from "./walk.ts";

/** As on Linux. */
const MOST_LINKS = 40;
const NO_PATHS: readonly string[] = [];

/** Paths are text, like `/a/b`. */
export class SiteLinks {
  /** Where each link leads in one step. */
  readonly steps: Map<string, string>;

  constructor(steps: Iterable<[link: string, target: string]> = []) {
    this.steps = new Map(steps);
  }

  /** Notes the link at `path`. Says whether what it leads to is served under a name of its own too. */
  add(path: string, target: LinkTarget, tree: Tree, filter: Filter): boolean {
    const [next, real] = [target.nextPath, target.realPath].map((each) => pathIn(tree, each));
    const leavesOut = (path: string, ...verdicts: string[]) =>
      someAlong(
        path,
        (parent, name, isAbove) =>
          verdicts.includes(filter(parent, name, isAbove || target.info!.isDirectory, false)),
      );
    const isServed = (path?: string) => path !== undefined && !leavesOut(path, "ignore", "exclude");
    // Rules are not written for hidden folders, such as those behind the links of a Kubernetes volume.
    const step = isServed(next) ? next : real && !leavesOut(real, "ignore") ? real : undefined;
    if (step) this.steps.set(path, step);
    return isServed(next) || isServed(real);
  }

  /** The paths that the file or folder at `path` has where links lead, the last one first. */
  targetsOf(path: string): readonly string[] {
    if (this.steps.size === 0) return NO_PATHS;
    const targets: string[] = [];
    for (let next; targets.length < MOST_LINKS && (next = this.#follow(targets[0] ?? path));) {
      targets.unshift(next);
    }
    return targets;
  }

  /** The path with the first link in it replaced. */
  #follow(path: string): string | undefined {
    for (let end = 1; end <= path.length; end++) {
      if (end < path.length && path[end] !== "/") continue;
      const target = this.steps.get(path.slice(0, end));
      if (target !== undefined) return target + path.slice(end);
    }
  }
}

function pathIn({ root, separator }: Tree, realPath: string | undefined): string | undefined {
  if (!realPath?.startsWith(root.realPath)) return undefined;
  return `/${realPath.slice(root.realPath.length).replaceAll(separator, "/")}`;
}
