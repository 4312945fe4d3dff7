// Reading rule files as editors save them.

import { ANYTHING, type PathPattern, SEGMENT } from "../../archive/path_pattern.ts";
import { quote } from "../../errors.ts";
import type { Warn } from "../failure.ts";
import { bytesOfText, normalized, unescapePath } from "../paths.ts";

/** A rule file, and where it lies. */
export interface RuleFile {
  bytes: Uint8Array;
  /** Its path on disk, for messages. */
  location: string;
  /** The folder that it is in, as text: `/` or `/a/b/`. */
  folder: string;
}

/** A line that is neither blank nor a comment. */
export interface Line {
  /** Without white space around it. */
  text: string;
  /** The file and the line's number, for messages. */
  origin: string;
}

/** Why a line cannot be honoured, as a clause. */
export class LineError extends Error {}

/** The longest path or URL in a rule, in bytes. It is what a header block can hold. */
export const MAX_PATH_LENGTH = 4096;

/** The lines of a file in UTF-8 or UTF-16, with any line ends. */
export function rawLinesOf(bytes: Uint8Array): string[] {
  return new TextDecoder(encodingOf(bytes)).decode(bytes).split(/\r\n|[\r\n]/);
}

/** The lines of a file that say something. */
export function* linesOf({ bytes, location }: RuleFile): Generator<Line> {
  const lines = rawLinesOf(bytes);
  const file = quote(location);
  for (const [index, line] of lines.entries()) {
    // This also trims byte-order marks, which joined files have in their middle. Ctrl-Z ends DOS's.
    const text = withoutInvisibleMarks(line.replaceAll("\x1a", "")).trim();
    if (text !== "" && text[0] !== "#") yield { text, origin: `${file}, line ${index + 1}` };
  }
}

/** Text that is pasted from a web page brings zero-width marks. Inside a word, joiners are spelling. */
export function withoutInvisibleMarks(text: string): string {
  return text.replace(/\p{Cf}+/gu, (marks: string, at: number) => {
    const isInWord = /\S/.test(text[at - 1] ?? "") && /\S/.test(text[at + marks.length] ?? "");
    return isInWord ? marks.replace(/[\u200b\u2060\ufeff]/g, "") : "";
  });
}

/** By the byte-order mark; or by the zeroes that ASCII has in UTF-16 and never in UTF-8. */
function encodingOf(bytes: Uint8Array): string {
  const [first, second] = bytes;
  if ((first === 0xff && second === 0xfe) || (first > 0 && second === 0)) return "utf-16le";
  if ((first === 0xfe && second === 0xff) || (first === 0 && second > 0)) return "utf-16be";
  return "utf-8";
}

/** What `parse` makes of a line; undefined, with a warning, if it throws a `LineError`. */
export function parseLine<T>(line: Line, warn: Warn, parse: (text: string) => T): T | undefined {
  return skipping(line.origin, warn, () => parse(line.text));
}

/** Parses the part of a rule file that `origin` names. A bad part is skipped with a warning. */
export function skipping<T>(origin: string, warn: Warn, parse: () => T): T | undefined {
  try {
    return parse();
  } catch (error) {
    if (!(error instanceof LineError)) throw error;
    warn(`${origin}: skipped, because ${error.message}`);
  }
}

/** Refuses text that was not decoded properly, or that no one could have meant. */
export function requireLegible(text: string): void {
  if (text.includes("\ufffd")) throw new LineError("it is not UTF-8; save the file as UTF-8");
  if (/[^\P{Cc}\t]/u.test(text)) throw new LineError("it holds a control character");
}

/** The words of a line, up to a comment. */
export function wordsOf(text: string): string[] {
  const words = text.split(/\s+/);
  const comment = words.findIndex((word) => word[0] === "#");
  if (comment >= 0) words.length = comment;
  words.forEach(requireLegible);
  return words;
}

/** A name typed raw or percent-encoded, as a byte string in composed Unicode. */
export function decodeName(text: string): string {
  return normalized(unescapePath(bytesOfText(text)));
}

/**
 * Splits a rule's path into the folder that it is relative to, and the rest, which begins with a
 * slash. The folder is a byte string with no last slash; its name is never a pattern.
 */
export function anchorPath(path: string, folder: string): [folder: string, rest: string] {
  if (path.length > MAX_PATH_LENGTH) throw new LineError("its path is too long");
  if (/\{[^{}/]*,[^{}/]*\}|\([^()/]*\|[^()/]*\)/.test(path)) {
    throw new LineError("a path cannot list alternatives; write a rule for each");
  }
  if (path.includes("?")) throw new LineError("rules cannot match the query");
  if (path.startsWith("./")) return [normalized(bytesOfText(folder.slice(0, -1))), path.slice(1)];
  if (path[0] !== "/") throw new LineError(`${quote(path)} does not begin with "/" or "./"`);
  if (folder !== "/") throw new LineError('below the top folder a path must begin with "./"');
  return ["", path];
}

// The path patterns of `_headers`: `*` matches anything, and `:name` one segment.

/** The pattern on a line of a file in `folder`. Throws a `LineError` if it is none. */
export function parsePattern(text: string, folder: string): PathPattern {
  if (/^(https?)?:\/\//i.test(text)) throw new LineError("headers cannot depend on the host");
  const [base, path] = anchorPath(text, folder);
  const [start, ...rest] = path.split(/(\*+|(?<=\/):[A-Za-z_]\w*)/);
  // Splitting on a group leaves literals and wildcards in turns.
  const parts = rest.map((part, i) =>
    i % 2 ? decodeName(part) : part[0] === "*" ? ANYTHING : SEGMENT
  );
  return [base + decodeName(start), ...parts.filter((part) => part !== "")];
}
