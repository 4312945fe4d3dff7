// `--rules`: the `[[redirects]]` and `[[headers]]` of a `netlify.toml`. Other tables are passed over.

import { parse, TomlError } from "smol-toml";
import { quote } from "../../errors.ts";
import { cannotRead, type Warn } from "../failure.ts";
import { checkedChange } from "./header_lines.ts";
import { type HeaderRules, Rank } from "./headers.ts";
import {
  LineError,
  parsePattern,
  rawLinesOf,
  requireLegible,
  skipping,
  withoutInvisibleMarks,
} from "./lines.ts";
import { namesPassword, parseLogins, protecting } from "./passwords.ts";
import { conditionError, makeRule, type SourceRule, warnOfProxy } from "./redirects.ts";
import { closingGates } from "./roles.ts";

type Table = Record<string, unknown>;

/** The keys of an entry, with the older names that Netlify still takes. */
const KEYS = {
  redirects: "from origin to destination status force query params parameters conditions " +
    "headers signed sign signing",
  headers: "for values",
};

const isTable = (value: unknown): value is Table =>
  typeof value === "object" && value !== null && !Array.isArray(value) && !(value instanceof Date);
const entriesOf = (value: unknown) => isTable(value) ? Object.entries(value) : [];

/** Which folder a file is for, and whether it has any rule. */
export interface NetlifySummary {
  base?: string;
  publish?: string;
  hasRules: boolean;
}

/** Throws if the file is not TOML. */
export function summaryOfNetlifyToml(path: string, bytes: Uint8Array): NetlifySummary {
  const { build, redirects, headers } = parseFile(path, bytes);
  const [base, publish] = ["base", "publish"].map((key) =>
    isTable(build) && typeof build[key] === "string" ? build[key].trim() : undefined
  );
  return { base, publish, hasRules: Boolean(redirects || headers) };
}

/** Adds a file's header rules to `headers`, and returns its redirects. Unless it `isNamed`, it need have none. */
export function readNetlifyToml(
  path: string,
  bytes: Uint8Array,
  headers: HeaderRules,
  warn: Warn,
  isNamed: boolean,
): SourceRule[] {
  const document = parseFile(path, bytes);
  const redirects: SourceRule[] = [];
  if (isNamed && !document.redirects && !document.headers) {
    warn(`${quote(path)} has no [[redirects]] and no [[headers]]`);
  }
  forEachEntry(document, "redirects", path, warn, (entry, origin) => {
    closingGates({ origin, folder: "/" }, headers, warn, () => {
      redirects.push(redirectOf(entry, origin, headers.base));
      if (!headers.isBounded) warnOfProxy(redirects.at(-1)!, warn);
    });
  });
  let passwords = 0;
  forEachEntry(document, "headers", path, warn, (entry, origin) => {
    if (countPasswords(entry) === 0) return addHeaders(entry, origin, headers, warn);
    protecting(origin, () => addHeaders(entry, origin, headers, warn));
    passwords += entriesOf(entry.values).filter(([name]) => namesPassword(name)).length;
  });
  protecting(quote(path), () => {
    if (passwords === countPasswords(document)) return;
    throw new LineError("Basic-Auth is read only in the [headers.values] of a [[headers]] entry");
  });
  return redirects;
}

function addHeaders(entry: Table, origin: string, headers: HeaderRules, warn: Warn): void {
  // Netlify reads `*.css` as `/*.css`.
  const path = textOf(entry.for, "for").replace(/^(?!\.?\/|(https?)?:\/\/|$)/i, "/");
  const pattern = parsePattern(path, "/");
  if (!isTable(entry.values)) throw new LineError("it has no table [headers.values]");
  const rule = headers.begin(pattern, origin, Rank.TOML);
  for (const [name, value] of Object.entries(entry.values)) {
    if (namesPassword(name)) {
      if (!/^basic-auth$/i.test(name.trim())) throw new LineError("the key must be Basic-Auth");
      headers.locks.put(rule, parseLogins(headerValuesOf(value).join(" ")));
      continue;
    }
    skipping(`${origin}, header ${quote(name)}`, warn, () => {
      const changes = headerValuesOf(value).map((text) => checkedChange(name.trim(), text));
      for (const change of changes) headers.change(rule, change);
    });
  }
}

