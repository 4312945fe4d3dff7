// Checking passwords, for all sites of a thread. A check is slow on purpose, so it runs elsewhere,
// one at a time, and its outcome is remembered. Visitors take turns, and wrong guesses cause rests.

import { hashOfLogin, type Lock } from "../../archive/locks.ts";
import { BoundedCache } from "../../bounded_cache.ts";
import { visitorOf } from "../../ip_address.ts";

/** `BUSY` says that too many checks wait already. */
export type Verdict = "RIGHT" | "WRONG" | "BUSY";

const REMEMBERED = 4096;
/** How many different guesses may wait. A page's many requests with one password count once. */
const MostGuesses = { OF_VISITOR: 4, IN_ALL: 64 } as const;
/** How many requests may wait for the check of their password. */
const MostRequests = { OF_GUESS: 256, IN_ALL: 2048 } as const;
/** A wrong guess is followed by a rest of so many times its cost. */
const REST_FACTOR = 9;
/** A refusal that came at once would only bring the next guess sooner. */
const REFUSAL_PAUSE_MS = 200;

interface Guess {
  key: string;
  login: Uint8Array;
  lock: Lock;
  requests: number;
  outcome: PromiseWithResolvers<void>;
}

class PasswordChecks {
  /** How many requests wait for a check. */
  waiting = 0;
  /** How many wait to be refused. */
  pausing = 0;
  #pause: Promise<void> | null = null;
  // Apart, so that guesses cannot push out what is right.
  readonly #right = new BoundedCache<string, true>(REMEMBERED);
  readonly #wrong = new BoundedCache<string, true>(REMEMBERED);
  /** A digest of each lock, which may hold thousands of hashes. */
  readonly #lockNames = new WeakMap<Lock, string>();
  readonly #guesses = new Map<string, Guess>();
  /** By visitor, in the order of their turns. */
  readonly #queues = new Map<string, Guess[]>();
  #restEnds = 0;

  /** A promise says to ask again once it has settled. `addressOf` is asked only for a new guess. */
  judge(login: Uint8Array, lock: Lock, addressOf: () => string): Verdict | Promise<void> {
    // A hash, so that no password stays in memory, and a lookup's time tells nothing.
    const { createHash } = process.getBuiltinModule("node:crypto");
    let name = this.#lockNames.get(lock);
    if (name === undefined) {
      name = createHash("sha256").update(lock.salt + lock.hashes).digest("base64");
      this.#lockNames.set(lock, name);
    }
    const key = createHash("sha256").update(name).update(login).digest("base64");
    if (this.#right.get(key)) return "RIGHT";
    if (this.#wrong.get(key)) return "WRONG";
    if (this.waiting >= MostRequests.IN_ALL) return "BUSY";
    const guess = this.#guesses.get(key) ?? this.#enqueue(key, login, lock, visitorOf(addressOf()));
    if (!guess || guess.requests >= MostRequests.OF_GUESS) return "BUSY";
    guess.requests++;
    this.waiting++;
    return guess.outcome.promise;
  }

  /** What a request waits for before it hears of `BUSY`. Null if too many do. */
  pause(): Promise<void> | null {
    if (this.pausing >= MostRequests.IN_ALL) return null;
    this.pausing++;
    return this.#pause ??= new Promise((resolve) => setTimeout(resolve, REFUSAL_PAUSE_MS)).then(
      () => {
        this.pausing = 0;
        this.#pause = null;
      },
    );
  }

  #enqueue(key: string, login: Uint8Array, lock: Lock, visitor: string): Guess | null {
    const queue = this.#queues.get(visitor) ?? [];
    if (queue.length >= MostGuesses.OF_VISITOR || this.#guesses.size >= MostGuesses.IN_ALL) {
      return null;
    }
    const guess = { key, login, lock, requests: 0, outcome: Promise.withResolvers<void>() };
    this.#guesses.set(key, guess);
    queue.push(guess);
    this.#queues.set(visitor, queue);
    if (this.#guesses.size === 1) this.#work();
    return guess;
  }

  async #work(): Promise<void> {
    // A map's iterator also reaches what is added meanwhile.
    for (const [visitor, queue] of this.#queues) {
      const [guess] = queue;
      const failure = await this.#check(guess).then(() => null, (error: Error) => error);
      queue.shift();
      this.#queues.delete(visitor);
      if (queue.length > 0) this.#queues.set(visitor, queue);
      this.#guesses.delete(guess.key);
      this.waiting -= guess.requests;
      if (failure) guess.outcome.reject(failure);
      else guess.outcome.resolve();
    }
  }

  async #check({ key, login, lock }: Guess): Promise<void> {
    const rest = this.#restEnds - performance.now();
    if (rest > 0) await new Promise((resolve) => setTimeout(resolve, rest));
    const start = performance.now();
    // The salt is secret, so the time of this comparison tells a client nothing.
    const isRight = lock.hashes.includes(await hashOfLogin(login, lock.salt));
    (isRight ? this.#right : this.#wrong).set(key, true);
    if (!isRight) this.#restEnds = performance.now() + REST_FACTOR * (performance.now() - start);
  }
}

/** The password checks of this thread. */
export const passwordChecks = new PasswordChecks();
