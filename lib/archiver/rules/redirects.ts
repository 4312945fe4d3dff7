// One line of `_redirects`: `FROM TO [STATUS[!]]`.

import { posix } from "node:path";
import { isProxy, isRedirect, type Rule } from "../../archive/rule_tree.ts";
import { quote } from "../../errors.ts";
import { escapePath, placeholderIn, splitUrl } from "../../url_text.ts";
import type { Warn } from "../failure.ts";
import { bytesOfText, escapeUrl, normalized } from "../paths.ts";
import { anchorPath, decodeName, type Line, LineError, MAX_PATH_LENGTH, wordsOf } from "./lines.ts";
import { limitsAgainstLoops, ownPathOf, type Source } from "./loops.ts";
import { RoleGate } from "./roles.ts";

/** A rule, and the line that it came from. */
export interface SourceRule extends Rule {
  origin: string;
}

/** A rule as it is written, in `_redirects` or in `netlify.toml`. */
export interface WrittenRule {
  from: string;
  to: string;
  /** In digits. */
  status: string;
  forced: boolean;
  origin: string;
}

const REDIRECT_STATUSES = [301, 302, 303, 307, 308];
const PAGE_STATUSES = [200, 404, 410];
const PLACEHOLDER = /^:([A-Za-z_]\w*)$/;
/** Netlify adds that slash. It does so to `example.org/a` too, which cannot have been meant. */
const LACKS_FIRST_SLASH = /^(?![./]|[^/]*\.[^/]*\/|\w+:\/|$)/;
const ABSOLUTE_SOURCE = /^(https?)?:\/\/([^/]*)(.*)$/i;

/** Whether a rule's target depends on the path that was matched. */
export function usesCaptures({ segments, splatPrefix, target }: Omit<Rule, "lastSlash">): boolean {
  return (splatPrefix !== null && target.includes(":splat")) ||
    segments.some((part) => typeof part !== "string" && target.includes(`:${part.placeholder}`));
}

/** The placeholder in a rule's target that nothing fills, if there is one. */
export function strayPlaceholderOf({ segments, splatPrefix, target }: Rule): string | undefined {
  const known = segments.flatMap((part) => typeof part === "string" ? [] : `:${part.placeholder}`);
  if (splatPrefix !== null) known.push(":splat");
  // Elsewhere a colon is often meant as it is, as in `/wiki/Help:Contents`.
  return splitUrl(target).rest.match(/:splat\b|(?<=[/=]):[A-Za-z_]\w*/g)
    ?.find((name) => !placeholderIn(name, known));
}

/** Says what a proxy rule depends on. For an upload the server does, since it knows its sites. */
export function warnOfProxy(rule: SourceRule, warn: Warn): void {
  if (!isProxy(rule)) return;
  const host = quote(splitUrl(rule.target).authority);
  warn(
    `${rule.origin}: it answers 502 unless the server has the site ${host} too, as it is no proxy`,
  );
}

/** Why a rule with conditions, written `Name=value`, is not honoured. A redirect hides no page. */
export function conditionError(
  conditions: readonly string[],
  from: string,
  status: string | undefined,
): LineError {
  const namesRole = conditions.some((condition) => /^roles?=/i.test(condition));
  if (namesRole && !status?.startsWith("3")) return new RoleGate(from);
  return new LineError(`conditions such as ${quote(conditions[0])} are not supported`);
}

