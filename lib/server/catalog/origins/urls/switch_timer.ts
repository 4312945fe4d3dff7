// When a replica switches to a release that it has downloaded: once all others must have it too,
// so that a page from one finds its scripts on any. Each works that out alone.

/** Each wait between two polls differs from the interval by up to this share. */
export const POLL_JITTER = 0.2;
/** The least time that the slowest replica gets for its download and check. */
const LEAST_DOWNLOAD_MS = 2000;
/** Uploads that keep coming put the switch off by at most so many of its usual waits. */
const MOST_WAITS = 3;

/** Calls back when the time has come. */
export class SwitchTimer {
  readonly #onDue: () => void;
  #timer: ReturnType<typeof setTimeout> | undefined;
  #waitingSince: number | undefined;

  constructor(onDue: () => void) {
    this.#onDue = onDue;
  }

  get isSet(): boolean {
    return this.#timer !== undefined;
  }

  /**
   * Sets the time anew, and gives the wait. The file had been at the origin for `ageMs` when its
   * download began, and that took `tookMs`.
   */
  set(intervalMs: number, ageMs: number, tookMs: number): number {
    const forDownload = Math.max((1 - POLL_JITTER) * intervalMs, LEAST_DOWNLOAD_MS, 2 * tookMs);
    const whole = (1 + POLL_JITTER) * intervalMs + forDownload;
    const now = performance.now();
    this.#waitingSince ??= now;
    const wait = Math.min(whole - ageMs - tookMs, this.#waitingSince + MOST_WAITS * whole - now);
    clearTimeout(this.#timer);
    this.#timer = setTimeout(() => {
      this.#timer = undefined;
      this.#onDue();
      // A longer timer would fire at once.
    }, Math.max(0, Math.min(wait, 2 ** 31 - 1)));
    return wait;
  }

  clear(): void {
    clearTimeout(this.#timer);
    this.#timer = this.#waitingSince = undefined;
  }
}
