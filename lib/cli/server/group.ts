// What a group of the server's flags is made of. Each group has one file, which declares its flags,
// says which others they need or exclude, and makes its part of the configuration.

import type { FlagTable } from "../flags/flag.ts";

/** Pairs of lists of flags. */
export type Rules<Name extends string> = readonly (readonly [readonly Name[], readonly Name[]])[];

/** A group whose rules name flags of the type `Name`. */
export interface FlagGroup<Name extends string> {
  /** Its title in `--help`. */
  heading: string;
  flags: FlagTable;
  /** No flag on the left may stand beside one on the right. */
  conflicts?: Rules<Name>;
  /** These may stand together, but one side then has no effect. */
  rivals?: Rules<Name>;
  /** Each flag on the left needs one of those on the right. */
  needs?: Rules<Name>;
}
