// A command's flags are declared in groups. Beside each group stands the function that turns its
// flags into settings, so a feature's flags are found in one place.

/** One flag. With no `value` it is a switch. */
export interface Flag {
  /** The value's placeholder in help, such as `PATH`. */
  value?: string;
  short?: string;
  repeatable?: true;
  help: string;
}

/** Flags by name, without dashes. */
export type FlagTable = Record<string, Flag>;

/** Pairs of lists of flags. */
export type Rules<Name extends string> = readonly (readonly [readonly Name[], readonly Name[]])[];

/** A group whose rules name flags of the type `Name`. */
export interface FlagGroup<Name extends string = string> {
  /** Its title in `--help`. */
  heading: string;
  flags: FlagTable;
  /** No flag on the left may stand beside one on the right. */
  conflicts?: Rules<Name>;
  /** Flags that may stand together, although one side then has no effect. */
  rivals?: Rules<Name>;
  /** Each flag on the left needs one of the flags on the right. */
  needs?: Rules<Name>;
}

type Merged<Groups> = Groups extends readonly [{ flags: infer First }, ...infer Rest]
  ? First & Merged<Rest>
  : unknown;

/** The flags of all `Groups`, as one table. */
export type TableOf<Groups> = { [Name in keyof Merged<Groups>]: Merged<Groups>[Name] };

/** The flags of all `groups`, as one table. */
export function tableOf<const Groups extends readonly FlagGroup[]>(
  groups: Groups,
): TableOf<Groups> {
  return Object.assign({}, ...groups.map(({ flags }) => flags));
}
