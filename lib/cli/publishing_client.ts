// What the commands that speak to a publishing endpoint share.

import { DURATION_FORM, parseLifetime } from "../durations.ts";
import { printable, quote, UsageError } from "../errors.ts";
import { log } from "../log.ts";
import { Refusal } from "../server/publishing/refusal.ts";
import { readVariable } from "./environment.ts";

/** Not a flag's value, which other users of the machine could read. */
export function readToken(): string {
  const token = readVariable("KAWIPIKO_TOKEN");
  if (token) return token;
  throw new UsageError("Set KAWIPIKO_TOKEN to a token that kawipiko token has made");
}

/** The value of a flag that takes a duration, in milliseconds. */
export function lifetimeOf(flag: string, text: string): number {
  const milliseconds = parseLifetime(text);
  if (milliseconds) return milliseconds;
  throw new UsageError(`--${flag} takes ${DURATION_FORM}, not ${quote(text)}`);
}

/** Logs a server's warnings. */
export function logWarnings(warnings: string[] = []): void {
  for (const warning of warnings) log("warning", printable(warning));
}

/** Runs a command, and words the server's refusal for a terminal. Resolves to the exit status. */
export async function reportingRefusals(command: () => Promise<void>): Promise<number> {
  try {
    await command();
    return 0;
  } catch (error) {
    if (!(error instanceof Refusal)) throw error;
    logWarnings(error.warnings);
    throw new Error(`${printable(error.message)} (status ${error.status})`, { cause: error });
  }
}
