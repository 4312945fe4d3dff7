// The requests and bodies of one thread that wait for the disk.

import { disk } from "../cdb/disk.ts";
import { NEAR_BEFORE } from "../cdb/read_ahead.ts";
import { type Answer, keep, NOT_YET } from "../site/answer.ts";
import { Method, type SiteRequest } from "../site/request.ts";
import type { Site } from "../site/site.ts";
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

/** Each way to wait must be called straight after a read was refused. */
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
    disk.absentSource!.fetchBody(position, end);
    this.#add(then);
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
      return disk.patiently(() => site.answer(request));
    };
    const retry = (isRead: boolean): void => {
      const answer = decide(isRead);
      if (answer === NOT_YET) return this.#add(retry);
      context.hold(request.bytes.length, 0);
      then(keep(answer));
    };
    if (fits) this.#add(retry);
    else retry(false);
  }

  /** Ends all waits as failures, which lets go of their archives. */
  close(): void {
    this.watch.close();
    this.polled.close();
  }

  #add(then: (isRead: boolean) => void): void {
    const { absentAt: position, unfetched } = disk;
    const source = disk.absentSource!;
    disk.absentSource = null;
    source.retain();
    this.#count++;
    const fetchStart = unfetched > 0 ? Math.max(0, position - NEAR_BEFORE) : position;
    const end = (isRead: boolean) => {
      const { refusesToWait } = disk;
      this.#count--;
      // What follows may need other bytes, and may be outside the driver's batch.
      disk.refusesToWait = !this.isFull;
      disk.arrivedAt = position;
      then(isRead);
      disk.arrivedAt = -1;
      disk.refusesToWait = refusesToWait;
      source.release();
    };
    this.watch.add({ source, position, fetchStart, fetchEnd: position + unfetched, end });
  }
}
