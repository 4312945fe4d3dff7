// Spreads files over threads, and hands the results back in the order in which they were added.

import { startThread } from "../../program/launch.ts";
import { BuildError, LostContentError, type Warn } from "../failure.ts";
import { LimitError } from "../limits.ts";
import {
  type Order,
  type Prepared,
  type Report,
  type Source,
  type ThreadSettings,
  unpackBatch,
} from "./messages.ts";

/** Consecutive items, which wait, are with a thread, or are prepared. */
interface Run<Item> {
  items: Item[];
  sent: boolean;
  files: Prepared[] | null;
  /** What its prepared files take up, in memory and in spool files. */
  bytes: number;
  buffer?: ArrayBuffer;
}

interface Thread<Item> {
  worker: Worker;
  /** The runs that it was sent, oldest first. */
  runs: Run<Item>[];
  closed: PromiseWithResolvers<void>;
}

/** How a pool works. */
export interface PoolOptions {
  settings: ThreadSettings;
  /** The most threads to start. */
  jobs: number;
  warn: Warn;
  signal?: AbortSignal;
}

const MAX_RUN_LENGTH = 512;
/** How far the listing may get ahead of the writing: in items, and in the bytes of tiles. */
const MAX_BACKLOG = 4096;
const MAX_BACKLOG_BYTES = 16 << 20;
/** More than one, so that a thread has work while this one is busy writing. */
const RUNS_PER_THREAD = 3;
/** How far the threads may get ahead of a slow file. */
const MAX_HELD_BYTES = 24 << 20;
/** One thread copies bodies as fast as they can be written. In an update, more start only for other work. */
const WORK_PER_THREAD = 2 << 20;
/** After a failure, a thread that is deep in one file is not waited for any longer. */
const GRACE_MS = 500;

/** The errors whose kind matters to the build, by their names. */
const ERROR_KINDS: Partial<Record<string, typeof BuildError>> = {
  BuildError,
  LimitError,
  LostContentError,
};

const bytesIn = (source: Source) =>
  typeof source !== "string" && "bytes" in source ? source.bytes.length : 0;

/** The threads of one build. */
export class Pool<Item extends { source: Source; paths?: string[] }> {
  /** How many items have been added and not yet taken. */
  backlog = 0;
  readonly #options: PoolOptions;
  readonly #threads: Thread<Item>[] = [];
  readonly #runs: Run<Item>[] = [];
  /** Adapts to how many files a thread gets through in one batch. */
  #runLength = 4;
  #heldBytes = 0;
  #backlogBytes = 0;
  #workedBytes = 0;
  readonly #spares: ArrayBuffer[] = [];
  #lentBuffer: ArrayBuffer | undefined;
  #failure: Error | undefined;
  #closing = false;
  #wake = () => {};
  readonly #onAbort = () => this.#wake();

