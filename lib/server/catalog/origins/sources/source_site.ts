// `--sources`: a folder, a zip, a tar or MBTiles, archived to a private temporary file.

import { buildArchive } from "../../../../archiver/build.ts";
import { parseBasePath, type SiteShape } from "../../../../archiver/options.ts";
import { STANDARD_INPUT } from "../../../../archiver/sources/kind.ts";
import { describeBuild } from "../../../../archiver/summary.ts";
import { cannot, quote, reasonOf } from "../../../../errors.ts";
import { log } from "../../../../log.ts";
import { replaceFileSync } from "../../../../replace_file.ts";
import type { ServerConfig } from "../../../config.ts";
import { whileArchiving } from "../../../confinement/memory_limit.ts";
import { TaskQueue } from "../../../task_queue.ts";
import type { CatalogInput, Origin } from "../../origin.ts";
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
    };
    this.#watcher = watch ? new FolderWatcher(watched, this.#abort.signal) : undefined;
  }

  async start(): Promise<void> {
    await this.#builds.add(() => this.#build());
    this.#catalog.offer("", { path: this.#archive, kind: "own", label: this.#sources });
  }

  /** Archives the folder again, after any build that is under way. */
  refresh(): Promise<string[]> {
    // It can be read only once.
    if (this.#sources === STANDARD_INPUT) return Promise.resolve([]);
    return this.#builds.add(() => this.#build()).then(() => [], (error) => {
      if (this.#abort.signal.aborted) return [];
      log("error", `${reasonOf(error)}; the old site stays in service`);
      return [reasonOf(error)];
    });
  }

  /** With `--watch`, builds again whenever the folder changes. */
  async follow(): Promise<void> {
    try {
      while (this.#watcher) {
        await this.#watcher.changed();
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
    await Deno.remove(this.#folder, { recursive: true }).catch(() => {});
  }

  async #build(): Promise<void> {
    const sources = this.#sources;
    const next = `${this.#folder}/next.cdb`;
    const started = performance.now();
    await this.#watcher?.mark();
    const summary = await whileArchiving(() =>
      buildArchive({
        ...this.#shape,
        sources,
        archive: next,
        preset: "web",
        // After an edit, only that file is compressed again.
        compressCache: this.#watcher && `${this.#folder}/compressed.db`,
        signal: this.#abort.signal,
      })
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
