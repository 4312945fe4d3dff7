import { setTimeout as sleep } from "node:timers/promises";
import { TaskQueue } from "./task_queue.ts";

/**
 * A task that strangers can ask for. Each gets a run that begins after it has asked, and those who ask
 * meanwhile share one. After `burst` runs, they come `pauseMs` apart.
 */
export class PacedTask<Result = void> {
  readonly #runs = new TaskQueue();
  #next: Promise<Result> | undefined;
  /** When the whole burst will be there again. */
  #restedAt = 0;

  constructor(
    readonly task: () => Promise<Result>,
    readonly pauseMs: number,
    readonly burst = 1,
  ) {}

  run(): Promise<Result> {
    return this.#next ??= this.#runs.add(async () => {
      const wait = this.#restedAt - (this.burst - 1) * this.pauseMs - performance.now();
      if (wait > 0) await sleep(wait);
      this.#restedAt = Math.max(this.#restedAt, performance.now()) + this.pauseMs;
      this.#next = undefined;
      return await this.task();
    });
  }
}

/** Waits for `step` for at most so long, and says whether it has ended. Its failure is not passed on. */
export async function endsWithin(
  milliseconds: number,
  step: Promise<unknown> | undefined,
): Promise<boolean> {
  const { promise, resolve } = Promise.withResolvers<boolean>();
  const timer = setTimeout(resolve, milliseconds, false);
  Promise.allSettled([step]).then(() => resolve(true));
  return await promise.finally(() => clearTimeout(timer));
}
