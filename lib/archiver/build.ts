// From sources to an archive. This thread lists the files and writes the archive, in a fixed
// order; a pool of threads reads and compresses the files in between.

import { CODINGS, IDENTITY, OUTLINE_TYPE } from "../archive/schema.ts";
import { ArchiveWriter } from "../archive/writer.ts";
import { CdbWriter } from "../cdb/writer.ts";
import { cannot, quote } from "../errors.ts";
import { log } from "../log.ts";
import { BuildError } from "./failure.ts";
import { addDeltas } from "./immutable/deltas.ts";
import { ImmutableFiles } from "./immutable/immutable_files.ts";
import { compileImmutableNames, type ImmutableNames } from "./immutable/names.ts";
import { Previous } from "./immutable/previous.ts";
import type { SiteLimits } from "./limits.ts";
import { type BuildOptions, resolveOptions, type Settings } from "./options.ts";
import { ContentList, type ListedContent } from "./output/content_list.ts";
import { ItemWriter } from "./output/item_writer.ts";
import { RoomCheck } from "./output/room.ts";
import { TemporaryFile } from "./output/temporary_file.ts";
import { Pacer } from "./pacer.ts";
import { Blocks } from "./plan/blocks.ts";
import { type Item, locationOf, type PlanContext } from "./plan/folder_plan.ts";
import { type RivalFallbacks, warnOfRivalFallbacks } from "./plan/rival_fallbacks.ts";
import { addSlashRedirects } from "./plan/slash_redirects.ts";
import { isLarge, type Prepared, sizeOfBody, type SmallBody } from "./prepare/messages.ts";
import { Pool, type PoolOptions } from "./prepare/pool.ts";
import { matchingRecipe, RecipeNotes } from "./prepare/recipe.ts";
import { RuleRecords } from "./rules/records.ts";
import { RuleFiles } from "./rules/rule_files.ts";
import { createFilter, type Filter } from "./sources/ignore.ts";
import { LeftOut } from "./sources/left_out.ts";
import { openSources } from "./sources/open.ts";
import { type OwnFiles, ownFiles } from "./sources/own_files.ts";
import type { OpenOptions, Sources } from "./sources/sources.ts";
import type { BuildSummary, DeltaSummary } from "./summary.ts";

export type { BuildOptions, BuildProgress } from "./options.ts";
export type { BuildSummary } from "./summary.ts";

const NO_DELTAS: DeltaSummary = { count: 0, files: 0, deltaBytes: 0, wholeBytes: 0 };
const LINKED_FILE = { type: OUTLINE_TYPE, digest: "", bodies: [{ coding: IDENTITY }] };
/** Left to itself, the kernel would write gigabytes only at the end, while nothing else goes on. */
const FLUSH_STEP = 64 << 20;

/**
 * Archives a folder, a zip, a tar or MBTiles. The same files give the same bytes. Whatever goes wrong, an older archive at
 * that path stays whole; wrong options reject with a `UsageError`.
 */
export function buildArchive(options: BuildOptions): Promise<BuildSummary> {
  return buildOnTerms(options, {});
}

/** What a server adds to the options when it builds an upload. */
export interface BuildTerms {
  /** Past any of the limits, the build rejects with a `LimitError`. */
  limits?: SiteLimits;
  /** Gives the files, in place of what `sources` names. */
  open?(options: OpenOptions, own: OwnFiles): Promise<Sources>;
  /** Hears where each file's content lies in the archive. The options must keep plain bodies. */
  onContent?(content: ListedContent): void;
  /** Makes the archive an outline: no file is read, and each has as its body the `link`, a byte string. */
  linkTo?(item: Item): { link: string; size: number };
}

