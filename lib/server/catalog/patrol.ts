// Which archives to look at next. A hint brings one forward, but nothing rests on hints: every
// archive is looked at in its turn, so no change is missed for good.

/** So many in each turn cost about 1% of a core, at five turns a second. */
export const LOOKS_PER_TURN = 200;
/** With more, a round takes over a second anyway, and so may as well cost less. */
const MANY = 1000;
const LOOKS_AMONG_MANY = 80;

/** Goes round a set that may change meanwhile. */
export class Patrol<Item> {
  readonly #all = new Set<Item>();
  /** Those that may have changed, and then those that have waited since the start. */
  readonly #hinted = new Set<Item>();
  readonly #backlog = new Set<Item>();
  #round = this.#all.values();

  /** Whether any are waiting to be looked at out of turn. */
  get hasWaiting(): boolean {
    return this.#hinted.size + this.#backlog.size > 0;
  }

  add(item: Item): void {
    this.#all.add(item);
  }

  delete(item: Item): void {
    for (const set of [this.#all, this.#hinted, this.#backlog]) set.delete(item);
  }

  hint(item: Item): void {
    this.#hinted.add(item);
  }

  /** Like `hint`, but after all hints. */
  defer(item: Item): void {
    this.#backlog.add(item);
  }

  /** Those whose turn has come. */
  nextTurn(): Item[] {
    const items: Item[] = [];
    const { size } = this.#all;
    while (items.length < (size > MANY ? LOOKS_AMONG_MANY : Math.min(LOOKS_PER_TURN, size))) {
      const { value, done } = this.#round.next();
      if (done) this.#round = this.#all.values();
      else items.push(value);
    }
    return items;
  }

  /** Takes up to `count` of those that are waiting. */
  takeWaiting(count: number): Item[] {
    const items = new Set<Item>();
    for (const set of [this.#hinted, this.#backlog]) {
      for (const item of set) {
        if (items.size === count) break;
        set.delete(item);
        items.add(item);
      }
    }
    return [...items];
  }
}
