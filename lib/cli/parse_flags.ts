import { parseArgs } from "node:util";
import { quote, UsageError } from "../errors.ts";
import { withoutSecrets } from "../server/archive_url.ts";
import { nearestName } from "../typos.ts";
import type { Flag, FlagTable } from "./flag_group.ts";

/** The flags that were given, typed by their table. */
export type Flags<Table extends FlagTable> = {
  -readonly [Name in keyof Table]?: Table[Name] extends { repeatable: true } ? string[]
    : Table[Name] extends { value: string } ? string
    : boolean;
};

/** The arguments of one command. */
export interface ParsedFlags<Table extends FlagTable> {
  flags: Flags<Table>;
  operands: string[];
  /** A sentence for each value that a later one has displaced. */
  warnings: string[];
}

/** Quotes an argument for a message. It may be a URL with a password or a signature in it. */
export function quoteArgument(argument: string): string {
  return quote(withoutSecrets(argument));
}

/** Parses a command line, in Go's spellings too: `-flag`, `--flag=value`, `--switch=false`. */
export function parseFlags<Table extends FlagTable>(
  table: Table,
  args: readonly string[],
): ParsedFlags<Table> {
  const options = Object.fromEntries(
    Object.entries(table).map((
      [name, { value }],
    ) => [name, { type: value ? "string" : "boolean" }]),
  ) as Record<string, { type: "string" | "boolean" }>;
  const { tokens } = parseArgs({
    args: respell(table, args),
    options,
    strict: false,
    tokens: true,
  });

  const flags: Record<string, string | string[] | boolean> = {};
  const operands: string[] = [];
  const warnings: string[] = [];
  for (const token of tokens) {
    if (token.kind === "positional") operands.push(token.value);
    if (token.kind !== "option") continue;
    const { name, value } = token;
    const flag = flagNamed(table, name);
    if (!flag) throw unknownFlag(table, name);
    if (!flag.value) flags[name] = parseSwitch(`--${name}`, value);
    else if (value === undefined || (!token.inlineValue && /^--./.test(value))) {
      throw new UsageError(`--${name} needs a value: --${name} ${flag.value}`);
    } else if (flag.repeatable) {
      // As in Go, an empty value is the same as no flag: scripts pass unset variables.
      if (value !== "") ((flags[name] ??= []) as string[]).push(value);
    } else {
      const earlier = flags[name] as string | undefined;
      if (earlier !== undefined && earlier !== value) {
        const [dropped, kept] = [earlier, value].map(quoteArgument);
        warnings.push(`--${name} takes one value, so ${dropped} is dropped in favour of ${kept}`);
      }
      if (value === "") delete flags[name];
      else flags[name] = value;
    }
  }
  return { flags: flags as Flags<Table>, operands, warnings };
}

function unknownFlag(table: FlagTable, name: string): UsageError {
  const near = nearestName(name, Object.keys(table));
  const hint = near ? `did you mean --${near}?` : "--help lists the flags";
  return new UsageError(
    `Unknown flag ${quoteArgument(`${name.length > 1 ? "--" : "-"}${name}`)}; ${hint}`,
  );
}

function flagNamed(table: FlagTable, name: string): Flag | undefined {
  return Object.hasOwn(table, name) ? table[name] : undefined;
}

/** Gives every flag two dashes and its long name, and leaves values such as `-2` alone. */
function respell(table: FlagTable, args: readonly string[]): string[] {
  const result = [...args];
  for (let i = 0; i < result.length && result[i] !== "--"; i++) {
    const match = /^--?([^-=][^=]*)(=.*)?$/s.exec(result[i]);
    if (!match) continue;
    const name = Object.keys(table).find((long) => table[long].short === match[1]) ?? match[1];
    result[i] = `--${name}${match[2] ?? ""}`;
    if (flagNamed(table, name)?.value && match[2] === undefined) i++;
  }
  return result;
}

/** The value of a switch. `source` is the flag or the variable that has it. */
export function parseSwitch(source: string, value: string | undefined): boolean {
  if (value === undefined || /^(1|t|true)$/i.test(value)) return true;
  if (/^(0|f|false)$/i.test(value)) return false;
  throw new UsageError(`${source} takes true or false, not ${quote(value)}`);
}

/** The whole number that a flag was given, within its bounds. */
export function parseInteger(name: string, value: string, min: number, max: number): number {
  const number = /^[-+]?\d+$/.test(value) ? Number(value) : NaN;
  if (number >= min && number <= max) return number;
  throw new UsageError(`--${name} takes a whole number from ${min} to ${max}, not ${quote(value)}`);
}

const MILLISECONDS: Record<string, number> = {
  "ns": 1e-6,
  "us": 1e-3,
  "\u00b5s": 1e-3,
  "\u03bcs": 1e-3,
  "ms": 1,
  "s": 1e3,
  "m": 60e3,
  "h": 3600e3,
};
/** Timers fire at once past 2^31 ms. */
const LONGEST_DURATION_MS = 500 * MILLISECONDS.h;

/** The milliseconds of a Go duration, such as `250us` or `1m30s`. */
export function parseDuration(name: string, value: string): number {
  if (value === "0") return 0;
  let total = 0;
  const rest = value.replace(/(\d+\.?\d*|\.\d+)([a-z\u00b5\u03bc]{1,2})/gy, (_, amount, unit) => {
    total += Number(amount) * MILLISECONDS[unit];
    return "";
  });
  if (rest === "" && total <= LONGEST_DURATION_MS) return total;
  throw new UsageError(
    `--${name} takes a duration such as 250ms, 1.5s or 1m30s, up to 500h, not ${quote(value)}`,
  );
}