/** Builds an archive within the limits that a server sets for an upload. */
export async function buildOnTerms(
  options: BuildOptions,
  terms: BuildTerms,
): Promise<BuildSummary> {
  const settings = { ...resolveOptions(options), limits: terms.limits };
  const { archive, signal } = settings;
  const filter = await createFilter(settings.include, settings.exclude);
  const immutablesIn = await compileImmutableNames(settings.immutable);
  signal?.throwIfAborted();
  try {
    await using temporary = new TemporaryFile(archive);
    const summary = await new Build(settings, temporary, filter, immutablesIn, terms).run();
    const count = summary.warnings.length;
    if (settings.strict && count > 0) {
      throw new Error(
        `--strict is set and there ${count > 1 ? `are ${count} warnings` : "is a warning"}`,
      );
    }
    // An outline ends with its server, and must not wait for a busy disk.
    await (terms.linkTo ? temporary.rename() : temporary.commit(signal));
    return summary;
  } catch (error) {
    signal?.throwIfAborted();
    throw error instanceof BuildError ? error : cannot(`write archive ${quote(archive)}`, error);
  }
}

class Build {
  readonly #summary = { files: 0, ignored: 0, sourceBytes: 0, reusedFiles: 0 };
  readonly #warnings = new Set<string>();
  readonly #warn = (message: string) => {
    if (!this.#warnings.has(message)) log("warning", message);
    this.#warnings.add(message);
  };
  readonly #rules: RuleFiles;
  readonly #leftOut: LeftOut;
  readonly #pacer: Pacer;
  readonly #writer: ArchiveWriter;
  readonly #items: ItemWriter;
  readonly #immutables: ImmutableFiles;
  readonly #rivalries: RivalFallbacks[] = [];
  #totalFiles = 0;
  #nextFlush = FLUSH_STEP;

