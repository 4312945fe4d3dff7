import { setImmediate } from "node:timers/promises";

const SLICE_MS = 20;
/** The clock is read only this often: it costs more than most steps. */
const STEPS_PER_READING = 32;

/** Lets a long loop give way to the event loop: `if (pacer.due()) await pacer.pause()`. */
export class Pacer {
  #steps = 0;
  #deadline = performance.now() + SLICE_MS;

  /** Each pause also waits for `giveWay`. */
  constructor(readonly signal?: AbortSignal, readonly giveWay?: () => Promise<void>) {}

  /** Counts a step, and tells whether it is time to pause. */
  due(): boolean {
    return ++this.#steps % STEPS_PER_READING === 0 && performance.now() > this.#deadline;
  }

  /** Yields `values`, and pauses between them whenever a pause is due. */
  async *paced<Value>(values: Iterable<Value>): AsyncGenerator<Value> {
    for (const value of values) {
      yield value;
      if (this.due()) await this.pause();
    }
  }

  /** Lets other work run. Throws if the signal was aborted. */
  async pause(): Promise<void> {
    await setImmediate();
    await this.giveWay?.();
    this.signal?.throwIfAborted();
    this.#deadline = performance.now() + SLICE_MS;
  }
}
