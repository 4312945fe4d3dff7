// The requests and bodies of one thread that wait for the disk. A refused read has been started
// already, so all that is left is to look now and then whether its first byte has come.

import { type AwaitedSource, disk } from "../cdb/disk.ts";
import { logSparingly } from "../log.ts";
import { type Answer, keep, NOT_YET } from "../site/answer.ts";
import { Method, type SiteRequest } from "../site/request.ts";
import type { Site } from "../site/site.ts";
import { countCached, isReadable } from "../system/cached_reads.ts";
import { Errno } from "../system/libc.ts";

/** Past this many waits the thread blocks instead, which holds the clients back. */
const MOST_WAITS = 4096;
/** A lookup begins anew after each wait. One that needs more than this finishes by blocking. */
const MOST_TRIES = 32;
/** Reads end roughly in order, so a round of looks stops after this many that have not. */
const LOOKS_IN_VAIN = 2;
/** The others are looked at each time that their age has doubled, from this on. */
const FIRST_LOOK_MS = 1;
/** A read that has failed looks like a slow one. After this long, another thread finds out. */
const SUSPICIOUS_MS = 50;
/** A pause is this share of the oldest wait, so a slow disk is asked seldom. */
const PAUSE_SHARE = 1 / 4;
const Pause = { SHORTEST_MS: 0.03, LONGEST_MS: 1 } as const;

/** What waits need of their engine. */
export interface WaitContext {
  readonly site: Site;
  readonly now: number;
  hold(before: number, after: number): boolean;
  waitFor(work: Promise<void>, then: () => void): unknown;
}

interface Wait {
  source: AwaitedSource;
  position: number;
  since: number;
  due: number;
  then(isRead: boolean): void;
}

/** Each way to wait must be called straight after a read was refused. The driver calls `look`. */
export class DiskWaits {
  /** How many have been handed to another thread. */
  suspicious = 0;
  readonly #context: WaitContext;
  /** The oldest first. */
  readonly #waits: Wait[] = [];

  constructor(context: WaitContext) {
    this.#context = context;
  }

  get isEmpty(): boolean {
    return this.#waits.length === 0;
  }

  get isFull(): boolean {
    return this.#waits.length + this.suspicious >= MOST_WAITS;
  }

  /** How long the driver may sleep before the next `look`. */
  pauseMs(): number {
    const age = this.#context.now - this.#waits[0].since;
    return Math.max(Pause.SHORTEST_MS, Math.min(Pause.LONGEST_MS, age * PAUSE_SHARE));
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

  /** Ends the waits whose bytes have come, and returns how many those are. */
  look(): number {
    const { now } = this.#context;
    const waits = this.#waits;
    const ended: Wait[] = [];
    let [kept, inVain] = [0, 0];
    for (const wait of waits) {
      if (inVain < LOOKS_IN_VAIN || now >= wait.due) {
        // Any error but this one shows again when the read is repeated.
        if (countCached(wait.source.descriptor, 1, wait.position) !== -Errno.EAGAIN) {
          ended.push(wait);
          continue;
        }
        inVain++;
        wait.due = now + Math.max(FIRST_LOOK_MS, now - wait.since);
        if (now - wait.since > SUSPICIOUS_MS) {
          this.#handOver(wait);
          continue;
        }
      }
      waits[kept++] = wait;
    }
    waits.length = kept;
    for (const wait of ended) end(wait, true);
    return ended.length;
  }

  /** Ends all waits as failures, which lets go of their archives. */
  close(): void {
    for (const wait of this.#waits.splice(0)) end(wait, false);
  }

  #add(then: Wait["then"]): void {
    const source = disk.absentSource!;
    const { now } = this.#context;
    disk.absentSource = null;
    source.retain();
    this.#waits.push({
      source,
      position: disk.absentAt,
      since: now,
      due: now + FIRST_LOOK_MS,
      then,
    });
  }

  #handOver(wait: Wait): void {
    const { source, position } = wait;
    this.suspicious++;
    let isRead = false;
    const reading = isReadable(source.descriptor, position).then((is) => void (isRead = is));
    this.#context.waitFor(reading.catch(() => {}), () => {
      this.suspicious--;
      if (!isRead) logSparingly("error", "Cannot read an archive", `at byte ${position}`);
      // What follows may need other bytes, and is outside the driver's batch.
      disk.refusesToWait = !this.isFull;
      end(wait, isRead);
      disk.refusesToWait = false;
    });
  }
}

function end({ source, then }: Wait, isRead: boolean): void {
  then(isRead);
  source.release();
}
