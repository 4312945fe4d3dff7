// The token behind a request, for as long as the request lasts.

import { allowsHost } from "../../host_patterns.ts";
import type { PublishedRelease } from "../store/store.ts";
import { Refusal } from "./refusal.ts";
import type { Grant } from "./tokens.ts";

const RECHECK_MS = 1000;

/** What a request is about. */
export interface Intent {
  /** Undefined for the list of sites. */
  host?: string;
  isChange: boolean;
}

/** A token that was good when its request came. Dispose of it when the request ends. */
export class Caller implements Disposable {
  /** The token's id. */
  readonly token: string;
  readonly tokenName: string | undefined;
  /** Ends the request's waits and work, with a `Refusal`: at a revocation, or when the server stops. */
  readonly signal: AbortSignal;
  readonly #admit: () => Grant;
  readonly #watches = new DisposableStack();

  /** `admit` gives what the token allows, and throws unless the token is good at that moment. */
  constructor(admit: () => Grant, readonly intent: Intent, stopping: AbortSignal) {
    this.#admit = admit;
    ({ id: this.token, name: this.tokenName } = admit());
    const ending = new AbortController();
    this.signal = ending.signal;
    const stop = () => ending.abort(stopping.reason);
    if (stopping.aborted) stop();
    stopping.addEventListener("abort", stop);
    this.#watches.defer(() => stopping.removeEventListener("abort", stop));
    const recheck = () => {
      try {
        this.confirm();
      } catch (error) {
        // A tokens file that cannot be read for a moment revokes nothing.
        if (error instanceof Refusal && error.status < 500) ending.abort(error);
      }
    };
    this.#watches.adopt(setInterval(recheck, RECHECK_MS), clearInterval);
  }

  /** What the token allows now. Throws unless that covers the request, for `host` if one is given. */
  confirm(host = this.intent.host): Grant {
    const grant = this.#admit();
    if (host !== undefined && !allowsHost(grant.hosts, host)) {
      throw new Refusal(403, `The token is for ${grant.hosts.join(", ")}, and not for ${host}`);
    }
    if (this.intent.isChange && grant.limits.readOnly) {
      throw new Refusal(403, "The token is read-only, so it cannot change a site");
    }
    return grant;
  }

  /** What a release that is made now records of its token. */
  signature(): Pick<PublishedRelease, "created" | "token" | "tokenName" | "reach"> {
    const { id, name, hosts } = this.confirm();
    return { created: new Date().toISOString(), token: id, tokenName: name, reach: hosts };
  }

  [Symbol.dispose](): void {
    this.#watches.dispose();
  }
}
