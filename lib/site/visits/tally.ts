// What a thread has counted for one site since its last report.

import type { Counted } from "./counts.ts";

/** The names of one kind that a site has had, by their keys in the `CountTable`. */
export type List = Map<number, Omit<Counted, "count">>;

/** The counts of one site. */
export class Tally {
  requests = 0;
  pageViews = 0;
  bytes = 0;
  /** Its names are hashed with this and the next two numbers, so nobody can aim at another site's. */
  readonly seed = Math.floor(Math.random() * (2 ** 30 - 3));
  /** False once its list of pages has refused a name, which spares the next a look at it. */
  takesPages = true;
  readonly pages: List = new Map();
  readonly referrers: List = new Map();
  readonly missing: List = new Map();

  constructor(readonly host: { name: string; tally: Tally | null }) {}
}
