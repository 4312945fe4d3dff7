// Values that stay open for as long as anyone uses them.

interface Entry<Key, Value> {
  key: Key;
  value: Value;
  users: number;
}

/** A user is any object. It counts once for each key, however often it acquires that key. */
export class UsagePool<Key, Value> {
  readonly #close: (value: Value) => void;
  readonly #byKey = new Map<Key, Entry<Key, Value>>();
  readonly #byUser = new Map<object, Set<Entry<Key, Value>>>();

  /** `close` is called for a value when its last user has released it. */
  constructor(close: (value: Value) => void) {
    this.#close = close;
  }

  get size(): number {
    return this.#byKey.size;
  }

  /** The value of `key`, if it has a user. */
  get(key: Key): Value | undefined {
    return this.#byKey.get(key)?.value;
  }

  /** The value of `key`, which `open` makes for its first user. If that throws, nothing is held. */
  acquire(user: object, key: Key, open: () => Value): Value {
    const entry = this.#byKey.get(key) ?? { key, value: open(), users: 0 };
    const held = this.#byUser.get(user) ?? new Set();
    if (!held.has(entry)) entry.users++;
    this.#byKey.set(key, entry);
    this.#byUser.set(user, held.add(entry));
    return entry.value;
  }

  /** Ends a user's hold on one key, or on all of its keys. */
  release(user: object, key?: Key): void {
    const held = this.#byUser.get(user);
    if (!held) return;
    for (const entry of key === undefined ? held : [this.#byKey.get(key)]) {
      if (!entry || !held.delete(entry) || --entry.users > 0) continue;
      this.#byKey.delete(entry.key);
      this.#close(entry.value);
    }
    if (held.size === 0) this.#byUser.delete(user);
  }
}
