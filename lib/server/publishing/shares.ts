// Dividing what is scarce among tokens, so that none can keep the others out.

import type { Caller } from "./caller.ts";
import type { Share } from "./limits.ts";
import { notNow } from "./refusal.ts";

/** Counts what each token holds of something. Disposing of a place gives it back. */
export class Places {
  readonly #held = new Map<string, number>();
  #total = 0;

  /** `things` is what a refusal calls them. */
  constructor(readonly share: Share, readonly things: string) {}

  hasRoomFor(token: string): boolean {
    return this.#total < this.share.inAll && (this.#held.get(token) ?? 0) < this.share.ofToken;
  }

  /** Throws a `Refusal` if there is no room. A token's first place is never refused. */
  take(token: string): Disposable {
    const { ofToken, inAll } = this.share;
    if (this.#held.has(token) && !this.hasRoomFor(token)) {
      throw notNow(
        this.#held.get(token)! >= ofToken
          ? `This token has ${ofToken} ${this.things} under way, which is its limit`
          : `The server has ${inAll} ${this.things} under way, which is its limit`,
      );
    }
    this.#count(token, 1);
    const place = new DisposableStack();
    place.defer(() => this.#count(token, -1));
    return place;
  }

  #count(token: string, change: number): void {
    const held = (this.#held.get(token) ?? 0) + change;
    if (held > 0) this.#held.set(token, held);
    else this.#held.delete(token);
    this.#total += change;
  }
}

/** Places that are waited for. Tokens take turns, however many requests each has waiting. */
export class TokenTurns {
  readonly #places: Places;
  /** By token, in the order of their turns. */
  readonly #waiting = new Map<string, Set<(place: Disposable) => void>>();

  constructor(share: Share) {
    this.#places = new Places(share, "turns");
  }

  /** Resolves to a turn, which lasts until it is disposed of. Rejects if the caller's signal ends the wait. */
  async take({ token, signal }: Pick<Caller, "token" | "signal">): Promise<Disposable> {
    signal.throwIfAborted();
    const { promise, resolve, reject } = Promise.withResolvers<Disposable>();
    const waiters = this.#waiting.get(token) ?? new Set();
    this.#waiting.set(token, waiters.add(resolve));
    const leave = () => waiters.delete(resolve) && reject(signal.reason);
    signal.addEventListener("abort", leave);
    this.#admit();
    const turn = new DisposableStack();
    turn.defer(() => {
      this.#moveToBack(token);
      this.#admit();
    });
    turn.use(await promise.finally(() => signal.removeEventListener("abort", leave)));
    return turn;
  }

  #moveToBack(token: string): void {
    const waiters = this.#waiting.get(token);
    if (this.#waiting.delete(token)) this.#waiting.set(token, waiters!);
  }

  #admit(): void {
    for (const [token, waiters] of this.#waiting) {
      for (const begin of waiters) {
        if (!this.#places.hasRoomFor(token)) break;
        waiters.delete(begin);
        begin(this.#places.take(token));
      }
      if (waiters.size === 0) this.#waiting.delete(token);
    }
  }
}