/** How many keys name a password, at any depth. Environment variables do not count. */
function countPasswords(value: unknown, holdsHeaders = false): number {
  const members = Array.isArray(value) ? Object.entries(value) : entriesOf(value);
  // Elsewhere, as among a plugin's inputs, a key such as `password` means something else.
  const isPassword = (key: string) =>
    namesPassword(key) && (holdsHeaders || /^\W*ba.*au/i.test(key));
  return members.filter(([key]) => key !== "environment")
    .reduce(
      (sum, [key, inner]) => sum + +isPassword(key) + countPasswords(inner, key === "values"),
      0,
    );
}

function parseFile(path: string, bytes: Uint8Array): Table {
  const lines = rawLinesOf(bytes);
  try {
    // TOML knows neither a byte-order mark in a joined file nor DOS's Ctrl-Z.
    return parse(lines.join("\n").replace(/^\ufeff/gm, "").replaceAll("\x1a", ""));
  } catch (error) {
    if (!(error instanceof TomlError)) throw error;
    // In Shift_JIS, Big5 and GBK, half of a character can read as a backslash.
    if (lines[error.line - 1]?.includes("\ufffd")) {
      throw cannotRead(path, `line ${error.line} is not UTF-8; save the file as UTF-8`);
    }
    const reason = error.message.split("\n")[0].replace(/^Invalid TOML document: /, "");
    throw cannotRead(path, `line ${error.line} is not valid TOML: ${reason}`);
  }
}

function forEachEntry(
  document: Table,
  kind: keyof typeof KEYS,
  path: string,
  warn: Warn,
  use: (entry: Table, origin: string) => void,
): void {
  const entries = document[kind] ?? [];
  if (!Array.isArray(entries)) {
    return warn(`${quote(path)}: skipped ${kind}, because each entry must begin with [[${kind}]]`);
  }
  entries.forEach((entry: unknown, index) => {
    const subject = isTable(entry) ? entry.from ?? entry.origin ?? entry.for : undefined;
    const origin = `${quote(path)}, [[${kind}]] entry ${index + 1}` +
      (typeof subject === "string" ? ` (${quote(subject)})` : "");
    skipping(origin, warn, () => {
      if (!isTable(entry)) throw new LineError("it is not a table");
      use(entry, origin);
      const unknown = Object.keys(entry).find((key) => !KEYS[kind].split(" ").includes(key));
      if (unknown !== undefined) warn(`${origin}: the key ${quote(unknown)} means nothing here`);
    });
  });
}

function redirectOf(entry: Table, origin: string, base: string): SourceRule {
  const conditions = entriesOf(entry.conditions).map(([name, value]) =>
    `${name}=${[value].flat().filter((part) => typeof part === "string")}`
  );
  if (conditions.length > 0) {
    const from = String(entry.from ?? entry.origin).trim();
    throw conditionError(conditions, from, entry.status?.toString());
  }
  if (entriesOf(entry.query ?? entry.params ?? entry.parameters).length > 0) {
    throw new LineError("rules cannot match the query");
  }
  const { status = 301, force = false } = entry;
  if (typeof status === "object") throw new LineError('"status" is not a number');
  const forced = /^true$/i.test(String(force));
  if (!forced && !/^false$/i.test(String(force))) {
    throw new LineError('"force" is neither true nor false');
  }
  const from = textOf(entry.from ?? entry.origin, "from");
  const to = textOf(entry.to ?? entry.destination, "to");
  return makeRule({ from, to, status: String(status), forced, origin }, "/", base);
}

function textOf(value: unknown, key: string): string {
  if (typeof value !== "string") throw new LineError(`it needs "${key}", as text in quotes`);
  const text = withoutInvisibleMarks(value).trim();
  requireLegible(text);
  return text;
}

/** The values of a list, or the one value. One of several lines becomes one line. */
function headerValuesOf(value: unknown): string[] {
  return [value].flat().map((part) => {
    if (typeof part === "object") throw new LineError("its value is not text");
    const text = String(part).split("\n").map((line) => line.trim()).filter(Boolean).join(" ");
    requireLegible(text);
    return text;
  });
}
