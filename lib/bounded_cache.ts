/** A map that forgets its oldest entries once their weights pass `capacity`. */
export class BoundedCache<Key, Value> {
  readonly #entries = new Map<Key, { value: Value; weight: number }>();
  #weight = 0;

  /** `onForget` hears of each value that leaves. */
  constructor(readonly capacity: number, readonly onForget?: (value: Value) => void) {}

  get(key: Key): Value | undefined {
    return this.#entries.get(key)?.value;
  }

  /** Stores `value`, and returns it. */
  set(key: Key, value: Value, weight = 1): Value {
    this.delete(key);
    this.#entries.set(key, { value, weight });
    this.#weight += weight;
    if (this.#weight <= this.capacity) return value;
    // In batches: V8 walks over deleted entries to find the oldest, until the map is rebuilt.
    for (const oldest of this.#entries.keys()) {
      this.delete(oldest);
      if (this.#weight <= this.capacity * 0.75) break;
    }
    return value;
  }

  delete(key: Key): void {
    const entry = this.#entries.get(key);
    if (!entry) return;
    this.#weight -= entry.weight;
    this.#entries.delete(key);
    this.onForget?.(entry.value);
  }
}
