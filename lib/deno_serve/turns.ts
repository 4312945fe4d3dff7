// Deno buffers about 300 KiB for each large body that a client does not read, and one HTTP/2
// connection can ask for 200. So beyond a few, a connection's bodies wait for their turn.

/** How many bodies of a connection may always be under way. */
const OWN_TURNS = 4;
/** How many further bodies may be under way among all the connections of a thread. */
const SHARED_TURNS = 128;

let sharedInUse = 0;

/** The turns of one connection's bodies. */
export class Turns {
  readonly #active = new Set<object>();
  readonly #waiting = new Map<object, () => void>();

  /** Resolves when `body` may be read, or has ended. */
  take(body: object): Promise<void> | undefined {
    if (this.#active.has(body) || this.#admit(body)) return undefined;
    return new Promise((resolve) => this.#waiting.set(body, resolve));
  }

  /** Ends the turn of `body`, or its wait. */
  end(body: object): void {
    this.#waiting.get(body)?.();
    this.#waiting.delete(body);
    if (!this.#active.delete(body)) return;
    if (this.#active.size >= OWN_TURNS) sharedInUse--;
    for (const [next, resume] of this.#waiting) {
      if (!this.#admit(next)) break;
      this.#waiting.delete(next);
      resume();
    }
  }

  #admit(body: object): boolean {
    if (this.#active.size >= OWN_TURNS) {
      if (sharedInUse === SHARED_TURNS) return false;
      sharedInUse++;
    }
    this.#active.add(body);
    return true;
  }
}
