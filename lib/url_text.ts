// Paths and locations as byte strings: escaping, Unicode forms and placeholders.

import { fromByteString, toByteString, utf8 } from "./bytes.ts";

function escapeByte(character: string): string {
  // In a decoded path, byte 0 stands for an escaped slash.
  const byte = character.charCodeAt(0) || 0x2f;
  return `%${byte.toString(16).toUpperCase().padStart(2, "0")}`;
}

/** A decoded path, escaped as the original stores the sources of its redirects. */
export function escapePath(path: string): string {
  return path.replace(/[^-\w.~$&+,/:;=@]/g, escapeByte);
}

/** Escapes what a URL cannot hold, and leaves the escapes that it has. */
function escapeUrl(url: string): string {
  return url.replace(/[^-\w.~!$&'()*+,;=:@/?#[\]%]|%(?![0-9a-f]{2})/gi, escapeByte);
}

/** A target in three parts. For a path, `scheme` and `authority` are empty. */
export interface UrlParts {
  /** The target's scheme with its slashes, such as `https://` or `//`. */
  scheme: string;
  authority: string;
  rest: string;
}

/** Splits a rule's target. */
export function splitUrl(target: string): UrlParts {
  const [, scheme = "", authority = "", rest] = /^(?:((?:https?:)?\/\/)([^/?#]*))?(.*)$/is
    .exec(target)!;
  return { scheme, authority, rest };
}

/** Keeps a path on this site: browsers take `//host` for another one. Backslashes are escaped. */
export function keepLocal(location: string): string {
  return location.replace(/^\/{2,}/, "/");
}

/** A valid `Location` for a stored one. `query` is the request's, kept unless it has its own. */
export function locationFor(stored: string, query: string): string {
  const fragment = stored.indexOf("#");
  const base = fragment < 0 ? stored : stored.slice(0, fragment);
  const kept = query === "" || base.includes("?") ? "" : `?${query}`;
  return escapeUrl(base + kept + stored.slice(base.length));
}

/** The path without empty segments. */
export function withSingleSlashes(path: string): string {
  return path.replace(/\/{2,}/g, "/");
}

/** The path with its last slash removed, or with one added. */
export function twinOf(path: string): string {
  return path.endsWith("/") ? path.slice(0, -1) : `${path}/`;
}

/** The `Location` of a slash redirect whose target the original stored raw, `%` and `?` included. */
export function slashRedirectLocation(stored: string, requestPath: string): string {
  const isTwin = stored === `${requestPath}/` || `${stored}/` === requestPath;
  return isTwin ? keepLocal(escapePath(stored)) : stored;
}

/** The longest of `names` that begins the word after a colon. As on Netlify, `:a_` holds `:a`. */
export function placeholderIn(word: string, names: Iterable<string>): string | undefined {
  let best: string | undefined;
  for (const name of names) {
    if (word.startsWith(name) && name.length > (best?.length ?? 0)) best = name;
  }
  return best;
}

/** A rule's target with its placeholders filled in, so that no value changes the URL's structure. */
export function fillPlaceholders(target: string, values: ReadonlyMap<string, string>): string {
  const scheme = /^(?:[a-z][-a-z0-9+.]*:)?\/\//i.exec(target)?.[0].length ?? 0;
  const pathStart = scheme && scheme + target.slice(scheme).search(/[/?#]|$/);
  const pathEnd = target.search(/[?#]|$/);
  const spell = (value: string, at: number) => {
    if (at >= pathEnd) return value.replace(/[^-\w.~/]/g, escapeByte);
    if (at >= pathStart) return escapePath(value);
    // `https://:name.example.com` takes one label; `https://example.com:splat` begins the path.
    if (/[./-]/.test(target[at - 1])) return value.replace(/[^-\w]/g, "-");
    return `/${escapePath(value)}`;
  };
  const filled = target.replace(/:([A-Za-z_]\w*)/g, (whole, word: string, at: number) => {
    const name = values.has(word) ? word : placeholderIn(word, values.keys());
    const value = name && values.get(name);
    return value === undefined ? whole : spell(value, at) + word.slice(name!.length);
  });
  if (scheme > 0 || /^[a-z][-a-z0-9+.]*:(?![A-Za-z_]\w*)/i.test(target)) return filled;
  if (target.startsWith("/")) return keepLocal(filled);
  // A relative target must not gain a scheme or a host from a value.
  return target.startsWith(":") ? keepLocal(`/${filled}`) : filled;
}

const strictDecoder = new TextDecoder("utf-8", { fatal: true, ignoreBOM: true });
/** Unicode normalisation takes quadratic time on a long run of combining marks. */
const OVERLONG_MARKS = /\p{M}{32}/u;

/** A path in this Unicode form; unchanged if it is not UTF-8 text. */
export function inUnicodeForm(path: string, form: "NFC" | "NFD"): string {
  if (!/[\x80-\xff]/.test(path)) return path;
  try {
    const text = strictDecoder.decode(fromByteString(path));
    return OVERLONG_MARKS.test(text) ? path : toByteString(utf8(text.normalize(form)));
  } catch {
    return path;
  }
}

const decoder = new TextDecoder("utf-8", { ignoreBOM: true });

/** The text that a byte string of UTF-8 spells. */
export function textOf(bytes: string): string {
  return /[\x80-\xff]/.test(bytes) ? decoder.decode(fromByteString(bytes)) : bytes;
}
