// `--sources`: a folder, a zip, a tar or MBTiles, archived to a private temporary file. A folder
// under `--watch` is previewed instead: only its outline is archived.

import { buildArchive } from "../../../../archiver/build.ts";
import { parseBasePath, type SiteShape } from "../../../../archiver/options.ts";
import { STANDARD_INPUT } from "../../../../archiver/sources/kind.ts";
import { describeBuild } from "../../../../archiver/summary.ts";
import { cannot, quote, reasonOf } from "../../../../errors.ts";
import { log } from "../../../../log.ts";
import { replaceFileSync } from "../../../../replace_file.ts";
import type { Confirmation, Route } from "../../../../site/preview/confirmation.ts";
import { factsOf } from "../../../../system/files.ts";
import type { ServerConfig } from "../../../config.ts";
import { whileArchiving } from "../../../confinement/memory_limit.ts";
import { TaskQueue } from "../../../task_queue.ts";
import type { CatalogInput, Origin } from "../../origin.ts";
import { FolderPreview } from "./folder_preview.ts";
import { FolderWatcher } from "./folder_watcher.ts";
import { homePageAdvice } from "./home_page.ts";

/** The archive of a folder, for as long as a server runs. */
export class SourceSite implements Origin {
  readonly #catalog: CatalogInput;
  readonly #sources: string;
  readonly #shape: SiteShape;
  readonly #folder = makeBuildFolder();
  readonly #archive = `${this.#folder}/site.cdb`;
  readonly #abort = new AbortController();
  readonly #builds = new TaskQueue();
  readonly #watcher: FolderWatcher | undefined;
  readonly #preview: FolderPreview | undefined;
  #hasHadFiles = false;
  #lastAdvice: string | undefined;

  constructor(sources: string, config: ServerConfig, catalog: CatalogInput) {
    const { siteShape = {}, watch, accessLog } = config;
    this.#catalog = catalog;
    this.#sources = sources;
    this.#shape = siteShape;
    const watched = {
      sources,
      shape: siteShape,
      buildFolder: this.#folder,
      accessLog: accessLog?.path,
      // Without a preview, a walk is a part of the build.
      idle: async () => void (this.#preview && await this.#builds.drained()),
    };
    this.#watcher = watch ? new FolderWatcher(watched, this.#abort.signal) : undefined;
    if (!watch || factsOf(sources)?.kind !== "folder") return;
    this.#preview = new FolderPreview({
      ...watched,
      signal: this.#abort.signal,
      rebuildIf: (isDue) => this.#builds.add(async () => void (isDue() && await this.#rebuild())),
    });
  }

  async start(): Promise<void> {
    await this.#builds.add(() => this.#build());
    this.#preview?.endBuild(true);
    this.#catalog.offer("", { path: this.#archive, kind: "own", label: this.#sources });
  }

  /** Archives the folder again, after any build that is under way. */
  refresh(): Promise<string[]> {
    // It can be read only once.
    if (this.#sources === STANDARD_INPUT) return Promise.resolve([]);
    return this.#builds.add(() => this.#rebuild());
  }

  confirmRoute(route: Route): Promise<Confirmation> {
    return this.#preview!.confirm(route);
  }

  /** With `--watch`, builds again whenever the folder changes. */
  async follow(): Promise<void> {
    try {
      while (this.#watcher) {
        if (this.#preview) {
          await this.#watcher.mark();
          await this.#preview.catchUp();
        }
        await this.#watcher.changed();
        if (this.#preview) continue;
        await this.refresh();
        this.#catalog.hint(this.#archive);
      }
    } catch (error) {
      if (!this.#abort.signal.aborted) throw error;
    }
  }

  /** Ends the build under way, and all later ones. */
  cancel(): void {
    this.#abort.abort();
  }

  /** Ends any build, and deletes the archive. */
  async close(): Promise<void> {
    this.cancel();
    await this.#builds.drained();
    await this.#preview?.drained();
    await Deno.remove(this.#folder, { recursive: true }).catch(() => {});
  }

  /** Resolves to what failed, which it has logged. */
  async #rebuild(): Promise<string[]> {
    try {
      await this.#build();
      // The catalog logs why it could not load one.
      this.#preview?.endBuild(await this.#catalog.settle([""]) === undefined);
      return [];
    } catch (error) {
      this.#preview?.endBuild(false);
      if (this.#abort.signal.aborted) return [];
      log("error", `${reasonOf(error)}; the old site stays in service`);
      return [reasonOf(error)];
    }
  }

  async #build(): Promise<void> {
    const sources = this.#sources;
    const next = `${this.#folder}/next.cdb`;
    const started = performance.now();
    const preview = this.#preview;
    const { signal } = this.#abort;
    const options = { ...this.#shape, sources, archive: next, preset: "web", signal } as const;
    if (!preview) await this.#watcher?.mark();
    // After an edit, only that file is compressed again.
    const compressCache = this.#watcher && `${this.#folder}/compressed.db`;
    const summary = await whileArchiving(() =>
      preview ? preview.buildOutline(options) : buildArchive({ ...options, compressCache })
    );
    // Generators empty their output folder before they fill it again.
    const isEmpty = summary.files + summary.rules === 0;
    if (isEmpty && this.#hasHadFiles) throw new Error(`${quote(sources)} has no files to serve`);
    const isFirst = !this.#hasHadFiles;
    this.#hasHadFiles ||= !isEmpty;
    replaceFileSync(next, this.#archive);
    log("info", describeBuild(summary, { sources }, performance.now() - started));

    const home = `${parseBasePath(this.#shape.basePath ?? "")}/`;
    if (isFirst && home !== "/") log("info", `The site is under ${quote(home)}`);
    const advice = await homePageAdvice(this.#archive, sources, home);
    if (advice && advice !== this.#lastAdvice && !isEmpty) log("warning", advice);
    this.#lastAdvice = advice;
  }
}

function makeBuildFolder(): string {
  try {
    return Deno.realPathSync(Deno.makeTempDirSync({ prefix: "kawipiko-" }));
  } catch (error) {
    const { message } = cannot("make a temporary folder for the archive of --sources", error);
    throw new Error(`${message}; set TMPDIR to a folder that can be written to`, { cause: error });
  }
}
