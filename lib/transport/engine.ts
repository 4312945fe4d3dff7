import { logSparingly } from "../log.ts";
import type { Observer } from "../site/answer.ts";
import { passwordChecks } from "../site/auth/password_checks.ts";
import type { Site } from "../site/site.ts";
import { DiskWaits } from "./disk/waits.ts";
import type { Timeouts } from "./timeouts.ts";

/** What the tuned engine needs. */
export interface EngineOptions {
  site: Site;
  timeouts: Timeouts;
  observer?: Observer;
}

/** The most that a session is asked to produce at once. */
export const SEND_SIZE = 64 * 1024;
/** Past this many held bytes on a thread, a connection that holds more than a fair share is cut. */
const HELD_BYTES_BUDGET = 64 << 20;
const FAIR_SHARE = 4096;

/** What the sessions of one driver share. */
export class Engine {
  readonly site: Site;
  readonly timeouts: Timeouts;
  readonly observer: Observer | null;
  readonly diskWaits: DiskWaits = new DiskWaits(this);
  /** Monotonic milliseconds, as of the last `tick`. */
  now = performance.now();
  /** The second of the Unix epoch, as of the last `tick`. */
  second = 0;
  /** How many promises the sessions wait for. While there are any, the event loop must run. */
  waiting = 0;
  /** The bytes that connections hold for clients that are slow to send or to read. */
  heldBytes = 0;

  constructor({ site, timeouts, observer }: EngineOptions) {
    this.site = site;
    this.timeouts = timeouts;
    this.observer = observer ?? null;
    this.tick();
  }

  /** Reads the clocks. A driver calls this once for each batch of events. */
  tick(): void {
    this.now = performance.now();
    this.second = Math.floor(Date.now() / 1000);
  }

  /**
   * How much to produce for one send. What a socket does not take must be held, so sends shrink as
   * slow readers add up, and no slow reader has to be cut.
   */
  sendSize(): number {
    if (this.isRoomy) return SEND_SIZE;
    return this.heldBytes < HELD_BYTES_BUDGET / 2 ? SEND_SIZE / 4 : FAIR_SHARE;
  }

  /** Whether connections hold so little that none needs to hold back. */
  get isRoomy(): boolean {
    return this.heldBytes < HELD_BYTES_BUDGET / 4;
  }

  /** Notes that a connection's held bytes have changed. False if it must be cut for that. */
  hold(before: number, after: number): boolean {
    this.heldBytes += after - before;
    if (after <= before || after <= FAIR_SHARE || this.heldBytes <= HELD_BYTES_BUDGET) return true;
    logSparingly("error", "Overloaded", "slow clients hold too much memory");
    return false;
  }

  /** Whether some wait is for work on this thread's event loop, and not for another thread. */
  get isHurried(): boolean {
    return this.waiting >
      passwordChecks.waiting + passwordChecks.pausing + this.diskWaits.polled.suspicious;
  }

  /** Calls `then` once `work`, which must not reject, has ended. */
  async waitFor(work: Promise<void>, then: () => void): Promise<void> {
    this.waiting++;
    await work;
    this.waiting--;
    then();
  }
}
