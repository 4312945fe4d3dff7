// `kawipiko archiver`: flags, signals, progress and the summary, around `buildArchive`.

import { buildArchive, type BuildOptions } from "../archiver/build.ts";
import { MAX_JOBS, MAX_KEEP_DEPLOYS } from "../archiver/options.ts";
import { ProgressDisplay } from "../archiver/progress.ts";
import { describeBuild } from "../archiver/summary.ts";
import { quote } from "../errors.ts";
import { log } from "../log.ts";
import type { ARCHIVER_FLAGS } from "./flags/archiver.ts";
import { configureLogging } from "./logging.ts";
import { print } from "./output.ts";
import { type Flags, parseInteger } from "./parse_flags.ts";
import { siteShapeOf } from "./site_shape.ts";

/** The signals that stop a build, and the exit status that shells expect of each. */
const STOP_SIGNALS = [["SIGINT", 130], ["SIGTERM", 143]] as const;

/** Runs the archiver, and returns the exit status. */
export async function runArchiver(flags: Flags<typeof ARCHIVER_FLAGS>): Promise<number> {
  const display = new ProgressDisplay((text) => print(text, Deno.stderr), Deno.stderr.isTerminal());
  configureLogging(flags.debug ? "debug" : "info", (line) => display.writeLine(line));
  const options = optionsOf(flags);

  const stop = new AbortController();
  let stoppedStatus = 0;
  for (const [signal, status] of STOP_SIGNALS) {
    Deno.addSignalListener(signal, () => {
      if (stop.signal.aborted) Deno.exit(status);
      stoppedStatus = status;
      stop.abort();
    });
  }

  // Only for a folder does the total cost a pass of its own.
  const showsProgress = flags.progress ?? (display.terminal && !isFolder(options.sources));
  const started = performance.now();
  try {
    const summary = await buildArchive({
      ...options,
      signal: stop.signal,
      onProgress: showsProgress ? (progress) => display.update(progress) : undefined,
    });
    log("info", describeBuild(summary, { archive: options.archive }, performance.now() - started));
    return 0;
  } catch (error) {
    if (!stop.signal.aborted) throw error;
    log("info", `Stopped; ${quote(options.archive)} was not changed`);
    return stoppedStatus;
  } finally {
    display.clear();
  }
}

function isFolder(path: string): boolean {
  try {
    return Deno.statSync(path).isDirectory;
  } catch {
    return false;
  }
}

function optionsOf(flags: Flags<typeof ARCHIVER_FLAGS>): BuildOptions {
  const integer = (name: "jobs" | "compress-level" | "keep-deploys", min: number, max: number) =>
    flags[name] === undefined ? undefined : parseInteger(name, flags[name], min, max);
  return {
    sources: flags.sources ?? "",
    archive: flags.archive ?? "",
    // `buildArchive` checks it.
    preset: flags.preset as BuildOptions["preset"],
    compress: flags.compress,
    compressLevel: integer("compress-level", -2, 30),
    compressCache: flags["compress-cache"],
    sourcesCache: flags["sources-cache"],
    ...siteShapeOf(flags),
    immutable: flags.immutable,
    previous: flags.previous,
    keepDeploys: integer("keep-deploys", 0, MAX_KEEP_DEPLOYS),
    excludeIndex: flags["exclude-index"],
    excludeStrip: flags["exclude-strip"],
    excludeSlashRedirects: flags["exclude-slash-redirects"],
    excludeCache: flags["exclude-cache"],
    excludePathsIndex: flags["exclude-paths-index"],
    includeEtag: flags["include-etag"],
    includeFolderListing: flags["include-folder-listing"],
    jobs: integer("jobs", 1, MAX_JOBS),
    strict: flags.strict,
    debug: flags.debug,
  };
}
