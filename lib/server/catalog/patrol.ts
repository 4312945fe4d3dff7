// Which archives to look at next. A hint brings one forward, but nothing rests on hints: every
// archive is looked at in its turn, so no change is missed for good.

/** How many files are looked at in a turn. At five turns a second, that costs about 1% of a core. */
export const LOOKS_PER_TURN = 200;
/** With more, a round takes over a second anyway, and so may as well cost less. */
const MANY = 1000;
const LOOKS_AMONG_MANY = 80;

/** Goes round a set that may change meanwhile. */
export class Patrol<Item> {
  readonly #all = new Set<Item>();
  /** The items that may have changed. They come before the backlog, which waits since the start. */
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

  /** Brings an item's turn forward, but behind all hinted items. */
  defer(item: Item): void {
    this.#backlog.add(item);
  }

  /** Takes the items whose turn has come. */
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

  /** Takes up to `count` of the hinted and deferred items. */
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
