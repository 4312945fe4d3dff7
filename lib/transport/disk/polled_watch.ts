// Waits for the disk without io_uring, by polling: a non-blocking read tells whether a byte has come.

import { logSparingly } from "../../log.ts";
import type { Miss, MissedSource } from "../../storage/misses.ts";
import { countCached, fetchAhead, isReadable } from "../../system/cached_reads.ts";
import { Errno } from "../../system/libc.ts";

/** Reads end roughly in order, so a round of looks skips the rest once this many are unfinished. */
const LOOKS_IN_VAIN = 2;
/** A wait that a round skips is still looked at each time that its age has doubled, from this age on. */
const FIRST_LOOK_MS = 1;
/** A read that has failed looks like a slow one. After this long, another thread finds out. */
const SUSPICIOUS_MS = 50;
/** The kernel fetches no page ahead whose read has once failed. After a failure, this much is read at once. */
const RECOVERY_BYTES = 1 << 20;
/** A pause is this share of the oldest wait, so a slow disk is asked seldom. */
const PAUSE_SHARE = 1 / 4;
const Pause = { SHORTEST_MS: 0.03, LONGEST_MS: 1 } as const;

/** A wait for one byte. It holds its source open until it is ended, which happens once. */
export interface Wait {
  readonly miss: Miss;
  end(isRead: boolean): void;
}

/** A way to start reads, and to hear of their end. */
export interface DiskWatch {
  /** Ends the wait once its byte is in memory or has failed. */
  add(wait: Wait): void;
  /** Ends its waits as failures. */
  close(): void;
}

/** What polling needs of its engine. */
export interface PollContext {
  readonly now: number;
  waitFor(work: Promise<void>, then: () => void): unknown;
}

/** Polls its waits, oldest first, whenever the driver calls `look`. */
export class PolledWatch implements DiskWatch {
  /** How many waits have been handed to another thread. */
  suspicious = 0;
  readonly #context: PollContext;
  /** The oldest first. */
  readonly #entries: { wait: Wait; since: number; due: number }[] = [];
  readonly #failedSources = new WeakSet<MissedSource>();
  /** Nobody looks at its bytes, so reads may share it. */
  #recoveryBuffer: Uint8Array<ArrayBuffer> | undefined;

  constructor(context: PollContext) {
    this.#context = context;
  }

  get isEmpty(): boolean {
    return this.#entries.length === 0;
  }

  add(wait: Wait): void {
    const { now } = this.#context;
    const { source, fetchStart, fetchEnd } = wait.miss;
    fetchAhead(source.descriptor, fetchStart, fetchEnd);
    this.#entries.push({ wait, since: now, due: now + FIRST_LOOK_MS });
  }

  /** How long the driver may sleep before the next `look`. */
  pauseMs(): number {
    const age = this.#context.now - this.#entries[0].since;
    return Math.max(Pause.SHORTEST_MS, Math.min(Pause.LONGEST_MS, age * PAUSE_SHARE));
  }

  /** Ends the waits whose bytes have come, and returns how many those are. */
  look(): number {
    const { now } = this.#context;
    const entries = this.#entries;
    const ended: Wait[] = [];
    let [kept, inVain] = [0, 0];
    for (const entry of entries) {
      const { wait, since } = entry;
      if (inVain < LOOKS_IN_VAIN || now >= entry.due) {
        // Any error but this one shows again when the read is repeated.
        if (countCached(wait.miss.source.descriptor, 1, wait.miss.position) !== -Errno.EAGAIN) {
          ended.push(wait);
          continue;
        }
        inVain++;
        entry.due = now + Math.max(FIRST_LOOK_MS, now - since);
        if (now - since > SUSPICIOUS_MS) {
          this.handOver(wait);
          continue;
        }
      }
      entries[kept++] = entry;
    }
    entries.length = kept;
    for (const wait of ended) wait.end(true);
    return ended.length;
  }

  /** Has another thread wait for the byte, and so find out whether it can be read at all. */
  handOver(wait: Wait): void {
    const { source, position } = wait.miss;
    this.suspicious++;
    let isRead = false;
    const into = this.#failedSources.has(source) ? this.#recoveryBuffer : undefined;
    const reading = isReadable(source.descriptor, position, into).then((is) => void (isRead = is));
    this.#context.waitFor(reading.catch(() => {}), () => {
      this.suspicious--;
      if (!isRead) {
        logSparingly("error", "Cannot read an archive", `at byte ${position}`);
        this.#failedSources.add(source);
        this.#recoveryBuffer ??= new Uint8Array(RECOVERY_BYTES);
      }
      wait.end(isRead);
    });
  }

  close(): void {
    for (const { wait } of this.#entries.splice(0)) wait.end(false);
  }
}
