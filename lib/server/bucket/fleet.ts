// A server's membership of a fleet: it follows the bucket, and keeps what it needs to do without it.

import { createHash } from "node:crypto";
import { setTimeout as sleep } from "node:timers/promises";
import { cannot, reasonOf } from "../../errors.ts";
import { log, logSparingly } from "../../log.ts";
import type { BucketConfig } from "../config.ts";
import { endsWithin, PacedTask } from "../paced_task.ts";
import { StateFolder } from "../state_folder.ts";
import { Bucket, BucketError } from "./client.ts";
import { Copies } from "./copies.ts";
import { checkPrivacy, checkWriting, UnfitBucket } from "./fitness.ts";
import { Journal, Unconfirmed } from "./journal.ts";
import { JOURNAL, numberedKey } from "./layout.ts";
import { Replica } from "./replica.ts";
import { type BucketRelease, type ReleaseFiles, siteIn, SITES } from "./site_rows.ts";
import { sweepIfDue } from "./sweeper.ts";
import { StoreTrouble, type Table, type Write } from "./table.ts";

/** How long a start waits for the bucket before it serves what is stored. */
const START_WAIT_MS = 3000;
/** Beside the polls, visitors can cause a few looks at once, and then two a second. */
const VISITORS_LOOKS = { pauseMs: 500, burst: 10 };
const CLIENTS_LOOKS = { pauseMs: 50, burst: 20 };
const SWEEP_CHECK_MS = 60_000;
/** How long a stop waits for deletions and snapshots under way. */
const FAREWELL_MS = 2000;

/** What a request gets that needs the bucket while that is down. The log has the cause. */
const unreachable = () => new StoreTrouble(503, "The server cannot reach its bucket");

