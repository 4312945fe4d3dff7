// All groups of the server's flags, and which flags can be given together.

import { UsageError } from "../../errors.ts";
import { type FlagGroup, type TableOf, tableOf } from "../flag_group.ts";
import type { Flags } from "../parse_flags.ts";
import { ANSWERS } from "./answers.ts";
import { CERTIFICATES } from "./certificates.ts";
import { CONFINEMENT } from "./confinement.ts";
import { ARCHIVES, CONTENT, SHAPE } from "./content.ts";
import { BINDS, LISTENING } from "./listening.ts";
import { DUMMIES, MEASURING } from "./measuring.ts";
import { MONITORING } from "./monitoring.ts";
import { PROXIES } from "./proxies.ts";
import { PUBLISHING } from "./publishing.ts";
import { SPEED } from "./speed.ts";
import { TIMEOUTS } from "./timeouts.ts";

/** The groups of `kawipiko server`, in the order of `--help`. */
export const SERVER_GROUPS = [
  CONTENT,
  SHAPE,
  LISTENING,
  CERTIFICATES,
  PROXIES,
  PUBLISHING,
  ANSWERS,
  SPEED,
  CONFINEMENT,
  TIMEOUTS,
  MONITORING,
  MEASURING,
] as const;

/** The flags of `kawipiko server`. */
export const SERVER_FLAGS: TableOf<typeof SERVER_GROUPS> = tableOf(SERVER_GROUPS);
type Name = keyof typeof SERVER_FLAGS;

/** With this type, a rule that names no flag does not compile. */
const GROUPS: readonly FlagGroup<Name>[] = SERVER_GROUPS;

/** The server's flags, as the command line gives them. */
export type GivenFlags = Flags<typeof SERVER_FLAGS>;

const rules = (kind: "conflicts" | "rivals" | "needs") =>
  GROUPS.flatMap((group) => group[kind] ?? []);

/** Whether one of `flags` says something else on the matter that flag `name` is about. */
export function contradicts(flags: GivenFlags, name: Name): boolean {
  // A flag that shapes a folder is not meant for an archive.
  if (name in SHAPE.flags && flags.archive) return true;
  return [...rules("conflicts"), ...rules("rivals")].some(([left, right]) =>
    (left.includes(name) ? right : right.includes(name) ? left : []).some((other) => flags[other])
  );
}

/** Throws a `UsageError` if two flags exclude each other. */
export function checkConflicts(flags: GivenFlags): void {
  for (const sides of rules("conflicts")) {
    const [left, right] = sides.map((names) => names.find((name) => flags[name]));
    if (left && right) throw new UsageError(`--${left} cannot be used with --${right}`);
  }
}

/** Throws a `UsageError` if a flag is missing. */
export function checkNeeds(flags: GivenFlags): void {
  const given = (names: readonly Name[]) => names.find((name) => flags[name]);
  const anyOf = (names: readonly Name[]) =>
    new Intl.ListFormat("en", { type: "disjunction" }).format(names.map((name) => `--${name}`));
  if (!given([...ARCHIVES, ...DUMMIES])) {
    throw new UsageError(
      'Nothing to serve: give a folder or an archive, as in "kawipiko ./public", ' +
        "or --archive PATH, --sources PATH or --sites DIR",
    );
  }
  for (const [left, right] of rules("needs")) {
    if (given(left) && !given(right)) {
      throw new UsageError(`--${given(left)} needs ${anyOf(right)}`);
    }
  }
  if (!given(BINDS)) throw new UsageError(`Nowhere to listen: give --port 8080, ${anyOf(BINDS)}`);
}
