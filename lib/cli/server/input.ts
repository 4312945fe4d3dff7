// What `kawipiko server` is told, from three places: its flags, the folder or archive that is given
// as an operand, and the environment. Each gives way to the one before it.

import { kindOf, STANDARD_INPUT, startOf } from "../../archiver/sources/kind.ts";
import { reasonOf, UsageError } from "../../errors.ts";
import { isArchiveUrl } from "../../server/archive_url.ts";
import { nearestName } from "../../typos.ts";
import { COMMAND_WORDS, type CommandLine } from "../command_line.ts";
import { flagsFromEnvironment, readVariable, variableOf } from "../environment.ts";
import { quoteArgument } from "../parse_flags.ts";
import { withHttpsDefaults } from "./certificates.ts";
import { ARCHIVES } from "./content.ts";
import { contradicts, type GivenFlags, SERVER_FLAGS } from "./flags.ts";
import { BINDS, DEFAULT_ADDRESS } from "./listening.ts";
import { DUMMIES } from "./measuring.ts";

/** The server's flags, wherever they came from. */
export interface ServerInput {
  flags: GivenFlags;
  /** For each flag that nobody typed, what it stands for. Errors name that. */
  origins: Map<string, string>;
}

/** Whether the environment alone says what to serve. */
export function environmentNamesSite(): boolean {
  return [...ARCHIVES, ...DUMMIES].some((name) => readVariable(variableOf(name)));
}

/** Throws a `UsageError` for an operand or a variable that cannot be meant. */
export function gatherServerInput({ flags: typed, operands, word }: CommandLine): ServerInput {
  const origins = new Map<string, string>();
  let flags: GivenFlags = typed;
  const add = (more: GivenFlags, originOf: (name: string) => string) => {
    for (const name of Object.keys(more)) if (!(name in flags)) origins.set(name, originOf(name));
    flags = { ...more, ...flags };
  };

  const [operand] = operands;
  const hasSite = flags.archive ?? flags.sources ?? (flags.dummy || flags["dummy-empty"]);
  const extra = operands[hasSite ? 0 : 1];
  const site = operand === undefined || hasSite ? {} : siteFlagOf(operand, word === undefined);
  if (extra !== undefined) {
    throw new UsageError(
      `Unexpected argument ${quoteArgument(extra)}; a server takes one folder or archive`,
    );
  }
  add(site, () => `the argument ${quoteArgument(operand)}`);
  const isOpen = (name: keyof GivenFlags) => !(name in flags) && !contradicts(flags, name);
  add(flagsFromEnvironment(SERVER_FLAGS, isOpen), variableOf);
  if (site.sources && site.sources !== STANDARD_INPUT) flags = { watch: true, ...flags };

  // `server --sources` and `server --archive` are older than PORT, and must not begin to obey it.
  const isShortForm = operand !== undefined || word === "serve";
  const listens = (given: GivenFlags) => BINDS.some((name) => given[name]);
  if (isShortForm && (flags.host || !listens(withHttpsDefaults(flags)))) {
    const port = readVariable("PORT");
    add({ port: port ?? `${DEFAULT_ADDRESS.port}` }, () => port ? "PORT" : "the default address");
  }
  return { flags, origins };
}

/** `error`, and where the flags that it names came from if they were not typed. */
export function withOrigins(error: unknown, { origins }: ServerInput): unknown {
  if (!(error instanceof UsageError)) return error;
  const named = new Set([...error.message.matchAll(/--([-\w]+)/g)].map(([, name]) => name));
  const notes = [...origins].filter(([name]) => named.has(name))
    .map(([name, origin]) => `--${name} comes from ${origin}`);
  return notes.length > 0 ? new UsageError(`${error.message} (${notes.join("; ")})`) : error;
}

function isPacked(path: string): boolean {
  try {
    return kindOf(startOf(path)) !== undefined;
  } catch {
    // Opening it as an archive meets the same failure, and reports it.
    return false;
  }
}

function siteFlagOf(operand: string, mayBeCommand: boolean): GivenFlags {
  if (isArchiveUrl(operand)) return { archive: operand };
  if (operand === STANDARD_INPUT) return { sources: operand };
  try {
    const { isDirectory, isFile } = Deno.statSync(operand);
    return isDirectory || (isFile && isPacked(operand))
      ? { sources: operand }
      : { archive: operand };
  } catch (error) {
    const shown = quoteArgument(operand);
    if (!mayBeCommand || !/^[-\w]+$/.test(operand)) {
      throw new UsageError(`Cannot serve ${shown}: ${reasonOf(error)}`);
    }
    const near = nearestName(operand, COMMAND_WORDS);
    const hint = near ? `did you mean ${near}?` : "the commands are server, archiver and inspect";
    throw new UsageError(`Unknown command ${shown}, and no file or folder has that name; ${hint}`);
  }
}
