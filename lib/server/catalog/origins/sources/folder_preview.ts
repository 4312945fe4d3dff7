// The controller's part in the preview of a folder. Its archive is an outline, made from names and
// rules alone, in which each body is a link. A file is read when it is asked for, or in idle time.

import { dirname } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { buildOnTerms, type BuildSummary } from "../../../../archiver/build.ts";
import { type BuildOptions, resolveOptions } from "../../../../archiver/options.ts";
import type { Item } from "../../../../archiver/plan/folder_plan.ts";
import { TreeSources } from "../../../../archiver/sources/tree_sources.ts";
import { reasonOf } from "../../../../errors.ts";
import { logSparingly } from "../../../../log.ts";
import type { Confirmation, Route } from "../../../../site/preview/confirmation.ts";
import { factsOf } from "../../../../system/files.ts";
import { textOf } from "../../../../url_text.ts";
import { FolderSurvey } from "./folder_survey.ts";
import type { WatchedFolder } from "./folder_watcher.ts";
import {
  type LinkedSource,
  locationOfSource,
  MAX_COPIED_SIZE,
  PreviewContents,
} from "./preview_contents.ts";
import { atRest, sight } from "./sighting.ts";

/** So much of a site's small files is read before anybody asks. */
const CATCH_UP_BYTES = 256 << 20;
const CATCH_UP_SLICE_MS = 10;
const MOST_ATTEMPTS = 3;
/** Asking for sizes is a third of an outline's work, and only the log wants them. */
const MOST_WEIGHED = 1000;

/** What a preview needs of its origin. */
export interface PreviewContext extends WatchedFolder {
  signal: AbortSignal;
  /** Asks once any build under way has ended. Resolves once the workers have the new outline. */
  rebuildIf(isDue: () => boolean): Promise<void>;
}

/** Keeps the outline of a folder, and the contents behind it, up to date. */
export class FolderPreview {
  readonly #context: PreviewContext;
  readonly #base: string;
  readonly #contents: PreviewContents;
  /** Of the last build, also if that failed. */
  #survey!: FolderSurvey;
  /** Of the outline in service. A link is its file's own path, as a byte string. */
  #sources = new Map<string, LinkedSource>();
  /** Set while the last build has failed. Its rules might have protected a newer content. */
  #isFrozen = false;
  #next!: { survey: FolderSurvey; sources: Map<string, LinkedSource> };

  constructor(context: PreviewContext) {
    const { shape, sources, buildFolder, signal } = this.#context = context;
    const settings = resolveOptions({ ...shape, sources, archive: ".", preset: "web", signal });
    this.#base = settings.base;
    this.#contents = new PreviewContents(settings, buildFolder);
  }

  /** Until `endBuild`, the last site stays as it is. */
  buildOutline(options: BuildOptions): Promise<BuildSummary> {
    const survey = new FolderSurvey(options.sources, options.rules);
    const { sources } = this.#next = { survey, sources: new Map() };
    const { buildFolder } = this.#context;
    const linkTo = ({ source, paths, fallback }: Item) => {
      const link = paths[0] ?? fallback!.page;
      sources.set(link, source);
      const location = locationOfSource(source as LinkedSource);
      const size = sources.size > MOST_WEIGHED ? NaN : location && factsOf(location)?.size || 0;
      return { link, size };
    };
    const bare = { compress: "identity", includeEtag: false, excludePathsIndex: true };
    return buildOnTerms({ ...options, ...bare }, {
      linkTo,
      open: ({ selection }, own) =>
        Promise.resolve(
          new TreeSources(survey.tree(selection.filter), {
            ...selection,
            isOwnFile: (path) => path === buildFolder || own.isOwnFile(path),
            ownFolders: [...own.ownFolders, dirname(buildFolder)],
          }),
        ),
    });
  }

  /** The last build has failed, or the workers have its outline. */
  endBuild(isInService: boolean): void {
    this.#survey = this.#next.survey;
    this.#isFrozen = !isInService;
    if (isInService) this.#contents.keepOnly(this.#sources = this.#next.sources);
  }

