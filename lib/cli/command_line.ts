// From the program's arguments to a command, its flags and its operands.

import { type Command, COMMANDS, INFO_FLAGS, type InfoFlag } from "./flag_table.ts";
import { type ParsedFlags, parseFlags } from "./parse_flags.ts";

/** A command line, taken apart. */
export interface CommandLine extends ParsedFlags<Record<never, never>> {
  command: Command;
  /** The word that chose the command. Undefined if there was none, which means the server. */
  word: Command | "serve" | undefined;
  /** The flag that asks for something to be printed instead. */
  info: InfoFlag | undefined;
}

/** The words that can begin a command line. */
export const COMMAND_WORDS: readonly string[] = [
  ...Object.keys(COMMANDS),
  "serve",
  "help",
  "version",
];

/** `implied` is the command that the program's name stands for, as in `kawipiko-server`. */
export function parseCommandLine(given: string[], implied: string | undefined): CommandLine {
  const args = [...given];
  const isInfoWord = () => args[0] === "help" || args[0] === "version";
  const infoWord = isInfoWord() ? args.shift() : undefined;
  const typed = servesFolder(args) ? undefined : commandOf(args[0]);
  const word =
    (typed && typed === (implied ?? typed) ? args.shift() : implied) as CommandLine["word"];
  // Both `help server` and `server help`. But `inspect` and `deploy` take it for a file.
  const takesFile = word === "inspect" || word === "deploy";
  const asked = infoWord ?? (!takesFile && isInfoWord() ? args.shift() : undefined);
  const command = commandOf(word) ?? "server";
  const parsed = parseFlags({ ...COMMANDS[command].flags, ...INFO_FLAGS }, args);
  const info = (Object.keys(INFO_FLAGS) as InfoFlag[])
    .find((name) => name === asked || parsed.flags[name]);
  return { ...parsed, command, word, info };
}

function commandOf(word = ""): Command | undefined {
  if (word === "serve") return "server";
  return Object.hasOwn(COMMANDS, word) ? word as Command : undefined;
}

/** `kawipiko sites` and `kawipiko copy` serve a folder of that name, as any other, unless a flag says more. */
function servesFolder([first, ...rest]: string[]): boolean {
  const isCommand = rest.some((arg) => /^--?(to|from|h|help|man)(=|$)/.test(arg));
  if ((first !== "sites" && first !== "copy") || isCommand) return false;
  try {
    return Boolean(Deno.statSync(first));
  } catch {
    return false;
  }
}
