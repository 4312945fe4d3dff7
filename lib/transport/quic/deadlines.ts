/** Something with a time at which it needs attention. */
export interface Timed {
  /** In milliseconds. */
  dueAt: number;
  /** Where it is in its `Deadlines`; -1 if it is in none. */
  heapPlace: number;
}

/** A binary heap, with the earliest on top. */
export class Deadlines<Item extends Timed> {
  readonly #heap: Item[] = [];

  get earliest(): Item | undefined {
    return this.#heap.length > 0 ? this.#heap[0] : undefined;
  }

  /** Adds an item, or moves it. */
  set(item: Item, dueAt: number): void {
    item.dueAt = dueAt;
    if (item.heapPlace < 0) item.heapPlace = this.#heap.push(item) - 1;
    this.#settle(item);
  }

  delete(item: Item): void {
    if (item.heapPlace < 0) return;
    const last = this.#heap.pop()!;
    if (last !== item) {
      last.heapPlace = item.heapPlace;
      this.#settle(last);
    }
    item.heapPlace = -1;
  }

  #settle(item: Item): void {
    const heap = this.#heap;
    let place = item.heapPlace;
    while (place > 0 && heap[place - 1 >> 1].dueAt > item.dueAt) {
      (heap[place] = heap[place - 1 >> 1]).heapPlace = place;
      place = place - 1 >> 1;
    }
    for (let child; (child = 2 * place + 1) < heap.length; place = child) {
      if (child + 1 < heap.length && heap[child + 1].dueAt < heap[child].dueAt) child++;
      if (heap[child].dueAt >= item.dueAt) break;
      (heap[place] = heap[child]).heapPlace = place;
    }
    (heap[place] = item).heapPlace = place;
  }
}
