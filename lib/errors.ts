/** A wrong command line or option. The program prints the message and exits with status 2. */
export class UsageError extends Error {
  override name = "UsageError";
}

/** A file's bytes contradict its format. */
export class DamageError extends Error {
  override name = "DamageError";
}

/** JSON that cannot drive a terminal or break a line: `JSON.stringify` leaves some controls as they are. */
export function printableJson(value: unknown, indent?: number): string {
  const escape = (mark: string) => `\\u${mark.charCodeAt(0).toString(16).padStart(4, "0")}`;
  return JSON.stringify(value, null, indent).replace(/[\x7f-\x9f\u2028\u2029]/g, escape);
}

/** Quotes a user's text for a message, so that it cannot break the line or drive a terminal. */
export function quote(text: string): string {
  const quoted = printableJson(text.length > 300 ? `${text.slice(0, 300)}...` : text);
  // There a backslash is part of most paths, which must read as they were typed.
  return Deno.build.os === "windows" ? quoted.replaceAll("\\\\", "\\") : quoted;
}

/** The cause of a failure as a clause, without Deno's error number and repeated path. */
export function reasonOf(error: unknown): string {
  if (!(error instanceof Error)) return String(error);
  const system = /^([^"]*?) \(os error \d+\)/.exec(error.message);
  return system ? system[1][0].toLowerCase() + system[1].slice(1) : error.message;
}

/** An error that reads `Cannot <action>: <reason>`. */
export function cannot(action: string, cause: unknown): Error {
  return new Error(`Cannot ${action}: ${reasonOf(cause)}`, { cause });
}

/**
 * Throws unless an assumption about shared memory, or about a library, holds. The drivers log the
 * error and cut the one connection that they were serving. `otherwise` says what has gone wrong.
 */
export function assume(holds: boolean, otherwise: string): asserts holds {
  if (!holds) throw new Error(otherwise);
}

/** Whether a failure says that a disk is full, or read-only. It goes by words, which cross threads. */
export function diskTroubleOf(error: unknown): "full" | "read-only" | undefined {
  // Not inside a file's name.
  const words = reasonOf(error).replace(/"(\\.|[^"\\])*"/g, "");
  if (/no space left on device|quota exceeded|not enough space/i.test(words)) return "full";
  return /read-only file system/i.test(words) ? "read-only" : undefined;
}

/** Text that cannot break a line or drive a terminal. */
export function printable(text: string): string {
  return text.replace(
    /\p{Cc}/gu,
    (mark) => `\\x${mark.charCodeAt(0).toString(16).padStart(2, "0")}`,
  );
}
