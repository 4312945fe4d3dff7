// A redirect whose target matches its own rule would never end. Such a rule is narrowed to what its
// author must have meant, or else refused.

import type { Rule } from "../../archive/rule_tree.ts";
import { splitUrl, type UrlParts } from "../../url_text.ts";
import { normalized, unescapePath } from "../paths.ts";
import { LineError } from "./lines.ts";

/** The left side of a rule. */
export interface Source extends Pick<Rule, "host" | "segments" | "splatPrefix"> {
  /** `http`, `https`, or empty if none was written. */
  scheme: string;
  endsInSlash: boolean;
}

/** The decoded path that a target leads to on the rule's own host; null for another site. */
export function ownPathOf({ scheme, authority, rest }: UrlParts, host: string): string | null {
  const named = authority.toLowerCase();
  // A rule whose host has no port is for every port.
  const own = scheme
    ? host !== "" && [named, named.replace(/:\d+$/, "")].includes(host)
    : rest[0] === "/";
  return own ? normalized(unescapePath(rest.split(/[?#]/)[0] || "/")) : null;
}

/** What keeps a redirect from matching its own target. Throws a `LineError` if nothing can. */
export function limitsAgainstLoops(
  source: Source,
  target: string,
): Partial<Pick<Rule, "lastSlash" | "secure" | "except">> {
  const url = splitUrl(target);
  const destination = ownPathOf(url, source.host);
  if (destination === null || !matches(source, destination)) return {};
  const { endsInSlash, splatPrefix } = source;
  if (destination === spell(source, !endsInSlash)) return { lastSlash: endsInSlash };
  const scheme = url.scheme.toLowerCase().slice(0, -"://".length);
  if (source.scheme && scheme && scheme !== source.scheme) return { secure: scheme === "http" };
  if (destination === spell(source, endsInSlash)) {
    throw new LineError("it would redirect to itself for ever");
  }

  const [fixed, ...captures] = destination.split(/:[A-Za-z_]\w*/);
  if (captures.length === 0) return { except: fixed };
  // `/docs/* /docs/v2/:splat` passes over all of `/docs/v2`, as on Netlify.
  const leadsDeeper = splatPrefix !== null && fixed.endsWith("/") &&
    destination.includes(":splat") &&
    namesOf(fixed).length > source.segments.length;
  return leadsDeeper ? { except: `${fixed}*` } : {};
}

const namesOf = (path: string) => path.split("/").filter((name) => name !== "");

/** Whether a pattern matches a path, whatever the placeholders in that path stand for. */
function matches({ segments, splatPrefix }: Source, path: string): boolean {
  const names = namesOf(path);
  const begins = segments.every((part, i) =>
    typeof part === "string" ? part === names[i] : i < names.length
  );
  if (splatPrefix === null) return begins && names.length === segments.length;
  return begins && (names[segments.length] ?? "").startsWith(splatPrefix);
}

/** A pattern, written as the target that would lead back to the same path. */
function spell({ segments, splatPrefix }: Source, endsInSlash: boolean): string {
  const parts = segments.map((part) => typeof part === "string" ? part : `:${part.placeholder}`);
  if (splatPrefix !== null) parts.push(`${splatPrefix}:splat`);
  return parts.map((part) => `/${part}`).join("") + (endsInSlash ? "/" : "");
}
