// `Basic-Auth:` and `Role=` as they are written. Other mistakes in a rule file are warnings, but one
// here would publish what is meant to be private, so it stops the build. No message holds a password.

import { utf8 } from "../../bytes.ts";
import { editDistance } from "../../typos.ts";
import { BuildError } from "../failure.ts";
import { LineError } from "./lines.ts";

/** What people write for `Basic-Auth`, in lower-case letters alone. No answer needs such a header. */
const PASSWORD_NAME = /^(x|http)?(basicauth|authbasic)|^(auth|authorization|basic|password)$/;
const PASSWORD_AFTER_TEXT = /^\S.*[\s"']basic[-_ ]?auth[\w-]*["']?\s*[:=]/i;
/** The server reads no longer one. */
const MAX_LOGIN_BYTES = 1000;
/** Each takes a slow hash. */
const MAX_LOGINS = 1000;

/** Whether a header's name, or a line that begins with one, is meant as `Basic-Auth`, however spelt. */
export function namesPassword(text: string): boolean {
  if (/^(\.?\/|\*|(https?)?:\/\/)/i.test(text)) return false;
  const name = text.slice(0, 64).normalize("NFKC").split(/[:=]/, 1)[0].toLowerCase()
    .replace(/[^a-z]/g, "");
  return PASSWORD_NAME.test(name) ||
    (Math.abs(name.length - "basicauth".length) <= 2 && editDistance(name, "basicauth") <= 2);
}

/** Whether a password stands behind something else on a line. */
export function hasPasswordAfterText(line: string): boolean {
  return PASSWORD_AFTER_TEXT.test(line);
}

/** Why some text is no `user:password`, as a clause. */
export function faultOfLogin(login: string): string | undefined {
  if (!/^[^:]*:./s.test(login)) return "each login must be written user:password";
  if (login.includes("\ufffd")) return "it is not UTF-8";
  if (/\p{Cc}/u.test(login)) return "it holds a control character";
  if (utf8(login).length > MAX_LOGIN_BYTES) return `a login is over ${MAX_LOGIN_BYTES} bytes long`;
}

/** The logins in a value, which has spaces between them. Throws a `LineError` if there is none. */
export function parseLogins(value: string): string[] {
  const logins = value.trim().split(/\s+/);
  if (logins.length > MAX_LOGINS) throw new LineError(`it has over ${MAX_LOGINS} logins`);
  const fault = logins.map(faultOfLogin).find(Boolean);
  if (fault) throw new LineError(fault);
  return logins;
}

/** The failure of a build for the rule at `origin`. `reason` is a clause. */
export function cannotProtect(origin: string, reason: string): BuildError {
  return new BuildError(`${origin}: cannot protect its pages, because ${reason}`);
}

/** Runs `read`, and turns its `LineError` into a failure of the build. */
export function protecting(origin: string, read: () => void): void {
  try {
    read();
  } catch (error) {
    if (!(error instanceof LineError)) throw error;
    throw cannotProtect(origin, error.message);
  }
}