  constructor(
    readonly settings: Settings,
    readonly temporary: TemporaryFile,
    readonly filter: Filter,
    readonly immutablesIn: ImmutableNames,
    readonly terms: BuildTerms,
  ) {
    const { onContent, linkTo } = terms;
    this.#rules = new RuleFiles(this.#warn, settings);
    this.#leftOut = new LeftOut(filter, this.#warn);
    this.#pacer = new Pacer(settings.signal);
    this.#writer = new ArchiveWriter(new CdbWriter(temporary.file));
    this.#writer.isOutline = linkTo !== undefined;
    const blocks = new Blocks(this.#writer, this.#rules.headers, settings, this.#warn);
    const contents = onContent && new ContentList(this.#writer, settings, onContent);
    const notes = new RecipeNotes(settings);
    this.#items = new ItemWriter(this.#writer, blocks, this.#pacer, notes, contents);
    this.#immutables = new ImmutableFiles(this.#items, settings, this.#warn);
  }

  async run(): Promise<BuildSummary> {
    const { settings } = this;
    // All are opened first, so that a mistake in any shows before the long work.
    using previous = settings.previous ? Previous.open(settings.previous) : null;
    using sources = await this.#openSources();
    if (settings.rules) {
      await this.#rules.readNetlifyToml(settings.rules, sources.readRules(settings.rules));
    }
    const { linkTo } = this.terms;
    if (linkTo) await this.#addLinks(sources, linkTo);
    else await this.#addFiles(sources, previous && this.#reusable(previous));
    const deltas = previous ? await this.#carryOver(previous) : NO_DELTAS;
    if (!linkTo) this.temporary.startFlushing();
    await this.#addRules(sources);
    if (!settings.excludePathsIndex) {
      for (const kind of ["files", "redirects", "listings"] as const) {
        this.#writer.addPathList(kind);
        await this.#pacer.pause();
      }
    }
    const rules = this.#rules.redirectCount;
    if (this.#summary.files + rules === 0) {
      this.#warn(`${quote(settings.sources)} has no file to serve, so the site is empty`);
    }
    if (settings.spa && !this.#writer.isSinglePageApp) {
      this.#warn(
        `--spa needs an index.html at the top of ${quote(settings.sources)}, which has none`,
      );
    }
    const { currentCount, kept, keptBytes, droppedFiles } = this.#immutables;
    if (settings.immutable.length > 0 && currentCount === 0) {
      log("warning", "--immutable matches no file of the site");
    }
    const leftOut = this.#leftOut.sentence();
    return {
      ...this.#summary,
      ...leftOut && { leftOut },
      rules,
      archiveBytes: this.#writer.finish(
        settings.keepDeploys === 0 || this.#immutables.hasExcluded,
        this.#items.notes.recipe(),
      ),
      immutableFiles: currentCount,
      keptFiles: kept.length,
      keptBytes,
      droppedFiles,
      deltas: { ...deltas },
      ...sources.topFolder === undefined ? {} : { topFolder: sources.topFolder },
      warnings: [...this.#warnings],
    };
  }

  async #carryOver(previous: Previous): Promise<DeltaSummary> {
    const { immutable, base, compressions, password } = this.settings;
    if (previous.hasSitePassword && password === undefined) {
      this.#warn(`The site had a password in ${quote(previous.path)}, and now has none`);
    }
    if (immutable.length === 0 && !previous.archive.features.immutables) {
      if (compressions.length === 0) {
        log("warning", "--previous has no effect without --immutable or --compress");
      }
      return NO_DELTAS;
    }
    await previous.findFiles(this.immutablesIn, base, this.#pacer);
    await this.#immutables.keepFrom(previous, this.filter);
    return await addDeltas(this.#immutables, previous, this.#poolOptions());
  }

  async #addRules({ exactPaths }: Sources): Promise<void> {
    const rules = this.#rules.redirects();
    warnOfRivalFallbacks(this.#rivalries, rules, this.settings.base, this.#warn);
    const records = new RuleRecords(this.#writer, this.settings, this.#warn);
    await records.collect(rules, this.#pacer);
    this.#items.finish((path) => {
      const rule = records.ruleFor(path);
      // A catch-all for missing pages is a last resort, and takes no path away.
      return rule !== undefined && !(rule.splatPrefix !== null && rule.status >= 400);
    });
    await records.write(this.#pacer);
    this.#rules.headers.writeTo(this.#writer);
    await this.#rules.headers.locks.writeTo(this.#writer, this.#pacer, this.#warn);
    if (!this.settings.excludeSlashRedirects && !exactPaths) {
      await addSlashRedirects(this.#writer, records.claims, this.settings, this.#pacer);
    }
  }

  /** The path of the previous archive, if it was compressed as this one is. */
  #reusable({ archive, path }: Previous): string | null {
    if (this.settings.compressions.length === 0) return null;
    if (matchingRecipe(archive, this.settings)) return path;
    log("info", `${quote(path)} is not known to be compressed alike, so all is compressed again`);
    return null;
  }

  #poolOptions(reuseFrom?: string): PoolOptions {
    const { compressions, keepPlain, needsDigests, compressCache, sourcesCache } = this.settings;
    const spoolPrefix = `${this.temporary.path}.`;
    return {
      settings: {
        compressions,
        keepPlain,
        needsDigests,
        notesOutcomes: Boolean(this.#items.contents || sourcesCache && compressions.length > 0),
        compressCache,
        sourcesCache,
        reuseFrom,
        spoolPrefix,
        mostDecodedBytes: this.settings.limits?.bytes,
      },
      jobs: this.settings.jobs,
      warn: this.#warn,
      signal: this.settings.signal,
    };
  }

  async #openSources(): Promise<Sources> {
    const { settings, filter, temporary } = this;
    const sources = await (this.terms.open ?? openSources)({
      label: settings.sources,
      spoolPrefix: `${temporary.path}.`,
      rules: settings.rules,
      limits: settings.limits,
      selection: {
        filter,
        onIgnored: (entry, tree) => {
          this.#summary.ignored++;
          if (settings.debug) log("debug", `Ignored ${quote(entry.place.location + entry.name)}`);
          this.#leftOut.add(entry, tree);
        },
        warn: this.#warn,
        pacer: this.#pacer,
      },
    }, ownFiles(temporary, settings));
    if (settings.sourcesCache && sources.extent) {
      log("warning", "--sources-cache has no effect unless --sources is a folder");
    }
    return sources;
  }

  #planContext(): PlanContext {
    return {
      settings: this.settings,
      rules: this.#rules,
      immutablesIn: this.immutablesIn,
      onRivalFallbacks: ({ path, location }, names) => {
        this.#rivalries.push({ folder: { path, location }, names });
      },
      onAppPage: () => this.#writer.isSinglePageApp = true,
    };
  }

  async #addLinks(sources: Sources, linkTo: NonNullable<BuildTerms["linkTo"]>): Promise<void> {
    for await (const items of sources.items(this.#planContext())) {
      for (const item of items) {
        const { link, size } = linkTo(item);
        this.#items.addPaths(item, LINKED_FILE, [this.#writer.addUniqueBody(link)]);
        if (locationOf(item) !== null) this.#summary.files++;
        this.#summary.sourceBytes += size;
        if (this.#pacer.due()) await this.#pacer.pause();
      }
    }
  }

  async #addFiles(sources: Sources, reuseFrom: string | null): Promise<void> {
    const { settings } = this;
    const jobs = Math.min(settings.jobs, sources.maxThreads ?? Infinity);
    const pool = new Pool<Item>({ ...this.#poolOptions(reuseFrom ?? undefined), jobs });
    const room = new RoomCheck(sources.sizes?.(), this.temporary.path, settings.keepPlain);
    try {
      await room.advance(0);
      if (settings.onProgress) this.#totalFiles = await sources.countFiles();
      for await (const items of sources.items(this.#planContext())) {
        for (const item of items) {
          pool.add(item);
          while (pool.isFull) await this.#writeNext(pool, room);
          if (this.#pacer.due()) await this.#pacer.pause();
        }
      }
      while (pool.backlog > 0) await this.#writeNext(pool, room);
      // The count was a forecast.
      if (this.#totalFiles > this.#summary.files) {
        this.#totalFiles = this.#summary.files;
        this.#reportProgress();
      }
    } finally {
      await pool.close();
    }
  }

  async #writeNext(pool: Pool<Item>, room: RoomCheck): Promise<void> {
    const { items, files } = await pool.take();
    const summary = this.#summary;
    for (let i = 0; i < items.length; i++) {
      const item = items[i];
      const file = files[i];
      const reference = isLarge(file)
        ? await this.#items.writeLarge(item, file)
        : this.#items.writeSmall(item, file as Prepared<SmallBody>);
      this.#immutables.add(item, file, reference);
      if (item.isTileJson) this.#writer.tileJsonBody = reference.bodyId;
      if (this.#pacer.due()) await this.#pacer.pause();
      const location = locationOf(item);
      if (location === null) continue;
      summary.files++;
      if (file.reused) summary.reusedFiles++;
      summary.sourceBytes += file.size;
      if (this.settings.debug) log("debug", `Archived ${quote(location)}: ${describe(file)}`);
    }
    this.#reportProgress();
    if (summary.sourceBytes >= this.#nextFlush) {
      this.#nextFlush = summary.sourceBytes + FLUSH_STEP;
      this.temporary.startFlushing();
    }
    await room.advance(summary.sourceBytes);
  }

  #reportProgress(): void {
    const { files, sourceBytes } = this.#summary;
    const totalFiles = Math.max(files, this.#totalFiles);
    this.settings.onProgress?.({ files, totalFiles, sourceBytes });
  }
}

function describe({ type, size, bodies }: Prepared): string {
  const stored = bodies.map((body) => `${CODINGS[body.coding]} ${sizeOfBody(body)}`);
  return `${type}, ${size} bytes, stored as ${stored.join(", ")}`;
}
