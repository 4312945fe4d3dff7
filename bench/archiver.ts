// The archiver against tar and gzip: real processes, in turns, by their medians.

import { formatSize } from "../lib/units.ts";
import { writeFully } from "../lib/cdb/writer.ts";
import { execute, KAWIPIKO, markdownTable, median, sleep } from "./processes.ts";
import { PYTHON_DOCS, writePages } from "./sites.ts";

/** How to run the archiver's benchmark. */
export interface ArchiverBenchOptions {
  /** Needs about 3 GiB, or 9 with `million`. What is made in it is removed again. */
  workFolder: string;
  rounds: number;
  /** Also archives a million files. */
  million: boolean;
}

type Row = [task: string, ours: string, reference: string, ratio: string];
/** Does one run, and gives its seconds. */
type Trial = () => Promise<number>;

const MEMORY_POLL_MS = 20;
/** Just after a file is written, the archiver reads it more carefully and caches no fingerprint. */
const SETTLING_MS = 3000;

/** A Markdown table of the archiver's speed and memory. Needs Linux, tar, gzip and python3.11-doc. */
export async function benchmarkArchiver(options: ArchiverBenchOptions): Promise<string> {
  Deno.mkdirSync(options.workFolder, { recursive: true });
  const folder = Deno.makeTempDirSync({ dir: options.workFolder, prefix: "archiver-" });
  try {
    const bench = new Bench(folder, options.rounds);
    const rows = [
      ...await bench.documentation(),
      ...await bench.smallFiles(options.million),
      await bench.largeFile(),
    ];
    return markdownTable(["task", "archiver", "compared with", "ratio"], rows);
  } finally {
    Deno.removeSync(folder, { recursive: true });
  }
}

class Bench {
  readonly #output: string;
  readonly #text = Deno.readFileSync(`${PYTHON_DOCS}/library/os.html`);

  constructor(readonly folder: string, readonly rounds: number) {
    this.#output = `${folder}/output`;
  }

  async documentation(): Promise<Row[]> {
    const docs = `${this.folder}/docs`;
    await execute(["cp", "-RL", PYTHON_DOCS, docs]);
    await sleep(SETTLING_MS);
    const [ours, pipeline] = await this.#inTurns([
      this.#trial(this.#archiver(docs, "--compress", "gzip")),
      this.#trial(["sh", "-c", 'tar c -C "$0" . | gzip -6 > "$1"', docs, this.#output]),
    ]);

    const cache = `${this.folder}/cache`;
    const brotli = this.#trial(this.#archiver(
      docs,
      ...["--compress", "brotli", "--compress-level", "-2"],
      ...["--compress-cache", cache, "--sources-cache", cache],
    ));
    // Once only: it takes about a minute.
    const first = await brotli();
    const [rebuild] = await this.#inTurns([() => {
      Deno.writeTextFileSync(`${docs}/library/json.html`, "<!-- changed -->\n", { append: true });
      return brotli();
    }]);
    return [
      compared("Python's documentation, gzip", ours, pipeline, "`tar c` and `gzip -6`"),
      compared("The same, brotli -2, one file changed", rebuild, first, "first run"),
    ];
  }

  async smallFiles(million: boolean): Promise<Row[]> {
    const small = await this.#smallSite(100_000);
    const [ours, tar] = await this.#inTurns([
      this.#trial(this.#archiver(small)),
      this.#trial(["tar", "cf", this.#output, "-C", small, "."]),
    ]);
    const rows = [compared("100,000 files of 0.2-4 KB", ours, tar, "`tar c`")];
    if (!million) return rows;
    const [many, few] = await this.#inTurns([
      this.#trial(this.#archiver(await this.#smallSite(1_000_000))),
      this.#trial(this.#archiver(small)),
    ]);
    return [...rows, compared("1,000,000 such files", many, few, "100,000 files")];
  }

  async largeFile(): Promise<Row> {
    const site = `${this.folder}/large`;
    Deno.mkdirSync(site);
    {
      using file = Deno.createSync(`${site}/large.html`);
      for (let left = 2 ** 30; left > 0; left -= this.#text.length) {
        writeFully(file, this.#text.subarray(0, left));
      }
    }
    const peak = await peakMemory(this.#archiver(site, "--preset", "web"));
    return ["Peak memory, a 1 GiB file, `--preset web`", formatSize(peak), "", ""];
  }

  async #smallSite(count: number): Promise<string> {
    const site = `${this.folder}/small-${count}`;
    writePages(site, count, ".html");
    await sleep(SETTLING_MS);
    return site;
  }

  #archiver(sources: string, ...flags: string[]): string[] {
    const args = ["archiver", "--sources", sources, "--archive", this.#output, ...flags];
    return [...KAWIPIKO, ...args];
  }

  /** No run pays for removing or flushing what the one before wrote. */
  #trial(command: string[]): Trial {
    return async () => {
      await execute(["rm", "-f", this.#output]);
      await execute(["sync", "-f", this.folder]);
      const start = performance.now();
      await execute(command);
      return (performance.now() - start) / 1000;
    };
  }

  /** The median of each trial. A first round warms the OS cache, and is not counted. */
  async #inTurns(trials: Trial[]): Promise<number[]> {
    const times = trials.map((): number[] => []);
    for (let round = 0; round <= this.rounds; round++) {
      for (const [i, trial] of trials.entries()) times[i].push(await trial());
    }
    return times.map((all) => median(all.slice(1)));
  }
}

function compared(task: string, ours: number, theirs: number, name: string): Row {
  const seconds = (value: number) => `${value.toFixed(2)} s`;
  return [task, seconds(ours), `${name}: ${seconds(theirs)}`, (ours / theirs).toFixed(2)];
}

/** The most resident memory that a command had, by the kernel's own high-water mark. */
export async function peakMemory(command: string[]): Promise<number> {
  let peak = 0;
  let timer;
  const poll = async (pid: number) => {
    const status = await Deno.readTextFile(`/proc/${pid}/status`).catch(() => "");
    peak = Math.max(peak, 1024 * Number(/VmHWM:\s*(\d+)/.exec(status)?.[1] ?? 0));
  };
  try {
    await execute(command, (pid) => timer = setInterval(() => poll(pid), MEMORY_POLL_MS));
  } finally {
    clearInterval(timer);
  }
  if (peak === 0) throw new Error("Cannot measure memory: there is no /proc");
  return peak;
}