/** One server's view of the bucket. */
export class Fleet {
  readonly bucket: Bucket;
  readonly journal: Journal;
  readonly table: Table;
  /** Set by `join`. */
  copies!: Copies;
  /** False too until the bucket has answered. */
  canWrite = false;
  /** When it last had every change, in milliseconds of the Unix epoch. */
  confirmedAt = 0;
  /** Called after each poll that has worked. */
  onPoll: () => void = () => {};
  readonly #folder: StateFolder;
  readonly #replica: Replica;
  readonly #stopping = new AbortController();
  readonly #forVisitors = new PacedTask(
    () => this.#look(),
    VISITORS_LOOKS.pauseMs,
    VISITORS_LOOKS.burst,
  );
  readonly #forClients = new PacedTask(
    () => this.#look(),
    CLIENTS_LOOKS.pauseMs,
    CLIENTS_LOOKS.burst,
  );
  #isFit = false;
  /** Why the last look has failed. */
  #trouble: string | undefined = "it has not answered yet";

  constructor(readonly config: BucketConfig, stateDir: string | undefined) {
    this.bucket = new Bucket(config.url, this.#stopping.signal);
    this.journal = new Journal(this.bucket, (...change) => this.commit(...change));
    this.table = this.journal.table;
    const place = createHash("sha256").update(this.bucket.address).digest("hex").slice(0, 16);
    this.#folder = StateFolder.open(stateDir, `buckets/${place}`);
    this.#replica = new Replica(this.#folder, this.journal);
  }

  get isDown(): boolean {
    return this.#trouble !== undefined;
  }

  /** The folder on this server's disk. */
  get path(): string {
    return this.#folder.path;
  }

  /** Fills the table. Throws if the bucket is unfit, or does not answer and nothing is stored. */
  async join(): Promise<void> {
    const first = this.#catchUp();
    const isPrompt = await endsWithin(START_WAIT_MS, first);
    const failure = isPrompt
      ? await first.then(() => undefined, (error) => error)
      : new Error("it is slow to answer");
    const stored = failure && !(failure instanceof UnfitBucket)
      ? await this.#replica.load()
      : undefined;
    if (stored) {
      this.journal.restore(stored);
      if (this.isDown) this.#noteTrouble(failure);
    } else {
      await first.catch((error) =>
        Promise.reject(cannot(`use ${this.bucket.name} (--sites)`, error))
      );
    }
    this.#keepCopies();
  }

  /** Polls and sweeps, until `stop`. */
  start(): void {
    // The waits vary, so that servers drift apart.
    this.#repeat(
      () => this.config.intervalMs * (1 - Math.random() / 10),
      () => this.#look().then(this.onPoll, () => {}),
    );
    this.#repeat(() => SWEEP_CHECK_MS * (0.5 + Math.random()), async () => {
      if (!this.canWrite || this.isDown) return;
      await sweepIfDue(this.journal).catch((error) => {
        if (!this.#stopping.signal.aborted) {
          log("warning", `Cannot sweep ${this.bucket.name}: ${reasonOf(error)}`);
        }
      });
    });
  }

  /** Brings the table up to date for one who holds a token. Throws if the bucket does not answer. */
  catchUp(): Promise<void> {
    return this.#forClients.run();
  }

  /** Brings the table up to date for a visitor, unless the bucket is down. Never rejects. */
  async catchUpForVisitor(): Promise<void> {
    // A pause all the same, or a flood of requests would become one of messages.
    if (this.isDown) await sleep(VISITORS_LOOKS.pauseMs / 2);
    else await this.#forVisitors.run().catch(() => {});
  }

  /** See `Commit`. Throws a `StoreTrouble`. */
  commit(basis: string, writes: Write[]): Promise<boolean> {
    return this.attempt(() => {
      if (!this.canWrite) throw new StoreTrouble(503, "The server cannot write to its bucket");
      return this.journal.commit(basis, writes);
    });
  }

  /** Holds a release's copy. Only one that must be fetched first needs the bucket. */
  async holdCopy(files: ReleaseFiles): Promise<Disposable> {
    const { copies } = this;
    return copies.has(files) ? copies.hold(files) : await this.attempt(() => copies.fetch(files));
  }

  /** Runs what needs the bucket, unless that is known to be down. Logs a failure, and throws a `StoreTrouble`. */
  async attempt<Result>(task: () => Promise<Result>): Promise<Result> {
    if (this.isDown) throw unreachable();
    try {
      return await task();
    } catch (error) {
      const isOfBucket = error instanceof Unconfirmed || error instanceof BucketError;
      if (!isOfBucket) throw error;
      const reason = error instanceof Unconfirmed ? error.reason : reasonOf(error);
      if (!this.#stopping.signal.aborted) {
        logSparingly("error", `A request to ${this.bucket.name} has failed`, reason);
      }
      throw error instanceof Unconfirmed ? error : unreachable();
    }
  }

  /** Ends all requests. */
  async stop(): Promise<void> {
    await endsWithin(FAREWELL_MS, this.journal.drained());
    this.#stopping.abort();
    await this.#replica.drained();
  }

  /** Makes the cache, and has it follow the releases that are discarded. */
  #keepCopies(): void {
    const releasesOf = (host: string) => siteIn(this.table, host)?.releases ?? [];
    const known = new Map<string, BucketRelease[]>(
      this.table.names(SITES).map((host) => [host, releasesOf(host)]),
    );
    const wanted = [...known.values()].flat().map(({ files }) => files);
    Deno.mkdirSync(this.#folder.pathOf("copies"), { recursive: true });
    this.copies = new Copies(
      this.#folder.pathOf("copies"),
      this.bucket,
      wanted,
      this.config.cacheBytes,
    );
    this.table.watchSection(SITES, (host) => {
      const kept = new Set(releasesOf(host).map(({ files }) => files.archive.key));
      for (const { files } of known.get(host) ?? []) {
        if (!kept.has(files.archive.key)) this.copies.discard(files);
      }
      if (kept.size > 0) known.set(host, releasesOf(host));
      else known.delete(host);
    });
  }

  async #look(): Promise<void> {
    const wasDown = this.isDown;
    try {
      await this.#catchUp();
    } catch (error) {
      this.#noteTrouble(error);
      throw unreachable();
    }
    if (wasDown) log("info", `${this.bucket.name} answers again`);
  }

  async #catchUp(): Promise<void> {
    const { bucket, journal, table } = this;
    const canWrite = this.#isFit ? this.canWrite : await checkWriting(bucket, this.config.writing);
    await journal.catchUp();
    if (!this.#isFit) await checkPrivacy(bucket, table, [numberedKey(JOURNAL, journal.number)]);
    [this.#isFit, this.canWrite, this.#trouble, this.confirmedAt] = [
      true,
      canWrite,
      undefined,
      Date.now(),
    ];
  }

  #noteTrouble(error: unknown): void {
    const trouble = reasonOf(error);
    if (trouble !== this.#trouble && !this.#stopping.signal.aborted) {
      log("error", `Cannot follow ${this.bucket.name}: ${trouble}; the sites stay as they are`);
    }
    this.#trouble = trouble;
  }

  async #repeat(pauseMs: () => number, step: () => Promise<void>): Promise<void> {
    const { signal } = this.#stopping;
    // A longer timer would fire at once.
    while (await sleep(Math.min(pauseMs(), 2 ** 31 - 1), true, { signal }).catch(() => false)) {
      await step();
    }
  }
}
