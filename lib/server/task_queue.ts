/** Runs tasks one at a time, in the order in which they were added. */
export class TaskQueue {
  #last: Promise<unknown> = Promise.resolve();
  #length = 0;

  /** Resolves or rejects as the task does. A failed task does not hold up the next. */
  add<Result>(task: () => Result | Promise<Result>): Promise<Result> {
    this.#length++;
    const result = this.#last.then(task).finally(() => this.#length--);
    this.#last = result.catch(() => {});
    return result;
  }

  /** How many tasks are running or waiting. */
  get length(): number {
    return this.#length;
  }

  /** Whether no task is running or waiting. */
  get idle(): boolean {
    return this.#length === 0;
  }

  /** Resolves when the tasks added so far have ended. */
  async drained(): Promise<void> {
    await this.#last;
  }
}