  constructor(options: PoolOptions) {
    this.#options = options;
    options.signal?.addEventListener("abort", this.#onAbort);
    // It starts up while the first folders are read.
    this.#startThread();
  }

  /** Whether some items should be taken before more are added. */
  get isFull(): boolean {
    return this.backlog > MAX_BACKLOG || this.#backlogBytes > MAX_BACKLOG_BYTES;
  }

  add(item: Item): void {
    this.backlog++;
    this.#backlogBytes += bytesIn(item.source);
    const last = this.#runs.at(-1);
    if (last && !last.sent && last.items.length < MAX_RUN_LENGTH) {
      last.items.push(item);
      return;
    }
    this.#dispatch();
    this.#runs.push({ items: [item], sent: false, files: null, bytes: 0 });
  }

  /** The next items, and what was made of each: valid until the next call. Needs a backlog. */
  async take(): Promise<{ items: Item[]; files: Prepared[] }> {
    if (this.#lentBuffer) {
      this.#spares.push(this.#lentBuffer);
    }
    for (;;) {
      this.#options.signal?.throwIfAborted();
      if (this.#failure) throw this.#failure;
      this.#dispatch();
      const { items, files, bytes, buffer } = this.#runs[0];
      if (files) {
        this.#runs.shift();
        this.#lentBuffer = buffer;
        this.#heldBytes -= bytes;
        this.backlog -= items.length;
        for (const { source } of items) this.#backlogBytes -= bytesIn(source);
        return { items, files };
      }
      await new Promise<void>((resolve) => this.#wake = resolve);
    }
  }

  /** Ends the threads, once they have closed their files. */
  async close(): Promise<void> {
    if (this.#closing) return;
    this.#closing = true;
    this.#options.signal?.removeEventListener("abort", this.#onAbort);
    await Promise.all(this.#threads.map(async ({ worker, runs, closed }) => {
      const { compressCache, sourcesCache, reuseFrom } = this.#options.settings;
      if (runs.length > 0 || compressCache || sourcesCache || reuseFrom) {
        const timer = this.backlog > 0 ? setTimeout(closed.resolve, GRACE_MS) : undefined;
        worker.postMessage({ kind: "close" } satisfies Order);
        await closed.promise;
        clearTimeout(timer);
      }
      worker.terminate();
    }));
  }

  /** Sends the earliest waiting items to the threads that have room. */
  #dispatch(): void {
    for (let thread, i = 0; i < this.#runs.length; i++) {
      const run = this.#runs[i];
      if (run.sent) continue;
      if (i > 0 && this.#heldBytes > MAX_HELD_BYTES) return;
      if (!(thread = this.#leastBusyThread())) return;
      this.#split(i, this.#runLength);
      run.sent = true;
      thread.runs.push(run);
      const sources = run.items.map((item) => item.source);
      const spare = this.#spares.pop();
      const paths = this.#options.settings.reuseFrom
        ? run.items.map((item) => item.paths?.[0])
        : undefined;
      const order: Order = { kind: "prepare", sources, paths, spare };
      thread.worker.postMessage(order, spare ? [spare] : []);
    }
  }

  /** Leaves a run `length` items; the rest wait behind it. */
  #split(index: number, length: number): void {
    const items = this.#runs[index].items.splice(length);
    if (items.length === 0) return;
    this.#runs.splice(index + 1, 0, { items, sent: false, files: null, bytes: 0 });
  }

  #leastBusyThread(): Thread<Item> | undefined {
    const best = this.#threads.reduce((a, b) => b.runs.length < a.runs.length ? b : a);
    const { jobs, settings: { notesOutcomes, reuseFrom } } = this.#options;
    const useful = notesOutcomes && reuseFrom ? this.#workedBytes / WORK_PER_THREAD : Infinity;
    if (best.runs.length > 0 && this.#threads.length < Math.min(jobs, useful)) {
      return this.#startThread();
    }
    return best.runs.length < RUNS_PER_THREAD ? best : undefined;
  }

  #startThread(): Thread<Item> {
    const worker = startThread("archive");
    const thread: Thread<Item> = { worker, runs: [], closed: Promise.withResolvers() };
    worker.onmessage = (event: MessageEvent<Report>) => this.#receive(thread, event.data);
    worker.onerror = (event) => {
      event.preventDefault();
      this.#failure ??= new Error(`a thread failed: ${event.message}`);
      thread.closed.resolve();
      this.#wake();
    };
    worker.postMessage({ kind: "start", settings: this.#options.settings } satisfies Order);
    this.#threads.push(thread);
    return thread;
  }

  #receive(thread: Thread<Item>, report: Report): void {
    if (report.kind === "warning") this.#options.warn(report.message);
    else if (report.kind === "closed") thread.closed.resolve();
    else if (report.kind === "failure") {
      this.#failure ??= new (ERROR_KINDS[report.errorName] ?? Error)(report.message);
      if (this.#closing) thread.closed.resolve();
    } else if (!this.#closing) {
      const run = thread.runs.shift()!;
      const files = run.files = unpackBatch(report.batch);
      this.#runLength = files.length < run.items.length
        ? Math.ceil((this.#runLength + files.length) / 4)
        : Math.min(MAX_RUN_LENGTH, Math.max(this.#runLength, Math.ceil(1.5 * files.length)));
      this.#split(this.#runs.indexOf(run), files.length);
      const spools = report.batch.large?.bodies.filter((body) => body.spooled) ?? [];
      run.buffer = report.batch.bytes.buffer;
      run.bytes = spools.reduce((sum, { file }) => sum + file.size, run.buffer.byteLength);
      this.#heldBytes += run.bytes;
      this.#workedBytes += report.batch.workedBytes;
      this.#dispatch();
    }
    this.#wake();
  }
}
