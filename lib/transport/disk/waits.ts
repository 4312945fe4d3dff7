// The requests and bodies of one thread that wait for the disk.

import { type Answer, keep, NOT_YET } from "../../site/answer.ts";
import { Method, type SiteRequest } from "../../site/request.ts";
import type { Site } from "../../site/site.ts";
import { type Miss, retryAfter, takeMiss, withBlockingReads } from "../../storage/misses.ts";
import { type DiskWatch, type PollContext, PolledWatch } from "./polled_watch.ts";

/** Past this many waits the thread blocks instead, which holds the clients back. */
const MOST_WAITS = 4096;
/** A lookup begins anew after each wait. One that needs more than this finishes by blocking. */
const MOST_TRIES = 32;

/** What waits need of their engine. */
export interface WaitContext extends PollContext {
  readonly site: Site;
  hold(before: number, after: number): boolean;
}

/** Puts work aside until its bytes are in memory. Call a `for` method straight after catching `MISS`. */
export class DiskWaits {
  readonly polled: PolledWatch;
  /** Takes the new waits. A driver that has a better way than `polled` puts it here. */
  watch: DiskWatch;
  readonly #context: WaitContext;
  #count = 0;

  constructor(context: WaitContext) {
    this.#context = context;
    this.watch = this.polled = new PolledWatch(context);
  }

  get isEmpty(): boolean {
    return this.#count === 0;
  }

  get isFull(): boolean {
    return this.#count >= MOST_WAITS;
  }

  /** Waits for the body at `position`, which lasts until `end`. `then` hears false for a read error. */
  forBody(position: number, end: number, then: (isRead: boolean) => void): void {
    const miss = takeMiss();
    miss.source.prefetchBody(position, end);
    this.#add(miss, then);
  }

  /** Asks the site again until it has an answer, which is the receiver's as if it came by promise. */
  forAnswer(borrowed: SiteRequest, then: (answer: Answer | Promise<Answer>) => void): void {
    const context = this.#context;
    const { site } = context;
    const request = borrowed.clone();
    const isHead = request.method === Method.HEAD;
    const fits = context.hold(0, request.bytes.length);
    let tries = 0;
    const decide = (isRead: boolean) => {
      if (!fits || !isRead) return site.refusal(fits ? 500 : 503, isHead);
      if (++tries < MOST_TRIES) return site.answer(request);
      return withBlockingReads(() => site.answer(request));
    };
    const retry = (isRead: boolean): void => {
      const answer = decide(isRead);
      if (answer === NOT_YET) return this.#add(takeMiss(), retry);
      context.hold(request.bytes.length, 0);
      then(keep(answer));
    };
    if (fits) this.#add(takeMiss(), retry);
    else retry(false);
  }

  /** Ends all waits as failures, which lets go of their archives. */
  close(): void {
    this.watch.close();
    this.polled.close();
  }

  #add(miss: Miss, then: (isRead: boolean) => void): void {
    miss.source.retain();
    this.#count++;
    const end = (isRead: boolean) => {
      this.#count--;
      // The work may need other bytes, and may run outside the driver's batch.
      retryAfter(miss, this.isFull, () => then(isRead));
      miss.source.release();
    };
    this.watch.add({ miss, end });
  }
}
