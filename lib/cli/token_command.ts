// `kawipiko token`: makes, lists and revokes the tokens of `--publish-tokens`.

import { DURATION_FORM, parseLifetime } from "../durations.ts";
import { printable, quote, UsageError } from "../errors.ts";
import { isBucketUrl } from "../server/archive_url.ts";
import { changeTokens, readTokens } from "../server/publishing/token_file.ts";
import {
  faultIn,
  type Grant,
  hashOf,
  hostPattern,
  idOf,
  lineFor,
  LONGEST_NAME,
  newToken,
  parseTime,
  parseTokens,
  type TokenLimits,
  wordsOfLimits,
} from "../server/publishing/tokens.ts";
import { checkBucketUrl } from "./bucket_urls.ts";
import type { COMMANDS } from "./flag_table.ts";
import { print } from "./output.ts";
import { type Flags, parseInteger } from "./parse_flags.ts";
import { lifetimeOf } from "./publishing_client.ts";

type Given = Flags<typeof COMMANDS.token.flags>;

const OF_NEW_TOKEN = [
  "name",
  "expires",
  "read-only",
  "quota",
  "require-password",
  "max-lifetime",
] as const;
const MIB = 2 ** 20;

const describe = ({ id, created, hosts, limits, name }: Grant) =>
  `${id}  ${created}  ${[...hosts, ...wordsOfLimits(limits)].join(" ")}${
    name ? `  "${printable(name)}"` : ""
  }\n`;

/** Runs `token`, and returns the exit status. */
export async function runToken(flags: Given, hosts: string[]): Promise<number> {
  const { tokens: path, list, revoke: name } = flags;
  if (!path) throw new UsageError("--tokens is required: the file that holds the tokens' hashes");
  if ([hosts.length > 0, list, name].filter(Boolean).length !== 1) {
    throw new UsageError("token takes one of these: the hosts of a new token, --list or --revoke");
  }
  const idle = hosts.length === 0 && OF_NEW_TOKEN.find((flag) => flags[flag]);
  if (idle) throw new UsageError(`--${idle} is for a new token`);
  if (isBucketUrl(path)) checkBucketUrl("tokens", path, "key");
  if (list) await printAll(path);
  else if (name) await revoke(path, name.trim());
  else await create(path, hosts, flags);
  return 0;
}

function expiryOf(text: string): number {
  const lifetime = parseLifetime(text);
  const time = lifetime ? Math.ceil((Date.now() + lifetime) / 1000) * 1000 : parseTime(text.trim());
  if (time && time > Date.now()) return time;
  throw new UsageError(
    `--expires takes a date to come, such as 2031-01-31, or ${DURATION_FORM}, not ${quote(text)}`,
  );
}

function limitsOf(flags: Given): TokenLimits {
  const { expires, quota, "max-lifetime": lifetime } = flags;
  const idle = flags["read-only"] && OF_NEW_TOKEN.slice(3).find((flag) => flags[flag]);
  if (idle) throw new UsageError(`--${idle} cannot be used with --read-only`);
  return {
    expiresAt: expires ? expiryOf(expires) : undefined,
    readOnly: flags["read-only"],
    quotaBytes: quota ? parseInteger("quota", quota, 1, 1e8) * MIB : undefined,
    requirePassword: flags["require-password"],
    maxLifetimeMs: lifetime ? lifetimeOf("max-lifetime", lifetime) : undefined,
  };
}

async function create(path: string, given: string[], flags: Given): Promise<void> {
  const name = flags.name?.trim() ?? "";
  if (name.length > LONGEST_NAME || /[\p{Cc}\p{Zl}\p{Zp}]/u.test(name)) {
    throw new UsageError(`--name takes one line of up to ${LONGEST_NAME} characters`);
  }
  const hosts = given.map((text) => {
    const host = hostPattern(text.trim());
    if (host) return host;
    throw new UsageError(
      `A token is for hosts such as example.org or '*.example.org', not ${quote(text)}`,
    );
  });
  const token = newToken();
  const line = lineFor(token, [...new Set(hosts)], limitsOf(flags), name);
  await changeTokens(path, true, (lines) => {
    // It may be some other file, named by a slip.
    const fault = faultIn(lines);
    if (fault) throw new Error(fault);
    return [...lines.map(({ text }) => text), line];
  });
  print(`${token}\n`);
  const id = idOf(hashOf(token));
  print(`Made the token ${id} for ${hosts.join(", ")}. It cannot be shown again.\n`, Deno.stderr);
}

async function printAll(path: string): Promise<void> {
  const lines = parseTokens(await readTokens(path));
  for (const { grant } of lines) if (grant) print(describe(grant));
  const fault = faultIn(lines);
  if (fault) print(`warning: In ${quote(path)}, ${fault}\n`, Deno.stderr);
}

async function revoke(path: string, name: string): Promise<void> {
  const isMeant = (grant?: Grant) =>
    grant?.id === name.toLowerCase() || grant?.hash === hashOf(name);
  let revoked: Grant[] = [];
  await changeTokens(path, false, (lines) => {
    revoked = lines.flatMap(({ grant }) => isMeant(grant) ? grant! : []);
    // The name is not repeated, since it may be a token.
    if (revoked.length === 0) throw new Error("it has no such token; --list shows their ids");
    return lines.filter(({ grant }) => !isMeant(grant)).map(({ text }) => text);
  });
  for (const grant of revoked) print(`Revoked ${describe(grant)}`, Deno.stderr);
}
