// The tokens file. Each line has a token's hash, the day that it was made, its hosts, and its limits.
// A limit is no host, so a server that does not know it takes the line for a fault, and allows nothing.

import { hash, timingSafeEqual } from "node:crypto";
import { rawLinesOf } from "../../archiver/rules/lines.ts";
import { utf8 } from "../../bytes.ts";
import { formatDuration, parseLifetime } from "../../durations.ts";
import { canonicalHost } from "../host_names.ts";

/** Lets scanners for leaked secrets, and people, know a token when they see one. */
const PREFIX = "kawipiko_";
const TOKEN_BYTES = 32;
const ID_LENGTH = 8;
const ENTRY = /^sha256:([\da-f]{64})\s+(\d{4}-\d\d-\d\d)\s+(.+)$/i;

/** What a token allows. */
export interface Grant {
  /** The start of its hash: not secret, and enough to name it. */
  id: string;
  hash: string;
  created: string;
  hosts: string[];
  name?: string;
  limits: TokenLimits;
}

/** What a token may not do with its hosts. */
export interface TokenLimits {
  /** In milliseconds of the Unix epoch. */
  expiresAt?: number;
  readOnly?: boolean;
  quotaBytes?: number;
  requirePassword?: boolean;
  /** Of what it publishes. */
  maxLifetimeMs?: number;
}

/** A token's name may have this many characters. */
export const LONGEST_NAME = 80;
const MIB = 2 ** 20;
const TIME = /^\d{4}-\d\d-\d\d(T\d\d:\d\d(:\d\d(\.\d+)?)?Z)?$/i;

/** A date, or a time in UTC, in milliseconds. Undefined if it is neither. */
export function parseTime(text: string): number | undefined {
  return TIME.test(text) && Date.parse(text.toUpperCase()) || undefined;
}

const isYes = (text: string) => /^(yes|true)$/i.test(text) || undefined;
const parseQuota = (text: string) => /^[1-9]\d{0,8}$/.test(text) ? Number(text) * MIB : undefined;

/** Each limit by its word in the file. A value that cannot be read is undefined. */
const LIMITS = new Map<string, (text: string) => TokenLimits>([
  ["expires", (text) => ({ expiresAt: parseTime(text) })],
  ["read-only", (text) => ({ readOnly: isYes(text) })],
  ["quota", (text) => ({ quotaBytes: parseQuota(text) })],
  ["require-password", (text) => ({ requirePassword: isYes(text) })],
  ["max-lifetime", (text) => ({ maxLifetimeMs: parseLifetime(text) })],
]);

/** Limits as the file has them. */
export function wordsOfLimits(limits: TokenLimits): string[] {
  const { expiresAt, readOnly, quotaBytes, requirePassword, maxLifetimeMs } = limits;
  return [
    expiresAt && `expires=${new Date(expiresAt).toISOString().replace(".000", "")}`,
    readOnly && "read-only=yes",
    quotaBytes && `quota=${quotaBytes / MIB}`,
    requirePassword && "require-password=yes",
    maxLifetimeMs && `max-lifetime=${formatDuration(maxLifetimeMs)}`,
  ].filter((word) => typeof word === "string");
}

/** Undefined if a word is no limit. */
function parseLimits(words: string[]): TokenLimits | undefined {
  const all = words.map((word) => {
    const [, name, value] = /^([^=]*)=(.*)$/s.exec(word)!;
    return LIMITS.get(name.toLowerCase())?.(value);
  });
  const isValid = all.every((limit) => limit && Object.values(limit)[0] !== undefined);
  return isValid ? strictestOf(all as TokenLimits[]) : undefined;
}

function strictestOf(all: TokenLimits[]): TokenLimits {
  const least = (name: "expiresAt" | "quotaBytes" | "maxLifetimeMs") => {
    const values = all.flatMap((limits) => limits[name] ?? []);
    return values.length > 0 ? Math.min(...values) : undefined;
  };
  return {
    expiresAt: least("expiresAt"),
    readOnly: all.some(({ readOnly }) => readOnly),
    quotaBytes: least("quotaBytes"),
    requirePassword: all.some(({ requirePassword }) => requirePassword),
    maxLifetimeMs: least("maxLifetimeMs"),
  };
}

/** A line of the file. It is a fault if it says something, and is no grant. */
export interface TokenLine {
  text: string;
  grant?: Grant;
  isFault: boolean;
}

/** A new token. It has too many random bits to be guessed, so a quick hash is enough to store. */
export function newToken(): string {
  return PREFIX + crypto.getRandomValues(new Uint8Array(TOKEN_BYTES)).toHex();
}

/** What is stored of a token. */
export function hashOf(token: string): string {
  return hash("sha256", token);
}

/** What people call the token with this hash. */
export function idOf(hash: string): string {
  return hash.slice(0, ID_LENGTH);
}

/** A host, `*.` and a host, or `*`, as it is stored. Undefined if the text is none of these. */
export function hostPattern(text: string): string | undefined {
  if (text === "*") return text;
  const wildcard = text.startsWith("*.") ? "*." : "";
  const host = canonicalHost(text.slice(wildcard.length));
  return host && wildcard + host;
}

/** The line for a new token. Its name is in a comment, since it limits nothing. */
export function lineFor(
  token: string,
  hosts: string[],
  limits: TokenLimits = {},
  name = "",
): string {
  const words = [`sha256:${hashOf(token)}`, new Date().toISOString().slice(0, 10), ...hosts];
  return [...words, ...wordsOfLimits(limits), ...name ? ["# name:", name] : []].join(" ");
}

/** The lines of a file, however an editor has saved it. */
export function parseTokens(bytes: Uint8Array): TokenLine[] {
  return rawLinesOf(bytes).map((text) => {
    const said = text.replace(/#.*/s, "").replaceAll("\x1a", "").trim();
    const [, digest, created, names] = ENTRY.exec(said) ?? [];
    // With a space beside its sign, a limit's name would be taken for a host.
    const words = names?.replace(/\s*=\s*/g, "=").split(/[\s,]+/).filter(Boolean) ?? [];
    const hosts = words.filter((word) => !word.includes("=")).map(hostPattern);
    const limits = parseLimits(words.filter((word) => word.includes("=")));
    const isValid = hosts.length > 0 &&
      !hosts.some((host) => host === undefined || LIMITS.has(host));
    if (!isValid || !limits) return { text, isFault: said !== "" };
    const hash = digest.toLowerCase();
    const name = /#\s*name:(.*)/is.exec(text)?.[1].replace(/\p{Cc}/gu, " ").trim()
      .slice(0, LONGEST_NAME) || undefined;
    const grant = { id: idOf(hash), hash, created, hosts: hosts as string[], name, limits };
    return { text, grant, isFault: false };
  });
}

/** A sentence on the first faulty line, if there is one. It may hold a token, so it is not shown. */
export function faultIn(lines: TokenLine[]): string | undefined {
  const index = lines.findIndex(({ isFault }) => isFault);
  return index < 0
    ? undefined
    : `line ${index + 1} is not of the form sha256:HASH DATE HOST... [LIMIT=VALUE]...`;
}

/** What a token allows. Every grant is compared, each in constant time. */
export function grantOf(token: string, grants: Grant[]): Grant | undefined {
  const given = utf8(hashOf(token));
  const found = grants.filter(({ hash }) => timingSafeEqual(utf8(hash), given));
  return found[0] && {
    ...found[0],
    hosts: found.flatMap(({ hosts }) => hosts),
    limits: strictestOf(found.map(({ limits }) => limits)),
  };
}
