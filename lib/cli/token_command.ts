// `kawipiko token`: makes, lists and revokes the tokens of `--publish-tokens`.

import { cannot, quote, UsageError } from "../errors.ts";
import { changeTokens } from "../server/publishing/token_file.ts";
import {
  faultIn,
  type Grant,
  hashOf,
  hostPattern,
  idOf,
  lineFor,
  newToken,
  parseTokens,
} from "../server/publishing/tokens.ts";
import type { COMMANDS } from "./flag_table.ts";
import { print } from "./output.ts";
import type { Flags } from "./parse_flags.ts";

const describe = ({ id, created, hosts }: Grant) => `${id}  ${created}  ${hosts.join(" ")}\n`;

/** Runs `token`, and returns the exit status. */
export function runToken(flags: Flags<typeof COMMANDS.token.flags>, hosts: string[]): number {
  const { tokens: path, list, revoke: name } = flags;
  if (!path) throw new UsageError("--tokens is required: the file that holds the tokens' hashes");
  if ([hosts.length > 0, list, name].filter(Boolean).length !== 1) {
    throw new UsageError("token takes one of these: the hosts of a new token, --list or --revoke");
  }
  if (list) printAll(path);
  else if (name) revoke(path, name.trim());
  else create(path, hosts);
  return 0;
}

function create(path: string, given: string[]): void {
  const hosts = given.map((text) => {
    const host = hostPattern(text.trim());
    if (host) return host;
    throw new UsageError(
      `A token is for hosts such as example.org or '*.example.org', not ${quote(text)}`,
    );
  });
  const token = newToken();
  const line = lineFor(token, [...new Set(hosts)]);
  changeTokens(path, true, (lines) => {
    // It may be some other file, named by a slip.
    const fault = faultIn(lines);
    if (fault) throw new Error(fault);
    return [...lines.map(({ text }) => text), line];
  });
  print(`${token}\n`);
  const id = idOf(hashOf(token));
  print(`Made the token ${id} for ${hosts.join(", ")}. It cannot be shown again.\n`, Deno.stderr);
}

function printAll(path: string): void {
  let bytes: Uint8Array;
  try {
    bytes = Deno.readFileSync(path);
  } catch (error) {
    throw cannot(`read ${quote(path)}`, error);
  }
  const lines = parseTokens(bytes);
  for (const { grant } of lines) if (grant) print(describe(grant));
  const fault = faultIn(lines);
  if (fault) print(`warning: In ${quote(path)}, ${fault}\n`, Deno.stderr);
}

function revoke(path: string, name: string): void {
  const isMeant = (grant?: Grant) =>
    grant?.id === name.toLowerCase() || grant?.hash === hashOf(name);
  let revoked: Grant[] = [];
  changeTokens(path, false, (lines) => {
    revoked = lines.flatMap(({ grant }) => isMeant(grant) ? grant! : []);
    // The name is not repeated, since it may be a token.
    if (revoked.length === 0) throw new Error("it has no such token; --list shows their ids");
    return lines.filter(({ grant }) => !isMeant(grant)).map(({ text }) => text);
  });
  for (const grant of revoked) print(`Revoked ${describe(grant)}`, Deno.stderr);
}
