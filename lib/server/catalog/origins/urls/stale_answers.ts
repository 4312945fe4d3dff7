// Not going back to an older release because a cache on the way still has it.

import { quote } from "../../../../errors.ts";
import { log } from "../../../../log.ts";
import { stalenessOf, type Validators } from "./validators.ts";

/** An older file that is the only answer for so long, and so often, has been put back on purpose. */
const PATIENCE = { MS: 10 * 60_000, ANSWERS: 10 } as const;

/** Judges the answers of one URL. */
export class StaleAnswers {
  readonly #shownUrl: string;
  /** The answers with an older file since the last good one. */
  #run: { since: number; count: number } | undefined;
  #lastReported = "";

  constructor(shownUrl: string) {
    this.#shownUrl = shownUrl;
  }

  /** Notes an answer, and says whether to keep the `held` file. An older one that was `askedFor` is taken. */
  checkStale(
    next: Validators,
    held: Validators,
    askedFor: boolean,
    now = performance.now(),
  ): boolean {
    const staleness = stalenessOf(next, held);
    if (staleness === "none") return false;
    if (staleness === "older file") {
      const run = this.#run ??= { since: now, count: 0 };
      const hasLasted = ++run.count >= PATIENCE.ANSWERS && now - run.since >= PATIENCE.MS;
      if (askedFor || hasLasted) return false;
    }
    const pair = JSON.stringify([next, held].map(({ etag, lastModified }) => [etag, lastModified]));
    if (pair !== this.#lastReported) {
      log(
        "warning",
        `${quote(this.#shownUrl)} gave an older file than the one that this server has, which ` +
          "stays. If a cache is stale, upload with Cache-Control: no-cache; to roll back, " +
          "upload the old release again",
      );
    }
    this.#lastReported = pair;
    return true;
  }

  noteGoodAnswer(): void {
    this.#run = undefined;
  }
}
