// Keeping the stored copy of one URL up to date, and saying how that goes.

import { DamageError, quote, reasonOf } from "../../../../errors.ts";
import { log } from "../../../../log.ts";
import { TaskQueue } from "../../../task_queue.ts";
import type { CatalogInput } from "../../origin.ts";
import { Watchdog } from "../../../watchdog.ts";
import { saveArchive } from "./download.ts";
import type { Location } from "./location.ts";
import { requestIfChanged } from "./request.ts";
import { StaleAnswers } from "./stale_answers.ts";
import type { StoredCopy } from "./stored_copy.ts";
import { SwitchTimer } from "./switch_timer.ts";
import { afterNeedlessDownload, ageOfUpload, type Validators } from "./validators.ts";

/** What the followers of one server share. */
export interface FollowerContext {
  catalog: Pick<CatalogInput, "hint" | "announce">;
  limitBytes: number;
  /** How long the origin may stall. */
  stallMs: number;
  /** Undefined without `--watch`. */
  intervalMs: number | undefined;
  stopped: AbortSignal;
}

/** Why the origin is asked. */
export type Occasion = "start" | "poll" | "reload";
type Result = "downloaded" | "unchanged" | "stale";

/** A refused file is not downloaded again for this many polls, unless it changes. */
const POLLS_TO_SKIP = 20;
/** Two downloads that bring nothing new are normal: a recheck, and a repeated upload. */
const NEEDLESS_DOWNLOADS_TO_WARN = 3;

/** Follows one URL. It never touches the stored copy unless a download is new and whole. */
export class Follower {
  readonly counts = { downloaded: 0, unchanged: 0, stale: 0, failed: 0 };
  /** When the newest download was last known to be the origin's file, in seconds since 1970. */
  confirmedAt = 0;
  readonly #context: FollowerContext;
  readonly #turns = new TaskQueue();
  readonly #staleAnswers: StaleAnswers;
  readonly #switch = new SwitchTimer(() => this.#switchLate());
  #refused: { validators: Validators; error: DamageError; polls: number } | undefined;
  #lastFailure: string | undefined;
  /** The origin's `Date` when it last had our newest download. */
  #confirmedDate: number | undefined;
  #needlessDownloads = 0;
  #hasWarned = false;
  #mustRecheck: boolean;

  /** With `mustRecheck`, what is known of the copy was said of another URL. */
  constructor(
    readonly location: Location,
    readonly copy: StoredCopy,
    context: FollowerContext,
    mustRecheck = false,
  ) {
    this.#mustRecheck = mustRecheck;
    this.#context = context;
    this.#staleAnswers = new StaleAnswers(location.shown);
  }

