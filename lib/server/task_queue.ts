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

/** Runs up to `size` tasks at a time. */
export class TaskPool {
  readonly #waiting: (() => void)[] = [];
  #free: number;

  constructor(size: number) {
    this.#free = size;
  }

  /** Resolves or rejects as the task does. */
  async add<Result>(task: () => Promise<Result>): Promise<Result> {
    if (this.#free > 0) this.#free--;
    else await new Promise<void>((begin) => this.#waiting.push(begin));
    try {
      return await task();
    } finally {
      const next = this.#waiting.shift();
      if (next) next();
      else this.#free++;
    }
  }

  /** The results, in the order of the items. After a failure no further task begins. */
  async map<Item, Result>(items: Item[], task: (item: Item) => Promise<Result>): Promise<Result[]> {
    let failure: Promise<Result> | undefined;
    const results = items.map((item) =>
      this.add(() => {
        const result = failure ?? task(item);
        return result.catch(() => failure ??= result);
      })
    );
    await Promise.allSettled(results);
    return await Promise.all(results);
  }
}
