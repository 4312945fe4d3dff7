// The token behind a request, for as long as the request lasts.

import { Refusal } from "./refusal.ts";
import type { Grant } from "./tokens.ts";

const RECHECK_MS = 1000;

/** A token that was good when its request came. Dispose of it when the request ends. */
export class Caller implements Disposable {
  /** The token's id. */
  readonly token: string;
  /** Ends the request's waits and work, with a `Refusal`: at a revocation, or when the server stops. */
  readonly signal: AbortSignal;
  readonly #admit: () => Grant;
  readonly #watches = new DisposableStack();

  /** `admit` gives what the token allows, and throws unless the token is good at that moment. */
  constructor(admit: () => Grant, stopping: AbortSignal) {
    this.#admit = admit;
    this.token = admit().id;
    const ending = new AbortController();
    this.signal = ending.signal;
    const stop = () => ending.abort(stopping.reason);
    if (stopping.aborted) stop();
    stopping.addEventListener("abort", stop);
    this.#watches.defer(() => stopping.removeEventListener("abort", stop));
    const recheck = () => {
      try {
        admit();
      } catch (error) {
        // A tokens file that cannot be read for a moment revokes nothing.
        if (error instanceof Refusal && error.status < 500) ending.abort(error);
      }
    };
    this.#watches.adopt(setInterval(recheck, RECHECK_MS), clearInterval);
  }

  /** What the token allows now. Throws unless it is still good, so call it just before a change. */
  confirm(): Grant {
    return this.#admit();
  }

  [Symbol.dispose](): void {
    this.#watches.dispose();
  }
}
