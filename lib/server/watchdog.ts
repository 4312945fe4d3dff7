/** An origin that sends less than this in the watchdog's time has stalled, even if it drips. */
const LEAST_PROGRESS = 16 * 1024;

/** Aborts its signal when a request stops making progress. */
export class Watchdog implements Disposable {
  readonly #abort = new AbortController();
  readonly signal = this.#abort.signal;
  #timer: ReturnType<typeof setTimeout> | undefined;
  #bytes = 0;

  constructor(readonly patienceMs: number) {
    this.#rearm();
  }

  /** Notes that this many bytes have arrived. */
  progress(bytes: number): void {
    this.#bytes += bytes;
    if (this.#bytes >= LEAST_PROGRESS) this.#rearm();
  }

  #rearm(): void {
    this.#bytes = 0;
    clearTimeout(this.#timer);
    this.#timer = setTimeout(
      () => this.#abort.abort(new Error(`the origin stalled for ${this.patienceMs / 1000}s`)),
      this.patienceMs,
    );
  }

  [Symbol.dispose](): void {
    clearTimeout(this.#timer);
  }
}