  /**
   * Asks the origin, after any request under way, and resolves to the failure if there is one.
   * A poll logs a failure only once, and does not fetch a refused file again.
   */
  update(occasion: Occasion): Promise<string | undefined> {
    return this.#turns.add(async () => {
      if (occasion === "reload") this.#refused = undefined;
      try {
        try {
          this.#noteSuccess(await this.#download(occasion));
        } finally {
          if (this.copy.next && (occasion === "reload" || !this.#switch.isSet)) {
            await this.#promote();
          }
        }
      } catch (error) {
        return this.#noteFailure(error, occasion);
      }
    });
  }

  /** Resolves once no request is under way. Call it after `stopped` is aborted. */
  close(): Promise<void> {
    return this.#turns.add(async () => {
      this.#switch.clear();
      await this.copy.dropNext();
    });
  }

  async #download(occasion: Occasion): Promise<Result> {
    const { copy } = this;
    const { stopped, stallMs, intervalMs } = this.#context;
    await copy.look(stopped);
    if (this.#refused && this.#refused.polls++ >= POLLS_TO_SKIP) this.#refused = undefined;
    const held = this.#mustRecheck ? {} : (copy.next ?? copy.release)?.validators ?? {};
    const known = this.#refused?.validators ?? held;
    const rechecks = known.recheckAt && (occasion !== "poll" || Date.now() >= known.recheckAt);

    using watchdog = new Watchdog(stallMs);
    const signal = AbortSignal.any([stopped, watchdog.signal]);
    const { response, validators } = await requestIfChanged(
      this.location,
      rechecks ? {} : known,
      signal,
    );
    if (!response && this.#refused) throw this.#refused.error;
    const isAskedFor = occasion === "reload" || intervalMs === undefined;
    if (response && this.#staleAnswers.checkStale(validators, held, isAskedFor)) {
      await response.body?.cancel();
      return "stale";
    }
    this.#staleAnswers.noteGoodAnswer();
    // Within one second, even a date that is always now stays the same.
    if (!response && !validators.recheckAt) this.#needlessDownloads = 0;
    const result = response
      ? await this.#save(response, validators, watchdog, occasion)
      : "unchanged";
    this.#confirmedDate = validators.date;
    this.#mustRecheck = false;
    return result;
  }

  async #save(
    response: Response,
    validators: Validators,
    watchdog: Watchdog,
    occasion: Occasion,
  ): Promise<Result> {
    const { copy } = this;
    const { limitBytes, stopped } = this.#context;
    const started = performance.now();
    this.#refused = undefined;
    const save = (path: string) => saveArchive(response, path, limitBytes, watchdog);
    const same = await copy.receive(save, validators, stopped).catch(async (error) => {
      if (error instanceof DamageError) this.#refused = { validators, error, polls: 0 };
      await response.body?.cancel().catch(() => {});
      throw error;
    });
    if (!same) {
      this.#needlessDownloads = 0;
      this.#planSwitch(validators, occasion, performance.now() - started);
      return "downloaded";
    }
    if (copy.next && same !== copy.next) await this.#takeBackNext();
    await copy.revalidate(same, afterNeedlessDownload(same.validators, validators));
    if (occasion === "poll") this.#noteNeedlessDownload();
    return "unchanged";
  }

  /** Leaves the timer unset if the new download is to go into service at once. */
  #planSwitch(validators: Validators, occasion: Occasion, tookMs: number): void {
    const { copy } = this;
    const { intervalMs, catalog } = this.#context;
    const age = ageOfUpload(validators, this.#confirmedDate);
    // After a restart, the file may as well be days old.
    const mayWait = occasion === "poll" || (occasion === "start" && age !== undefined);
    const waits = intervalMs && mayWait && copy.release && copy.next!.gainsFromWaiting;
    const waitMs = waits ? this.#switch.set(intervalMs, age ?? 0, tookMs) : 0;
    if (waitMs <= 0) this.#switch.clear();
    else catalog.announce(copy.path, copy.nextPath);
    const plan = waitMs > 0
      ? `; its immutable files answer now, and its pages in ${Math.ceil(waitMs / 1000)} s`
      : "";
    const release = copy.next!.sha256.slice(0, 12);
    log("info", `Downloaded release ${release} from ${quote(this.location.shown)}${plan}`);
  }

  #switchLate(): void {
    this.#turns.add(async () => {
      const isDue = this.copy.next && !this.#switch.isSet && !this.#context.stopped.aborted;
      if (isDue) await this.#promote().catch((error) => this.#noteFailure(error, "poll"));
    });
  }

  async #promote(): Promise<void> {
    this.#switch.clear();
    await this.copy.promote();
    if (this.#context.intervalMs) this.#context.catalog.hint(this.copy.path);
  }

  /** The origin has gone back to the release in service. */
  async #takeBackNext(): Promise<void> {
    this.#switch.clear();
    this.#context.catalog.announce(this.copy.path, undefined);
    await this.copy.dropNext();
  }

  #noteNeedlessDownload(): void {
    if (++this.#needlessDownloads < NEEDLESS_DOWNLOADS_TO_WARN || this.#hasWarned) return;
    this.#hasWarned = true;
    log(
      "warning",
      `${
        quote(this.location.shown)
      } is downloaded whole at every poll, since the origin gives no ` +
        "ETag or Last-Modified that stays the same; have it send an ETag, or raise --watch-interval",
    );
  }

  #noteSuccess(result: Result): void {
    const { next, release } = this.copy;
    const [url, name] = [quote(this.location.shown), (next ?? release)?.sha256.slice(0, 12)];
    this.counts[result]++;
    if (result === "stale") return;
    if (result === "unchanged" && this.#lastFailure) log("info", `${url} is release ${name} again`);
    else if (result === "unchanged" && this.confirmedAt === 0) {
      log("info", `${url} is still the stored release ${name}`);
    }
    this.confirmedAt = Date.now() / 1000;
    this.#lastFailure = undefined;
  }

  #noteFailure(error: unknown, occasion: Occasion): string {
    const failure = `Cannot download ${quote(this.location.shown)}: ${causeOf(error)}`;
    // A start with nothing stored fails, and its caller says why.
    const isFatal = occasion === "start" && !this.copy.release;
    const isRepeat = occasion === "poll" && failure === this.#lastFailure;
    if (!isFatal && !isRepeat && !this.#context.stopped.aborted) {
      log("error", `${failure}; the last good archive stays in service`);
    }
    this.counts.failed++;
    return this.#lastFailure = failure;
  }
}

/** Deno gives the reason of a failed `fetch` as its cause, after the whole URL with its query. */
function causeOf(error: unknown): string {
  const { cause } = error as Error;
  if (!(error instanceof TypeError)) return reasonOf(error);
  const reason = reasonOf(cause ?? error)
    .replace(/^.*https?:\/\/\S* ?(\(\S*\): )?/is, "")
    .replace(/^(client error \(\w+\): )?((tcp connect|dns) error: )?/, "");
  const remedy = /UnknownIssuer/.test(reason) ? "; name a private CA's file in DENO_CERT" : "";
  return reason.charAt(0).toLowerCase() + reason.slice(1) + remedy;
}
