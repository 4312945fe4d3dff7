// The tokens file. Each line has a token's hash, the day that it was made, and its hosts.

import { hash, timingSafeEqual } from "node:crypto";
import { rawLinesOf } from "../../archiver/rules/lines.ts";
import { utf8 } from "../../bytes.ts";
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

/** The line for a new token. */
export function lineFor(token: string, hosts: string[]): string {
  return `sha256:${hashOf(token)} ${new Date().toISOString().slice(0, 10)} ${hosts.join(" ")}`;
}

/** The lines of a file, however an editor has saved it. */
export function parseTokens(bytes: Uint8Array): TokenLine[] {
  return rawLinesOf(bytes).map((text) => {
    const said = text.replace(/#.*/s, "").replaceAll("\x1a", "").trim();
    const [, digest, created, names] = ENTRY.exec(said) ?? [];
    const hosts = names?.split(/[\s,]+/).filter(Boolean).map(hostPattern);
    if (!hosts?.every((host) => host !== undefined)) return { text, isFault: said !== "" };
    const hash = digest.toLowerCase();
    return { text, grant: { id: idOf(hash), hash, created, hosts }, isFault: false };
  });
}

/** A sentence on the first faulty line, if there is one. It may hold a token, so it is not shown. */
export function faultIn(lines: TokenLine[]): string | undefined {
  const index = lines.findIndex(({ isFault }) => isFault);
  return index < 0 ? undefined : `line ${index + 1} is not of the form sha256:HASH DATE HOST...`;
}

/** What a token allows. Every grant is compared, each in constant time. */
export function grantOf(token: string, grants: Grant[]): Grant | undefined {
  const given = utf8(hashOf(token));
  const found = grants.filter(({ hash }) => timingSafeEqual(utf8(hash), given));
  return found[0] && { ...found[0], hosts: found.flatMap(({ hosts }) => hosts) };
}
