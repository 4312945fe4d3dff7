const FIRST_DELAY_MS = 50;
const LONGEST_DELAY_MS = 2000;
/** A worker that lived this long was not failing in a loop. */
const HEALTHY_MS = 5000;

/** After this many failed starts in a row, some seven seconds, more tries are unlikely to help. */
export const HOPELESS_STARTS = 8;

/** The pauses before a worker is started again: short at first, longer while it keeps failing. */
export class Backoff {
  #delay = 0;
  #lastStart = -Infinity;
  #cancel: (() => void) | undefined;

  /** Waits for the next try. */
  async pause(): Promise<void> {
    if (performance.now() - this.#lastStart > HEALTHY_MS) this.#delay = 0;
    this.#delay = Math.min(LONGEST_DELAY_MS, this.#delay * 2 || FIRST_DELAY_MS);
    await new Promise<void>((resolve) => {
      const timer = setTimeout(resolve, this.#delay);
      this.#cancel = () => {
        clearTimeout(timer);
        resolve();
      };
    });
    this.#lastStart = performance.now();
  }

  /** Ends the present pause. */
  skip(): void {
    this.#cancel?.();
  }
}
