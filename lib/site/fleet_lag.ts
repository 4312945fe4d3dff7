// In a fleet, another server may know of a change sooner than this one: a page from there names a script
// that is not here yet. So before some answers that say "no", a request waits until this server has looked.

import { CheckUnderWay } from "./auth/guard.ts";
import { namesAsset } from "./routing/asset_names.ts";

/** Past this, requests are answered from what is known. */
const MOST_WAITING = 1024;
const CODE = /\.([cm]?js|css|wasm)$/i;
/** Room for a hash. Missing map tiles and icons have none, and so need not wait. */
const LONG_LAST_WORD = /[-._/][-\w]{8,}\.\w+$/;

/** Thrown while the server looks. */
export class CatchingUp extends CheckUnderWay {}

/** Has requests wait, each at most once. */
export class FleetLag {
  #waiting = 0;
  #hasLooked = false;

  /** `look` resolves once the threads have every change so far, and all that `host` may answer from. */
  constructor(readonly look: (host: string) => Promise<void>) {}

  /** Throws `CatchingUp`, unless the request under way has waited already. */
  ruleOut(host = ""): void {
    if (this.#hasLooked || this.#waiting >= MOST_WAITING) return;
    this.#waiting++;
    throw new CatchingUp(this.look(host).catch(() => {}).finally(() => this.#waiting--));
  }

  /** Does that for a missing file, if a page of another release could have named it. */
  ruleOutFor(host: string, path: string): void {
    if (CODE.test(path) || (namesAsset(path) && LONG_LAST_WORD.test(path))) this.ruleOut(host);
  }

  /** Runs the answer to a request that has waited. */
  afterwards<Result>(answer: () => Result): Result {
    this.#hasLooked = true;
    try {
      return answer();
    } finally {
      this.#hasLooked = false;
    }
  }
}
