// `kawipiko archiver`: flags, signals, progress and the summary, around `buildArchive`.

import { buildArchive } from "../../archiver/build.ts";
import { ProgressDisplay } from "../../archiver/progress.ts";
import { describeBuild } from "../../archiver/summary.ts";
import { quote } from "../../errors.ts";
import { log } from "../../log.ts";
import { configureLogging } from "../logging.ts";
import { print } from "../output.ts";
import type { Flags } from "../parse_flags.ts";
import { type ARCHIVER_FLAGS, buildOptionsOf } from "./flags.ts";

/** The signals that stop a build, and the exit status that shells expect of each. */
const STOP_SIGNALS = [["SIGINT", 130], ["SIGTERM", 143]] as const;

/** Runs the archiver, and returns the exit status. */
export async function runArchiver(flags: Flags<typeof ARCHIVER_FLAGS>): Promise<number> {
  const display = new ProgressDisplay((text) => print(text, Deno.stderr), Deno.stderr.isTerminal());
  configureLogging(flags.debug ? "debug" : "info", (line) => display.writeLine(line));
  const options = buildOptionsOf(flags);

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
