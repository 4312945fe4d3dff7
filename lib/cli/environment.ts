// Flags from the environment: `KAWIPIKO_ARCHIVE_MMAP=true` for `--archive-mmap`.

import type { FlagTable } from "./flag_group.ts";
import { type Flags, parseSwitch } from "./parse_flags.ts";

/** Kubernetes sets `KAWIPIKO_PORT` to such an address for a Service that is named kawipiko. */
const SERVICE_LINK = /^(tcp|udp|sctp):\/\//;

/** The name of the variable that stands for a flag. */
export function variableOf(flag: string): string {
  return `KAWIPIKO_${flag.toUpperCase().replaceAll("-", "_")}`;
}

/** A variable's value. Undefined if it is unset or empty, or if Deno may not read it. */
export function readVariable(variable: string): string | undefined {
  if (Deno.permissions.querySync({ name: "env", variable }).state !== "granted") return undefined;
  // Files of variables leave a carriage return or a last newline behind.
  return Deno.env.get(variable)?.trim() || undefined;
}

/** The flags that the environment gives, and for which `wanted` holds. */
export function flagsFromEnvironment<Table extends FlagTable>(
  table: Table,
  wanted: (name: keyof Table & string) => boolean,
): Flags<Table> {
  const flags: Record<string, string | string[] | boolean> = {};
  for (const [name, flag] of Object.entries(table)) {
    const text = readVariable(variableOf(name));
    if (text === undefined || !wanted(name)) continue;
    if (name.endsWith("port") && SERVICE_LINK.test(text)) continue;
    if (!flag.value) flags[name] = parseSwitch(variableOf(name), text);
    else flags[name] = flag.repeatable ? splitList(text) : text;
  }
  return flags as Flags<Table>;
}

/** Splits at line ends; or, in a single line, at commas outside a glob's `{a,b}`. */
function splitList(text: string): string[] {
  return text.split(text.includes("\n") ? "\n" : /,(?![^{}]*\})/)
    .map((item) => item.trim())
    .filter((item) => item !== "");
}
