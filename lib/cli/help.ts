// `--help`: three examples, and then a line for each flag, in groups.

import type { FlagGroup } from "./flag_group.ts";
import { type Command, COMMANDS, INFO_FLAGS, PROGRAM_EXAMPLES } from "./flag_table.ts";

const TERM_WIDTH = 29;

/** The short help of one command, or of the program. */
export function helpText(command: Command | undefined): string {
  const information = groupLines({ heading: "About this program", flags: INFO_FLAGS });
  if (command) {
    const { usage, summary, examples, groups, footer } = COMMANDS[command];
    return `${summary}.\n${exampleLines(examples)}\nUsage: kawipiko ${command} ${usage}\n` +
      `${groups.map(groupLines).join("")}${information}\n${footer}\n`;
  }
  const commands = Object.entries(COMMANDS).map(([name, { summary }]) => row(name, summary));
  return `A static web server that serves a whole site from one file.
${exampleLines(PROGRAM_EXAMPLES)}
Usage: kawipiko DIR | FILE.cdb [--port N] [--host IP] [flags of server]
       kawipiko COMMAND [flags]

Commands:
${commands.join("")}${information}
"kawipiko COMMAND --help" lists a command's flags.
`;
}

function exampleLines(examples: Record<string, string>): string {
  return Object.entries(examples).map(([purpose, line]) => `\n  # ${purpose}\n  ${line}\n`).join(
    "",
  );
}

function groupLines({ heading, flags }: FlagGroup): string {
  const rows = Object.entries(flags).map(([name, { value, short, help }]) =>
    row(`--${name}${value ? ` ${value}` : ""}${short ? `, -${short}` : ""}`, help)
  );
  return `\n${heading}:\n${rows.join("")}`;
}

function row(term: string, description: string): string {
  return `  ${`${term} `.padEnd(TERM_WIDTH)}${description}\n`;
}
