// One line of `_redirects`: `FROM TO [STATUS[!]]`.

import { posix } from "node:path";
import type { Rule } from "../../archive/rule_tree.ts";
import { quote } from "../../errors.ts";
import { escapePath } from "../../url_text.ts";
import { bytesOfText, escapeUrl, normalized, unescapePath } from "../paths.ts";
import { anchorPath, decodeName, type Line, LineError, MAX_PATH_LENGTH, wordsOf } from "./lines.ts";

/** A rule, and the line that it came from. */
export interface SourceRule extends Rule {
  origin: string;
}

type Pattern = Pick<Rule, "host" | "segments" | "splatPrefix">;

const REDIRECT_STATUSES = [301, 302, 303, 307, 308];
const PAGE_STATUSES = [200, 404, 410];
const PLACEHOLDER = /^:([A-Za-z_]\w*)$/;
const ABSOLUTE_SOURCE = /^(?:https?)?:\/\/([^/]*)(.*)$/i;
const ABSOLUTE_TARGET = /^((?:https?:)?\/\/)([^/?#]*)(.*)$/i;

/** Whether a rule redirects. The others serve a page in place. */
export function isRedirect(rule: Pick<Rule, "status">): boolean {
  return REDIRECT_STATUSES.includes(rule.status);
}

/** Whether a rule's target depends on the path that was matched. */
export function usesCaptures({ segments, splatPrefix, target }: Rule): boolean {
  return (splatPrefix !== null && target.includes(":splat")) ||
    segments.some((part) => typeof part !== "string" && target.includes(`:${part.placeholder}`));
}

/** The rule on a line of a file in `folder`. Throws a `LineError` if it cannot be honoured. */
export function parseRedirect({ text, origin }: Line, folder: string): SourceRule {
  const [from, to, ...rest] = wordsOf(text);
  if (to === undefined) throw new LineError("a rule needs a path and a target");
  if (/^[^/:?#]+=/.test(to)) throw new LineError("rules cannot match the query");
  const condition = rest.find((word) => /^[\w-]+=/.test(word));
  if (condition) throw new LineError(`conditions such as ${quote(condition)} are not supported`);
  const { status, forced } = parseStatus(rest);
  const { pattern, endsInSlash } = parseSource(from, folder);
  const target = parseTarget(to, folder);

  let lastSlash: boolean | null = null;
  if (!isRedirect({ status })) {
    if (!/^\/(?!\/)/.test(target)) {
      throw new LineError(`status ${status} with another site as its target would need a proxy`);
    }
  } else {
    const destination = destinationOf(target, pattern.host);
    const source = spell(pattern, endsInSlash);
    if (destination === source) {
      const note = pattern.host && " (rules do not tell http from https)";
      throw new LineError(`it would redirect to itself for ever${note}`);
    }
    if (destination === spell(pattern, !endsInSlash)) lastSlash = endsInSlash;
  }
  return { ...pattern, lastSlash, target, status, forced, origin };
}

function parseStatus(words: string[]): { status: number; forced: boolean } {
  if (words.length === 0) return { status: 301, forced: false };
  const match = /^(\d+)? ?(!)?$/.exec(words.join(" "));
  if (!match) {
    throw new LineError(
      `${quote(words.join(" "))} is not a status; write a space in a path as %20`,
    );
  }
  const status = Number(match[1] ?? 301);
  const known = [...REDIRECT_STATUSES, ...PAGE_STATUSES];
  if (known.includes(status)) return { status, forced: match[2] !== undefined };
  throw new LineError(`its status is ${quote(match[1])}, not one of ${known.sort().join(", ")}`);
}

function parseSource(from: string, folder: string): { pattern: Pattern; endsInSlash: boolean } {
  const absolute = ABSOLUTE_SOURCE.exec(from);
  const host = absolute ? parseHost(absolute[1]) : "";
  const [base, path] = anchorPath(absolute ? absolute[2] || "/" : from, folder);
  if (path.includes("#")) throw new LineError('browsers never send what follows a "#"');
  if (path.slice(0, -1).includes("*")) throw new LineError('a "*" may only end the path');

  const names = path.split("/").slice(1);
  const splatPrefix = path.endsWith("*") ? parseName(names.pop()!.slice(0, -1)) : null;
  const own = names.filter((name) => name !== "").map((name) => {
    const placeholder = PLACEHOLDER.exec(name)?.[1];
    return placeholder ? { placeholder } : parseName(name);
  });
  if (own.includes(".") || own.includes("..")) {
    throw new LineError('a path cannot have "." or ".." in it');
  }
  const segments = [...base.split("/").slice(1), ...own];
  return { pattern: { host, segments, splatPrefix }, endsInSlash: path.endsWith("/") };
}

function parseName(name: string): string {
  if (/^:[A-Za-z_]/.test(name)) {
    throw new LineError(`the placeholder in ${quote(name)} must be a whole segment`);
  }
  const decoded = decodeName(name);
  if (/[/\0\n]/.test(decoded)) throw new LineError(`no request can match ${quote(name)}`);
  return decoded;
}

/** In lower case and in ASCII, as browsers send it. */
function parseHost(authority: string): string {
  const [, name, port = ""] = /^(\[[^\]]*\]|[^:@\\*?#]+)(:\d{1,5})?$/.exec(authority) ?? [];
  const host = name && name.length < 256 && URL.parse(`http://${name}`)?.hostname;
  if (!host) throw new LineError(`${quote(authority)} is not a host name`);
  return host + port;
}

function parseTarget(to: string, folder: string): string {
  if (to.length > MAX_PATH_LENGTH) throw new LineError("its target is too long");
  const absolute = ABSOLUTE_TARGET.exec(to);
  let target = escapeUrl(to);
  if (absolute) {
    const [, scheme, authority, rest] = absolute;
    const host = /^[!-~]+$/.test(authority) ? authority : parseHost(authority);
    target = escapeUrl(scheme + host + rest);
  } else if (/^\.\.?\//.test(to)) {
    const [path] = target.split(/[?#]/);
    target = posix.join(escapePath(bytesOfText(folder)), path) + target.slice(path.length);
  } else if (!/^(\/|[a-z][a-z\d+-]*:)/i.test(to)) {
    throw new LineError(`the target ${quote(to)} does not begin with "/", "./" or "https://"`);
  }
  if (target.length > MAX_PATH_LENGTH) throw new LineError("its target is too long");
  return target;
}

/** A pattern, written as the target that would lead back to the same path. */
function spell({ segments, splatPrefix }: Pattern, endsInSlash: boolean): string {
  const parts = segments.map((part) => typeof part === "string" ? part : `:${part.placeholder}`);
  if (splatPrefix !== null) parts.push(`${splatPrefix}:splat`);
  return parts.map((part) => `/${part}`).join("") + (endsInSlash ? "/" : "");
}

/** The decoded path that a target leads to on the rule's own host; null for another site. */
function destinationOf(target: string, host: string): string | null {
  const absolute = ABSOLUTE_TARGET.exec(target);
  if (absolute && absolute[2].toLowerCase() !== host) return null;
  return normalized(unescapePath((absolute?.[3] ?? target).split(/[?#]/)[0] || "/"));
}