  /** Brings up to date all that a route depends on. */
  async confirm(route: Route): Promise<Confirmation> {
    for (let attempt = 1;; attempt++) {
      const location = this.#locationOf(route.link);
      const paths = this.#pathsOf(route, location);
      await atRest([...this.#survey.locationsOf(paths), ...location ? [location] : []]);
      await this.#context.rebuildIf(() =>
        this.#survey.hasChanged(paths) || this.#hasOldSizes(route.link)
      );
      const survey = this.#survey;
      const isLast = attempt === MOST_ATTEMPTS;
      const found = await this.#follow(route.link).catch((error): Confirmation | null => {
        this.#context.signal.throwIfAborted();
        return isLast ? { witnesses: null, content: reasonOf(error) } : null;
      });
      // A new password must not come later than the secret that was saved with it.
      if (!found || (!isLast && (survey !== this.#survey || survey.hasChanged(paths)))) continue;
      const ofFolders = survey.witnessesOf(paths);
      return {
        ...found,
        witnesses: ofFolders && found.witnesses && [...ofFolders, ...found.witnesses],
      };
    }
  }

  /** Builds again if need be, and reads the small files that have changed. */
  async catchUp(): Promise<void> {
    await this.#context.rebuildIf(() => this.#survey.hasChanged());
    let room = CATCH_UP_BYTES;
    let sliceEnd = 0;
    for (const link of this.#sources.keys()) {
      if (performance.now() > sliceEnd) {
        await sleep(1, null, { signal: this.#context.signal });
        sliceEnd = performance.now() + CATCH_UP_SLICE_MS;
      }
      if (this.#isFrozen || room < 0) return;
      const location = this.#locationOf(link);
      const now = location && sight(location);
      if (!now || now.size > MAX_COPIED_SIZE) continue;
      room -= now.size;
      if (this.#contents.isCurrent(link, now)) continue;
      const { content } = await this.confirm({ paths: [], link });
      if (typeof content === "string" && factsOf(location)) {
        logSparingly("warning", "A file cannot be served", content);
      }
    }
  }

  /** Resolves once nothing is being written any more. */
  drained(): Promise<void> {
    return this.#contents.drained();
  }

  async #follow(link: string | null): Promise<Confirmation> {
    if (link === null) return { witnesses: [], content: "" };
    const source = this.#sources.get(link);
    if (!source || this.#isFrozen) {
      const reason = "its folder cannot be served as it is now, and there is no copy of the file";
      return { witnesses: null, content: this.#contents.copyOf(link) ?? reason };
    }
    const { content, sighting, isPending } = await this.#contents.read(link, source);
    const holds = sighting.isSettled && !isPending;
    return { witnesses: holds ? [[locationOfSource(source)!, sighting.stamp]] : null, content };
  }

  #locationOf(link: string | null): string | undefined {
    const source = link === null ? undefined : this.#sources.get(link);
    return source && locationOfSource(source);
  }

  /** The paths within the folder whose ancestors decide a route. */
  #pathsOf({ paths, link }: Route, location: string | undefined): string[] {
    const base = this.#base;
    return [...paths, link ?? ""].map((path) => textOf(path))
      .map((path) => path.startsWith(`${base}/`) ? path.slice(base.length) : "/")
      .concat(location ? this.#survey.realPathOf(location) : []);
  }

  /** Whether the link is to a listing, and one of its files has grown or shrunk. */
  #hasOldSizes(link: string | null): boolean {
    const source = link === null ? undefined : this.#sources.get(link);
    if (!(source instanceof Uint8Array) || this.#isFrozen) return false;
    const folder = this.#context.sources + textOf(link!).slice(this.#base.length);
    const { entries = [] }: { entries?: { name: string; type: string; size?: number }[] } = JSON
      .parse(new TextDecoder().decode(source));
    return entries.some(({ name, type, size = 0 }) =>
      type === "file" && (factsOf(folder + name)?.size ?? size) !== size
    );
  }
}