/** The rule on a line of a file in `folder`. Throws a `LineError` if it cannot be honoured. */
export function parseRedirect({ text, origin }: Line, folder: string, base = ""): SourceRule {
  const [from, to, ...rest] = wordsOf(text);
  if (to === undefined) throw new LineError("a rule needs a path and a target");
  const conditions = [to, ...rest].filter((word) => /^[^/:?#]+=/.test(word));
  const namesRole = conditions.some((word) => /^roles?=[^:]/i.test(word));
  if (conditions[0] === to && !namesRole) throw new LineError("rules cannot match the query");
  if (conditions.length > 0) {
    throw conditionError(conditions, from, [to, ...rest].find((word) => /^\d+!?$/.test(word)));
  }
  const match = /^(\d+)? ?(!)?$/.exec(rest.join(" "));
  if (!match) {
    throw new LineError(`${quote(rest.join(" "))} is not a status; write a space in a path as %20`);
  }
  const written = { from, to, status: match[1] ?? "301", forced: match[2] !== undefined, origin };
  return makeRule(written, folder, base);
}

/** Checks a rule of `folder`, and moves it under `base`, which is empty or like `/docs`. */
export function makeRule(written: WrittenRule, folder: string, base: string): SourceRule {
  const { forced, origin } = written;
  const status = parseStatus(written.status);
  const source = parseSource(written.from, folder, base);
  const { host, segments, splatPrefix } = source;
  let target = parseTarget(written.to, folder);
  const url = splitUrl(target);
  const namesOtherPort = url.scheme !== "" && url.authority.toLowerCase() !== host;
  if (ownPathOf(url, host) !== null && (isRedirect({ status }) || !namesOtherPort)) {
    const start = isRedirect({ status }) ? url.scheme + url.authority : "";
    const slash = url.rest[0] === "/" || (start && !base) ? "" : "/";
    target = start + escapePath(bytesOfText(base)) + slash + url.rest;
  } else if (!isRedirect({ status }) && !isProxy({ status, target })) {
    throw new LineError(`status ${status} with another site as its target would need a proxy`);
  }
  if (target.length > MAX_PATH_LENGTH) throw new LineError("its target is too long");

  const rule = { host, segments, splatPrefix, target, status, forced, origin };
  // A rewrite that depends on the path finds a file, or else leaves the fallback page its turn.
  const isCatchAll = splatPrefix !== null && !(status === 200 && usesCaptures(rule));
  return {
    ...rule,
    lastSlash: null,
    yieldsBelow: isCatchAll ? segments.length + (splatPrefix ? 1 : 0) : undefined,
    ...isRedirect(rule) ? limitsAgainstLoops(source, target) : {},
  };
}

function parseStatus(digits: string): number {
  const known = [...REDIRECT_STATUSES, ...PAGE_STATUSES];
  if (known.includes(Number(digits))) return Number(digits);
  throw new LineError(`its status is ${quote(digits)}, not one of ${known.sort().join(", ")}`);
}

function parseSource(from: string, folder: string, base: string): Source {
  const absolute = ABSOLUTE_SOURCE.exec(from);
  const scheme = absolute?.[1]?.toLowerCase() ?? "";
  const host = absolute ? parseHost(absolute[2]) : "";
  const [anchor, path] = anchorPath(
    absolute ? absolute[3] || "/" : folder === "/" ? from.replace(LACKS_FIRST_SLASH, "/") : from,
    folder,
  );
  if (path.includes("#")) throw new LineError('browsers never send what follows a "#"');
  if (path.slice(0, -1).includes("*")) throw new LineError('a "*" may only end the path');

  const names = path.split("/").slice(1);
  const splatPrefix = path.endsWith("*") ? parseName(names.pop()!.slice(0, -1)) : null;
  const taken = new Set<string>();
  const own = names.filter((name) => name !== "").map((name) => {
    const placeholder = PLACEHOLDER.exec(name)?.[1];
    if (!placeholder) return parseName(name);
    // As on Netlify, the first of two placeholders with one name gives the value.
    const repeated = taken.has(placeholder);
    taken.add(placeholder);
    return { placeholder: repeated ? `${placeholder}'` : placeholder };
  });
  if (own.includes(".") || own.includes("..")) {
    throw new LineError('a path cannot have "." or ".." in it');
  }
  const segments = [...(normalized(bytesOfText(base)) + anchor).split("/").slice(1), ...own];
  return { scheme, host, segments, splatPrefix, endsInSlash: path.endsWith("/") };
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
  const { scheme, authority, rest } = splitUrl(to);
  let target = escapeUrl(to);
  if (scheme) {
    const host = /^[!-~]+$/.test(authority) ? authority : parseHost(authority);
    target = escapeUrl(scheme + host + rest);
  } else if (/^\.\.?\//.test(to)) {
    const [path] = target.split(/[?#]/);
    target = posix.join(escapePath(bytesOfText(folder)), path) + target.slice(path.length);
  } else if (!/^(\/|[a-z][a-z\d+-]*:)/i.test(to)) {
    throw new LineError(`the target ${quote(to)} does not begin with "/", "./" or "https://"`);
  }
  return target;
}
