// `_headers`: a path pattern on a line, then lines of `Name: value` or `! Name`.

import type { Warn } from "../failure.ts";
import { parseChange, withoutComment } from "./header_lines.ts";
import type { HeaderRule, HeaderRules } from "./headers.ts";
import {
  type Line,
  LineError,
  linesOf,
  parseLine,
  parsePattern,
  type RuleFile,
  wordsOf,
} from "./lines.ts";
import { hasPasswordAfterText, namesPassword, parseLogins, protecting } from "./passwords.ts";

/** What is meant as a header, validly or not. */
const HEADER_LINE = /^!|^[^/*:]+:(?!\/\/)/;
const PATH_LINE = /^[/*:.]|^https?:\/\/|^[^\s:]*\//i;
/** Real headers with no hyphen in their name and no space after it are rare. */
const LIKE_A_LOGIN = /^[^\s:/*!-]+:[^\s/]/;

/** Adds the rules of a file. */
export function readHeaderFile(file: RuleFile, rules: HeaderRules, warn: Warn): void {
  // Null under a pattern that was skipped, whose headers must not fall to the one before.
  let rule: HeaderRule | null | undefined;
  // Unset by a line that may have been meant as a path.
  let isBlockClear = false;
  let followsPassword = false;
  for (const line of linesOf(file)) {
    const isPassword: boolean = namesPassword(line.text);
    if (isPassword) readPassword(line, isBlockClear ? rule : null, rules);
    else refuseStrayPassword(line, followsPassword);
    followsPassword = isPassword;
    if (isPassword) continue;
    if (PATH_LINE.test(line.text) && !HEADER_LINE.test(line.text)) {
      const pattern = parseLine(line, warn, (text) => {
        // A path may hold raw spaces, since nothing else stands on its line.
        return parsePattern(wordsOf(text).join(" "), file.folder);
      });
      rule = pattern ? rules.begin(pattern, line.origin) : null;
      isBlockClear = true;
    } else if (rule !== null) {
      isBlockClear &&= HEADER_LINE.test(line.text);
      parseLine(line, warn, (text) => {
        const change = parseChange(text);
        if (!rule) throw new LineError("no path stands before it");
        rules.change(rule, change);
      });
    }
  }
}

function readPassword(line: Line, rule: HeaderRule | null | undefined, rules: HeaderRules): void {
  const text = withoutComment(line.text).trim();
  protecting(line.origin, () => {
    if (!rule) throw new LineError("no valid path stands before it");
    if (/^! *basic-auth$/i.test(text)) return rules.locks.put(rule, null);
    const value = /^basic-auth\s*:(.*)$/is.exec(text)?.[1];
    if (value === undefined) throw new LineError('it must be written "Basic-Auth: user:password"');
    rules.locks.put(rule, parseLogins(value));
  });
}

/** As a path or a header a password would be sent to visitors, and as a bad line it would be shown. */
function refuseStrayPassword({ text, origin }: Line, followsPassword: boolean): void {
  protecting(origin, () => {
    if (hasPasswordAfterText(withoutComment(text))) {
      throw new LineError("Basic-Auth must stand on a line of its own, below its path");
    }
    if (followsPassword && (LIKE_A_LOGIN.test(text) || !/^[/*.!]|[:/]/.test(text))) {
      throw new LineError(
        "a login belongs after Basic-Auth, and a header needs a space after its colon",
      );
    }
  });
}
