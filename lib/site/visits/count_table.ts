// Counts by the hash of a name, for all sites in one array. With 1,000 busy sites, a `Map` for each
// would cost a request several more misses of the processor's cache.

const SLOTS = 1 << 17;
/** Past this, a search for a free slot would take long. */
const MOST_USED = 0.75 * SLOTS;

/** A hash table with open addressing. A slot is a key and its count, and is free while that is 0. */
export class CountTable {
  readonly #words = new Int32Array(2 * SLOTS);
  used = 0;

  get isFull(): boolean {
    return this.used >= MOST_USED;
  }

  /** Adds one to a key's count. False if it has none. */
  increment(key: number): boolean {
    const at = this.#find(key);
    if (this.#words[at + 1] === 0) return false;
    this.#words[at + 1]++;
    return true;
  }

  /** Gives a new key the count 1. The table must not be full. */
  add(key: number): void {
    const at = this.#find(key);
    this.#words[at] = key;
    this.#words[at + 1] = 1;
    this.used++;
  }

  countOf(key: number): number {
    return this.#words[this.#find(key) + 1];
  }

  clear(): void {
    if (this.used > 0) this.#words.fill(0);
    this.used = 0;
  }

  #find(key: number): number {
    const words = this.#words;
    // Similar paths have neighbouring hashes, which the golden ratio spreads.
    let slot = Math.imul(key, 0x9e3779b1) >>> 15;
    while (words[2 * slot + 1] !== 0 && words[2 * slot] !== key) slot = (slot + 1) % SLOTS;
    return 2 * slot;
  }
}
