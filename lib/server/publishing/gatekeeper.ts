// Who may publish what. The file is read for each request, so a revocation holds at once.

import { cannot, quote, reasonOf } from "../../errors.ts";
import { log, logSparingly } from "../../log.ts";
import { Refusal } from "./refusal.ts";
import { faultIn, type Grant, grantOf, parseTokens } from "./tokens.ts";

const CHALLENGE = 'Bearer realm="kawipiko"';

/** Checks requests against a tokens file. */
export class Gatekeeper {
  readonly #path: string;
  #content: string | undefined;
  #grants: Grant[] = [];

  constructor(path: string) {
    this.#path = path;
  }

  /** Throws if the file cannot be read. */
  static check(path: string): void {
    try {
      Deno.readFileSync(path);
    } catch (error) {
      const { message } = cannot(`read ${quote(path)} (--publish-tokens)`, error);
      const isMissing = error instanceof Deno.errors.NotFound;
      throw new Error(message + (isMissing ? "; kawipiko token makes that file" : ""));
    }
  }

  /** Reads the file, logs what is wrong with it, and says whether it could. */
  refresh(): boolean {
    try {
      this.#read();
      return true;
    } catch (error) {
      logSparingly("error", `Cannot read ${quote(this.#path)}`, reasonOf(error));
      return false;
    }
  }

  /** What the token in an `Authorization` field allows. Throws unless it is good now. */
  admit(authorization: string | null): Grant {
    const token = /^Bearer\s+(\S+)\s*$/i.exec(authorization ?? "")?.[1];
    if (!token) {
      throw new Refusal(401, "There is no token; send it as Authorization: Bearer TOKEN", {
        "www-authenticate": CHALLENGE,
      });
    }
    if (!this.refresh()) throw new Refusal(500, "The server cannot read its tokens file");
    const grant = grantOf(token, this.#grants);
    const expiresAt = grant?.limits.expiresAt ?? Infinity;
    if (grant && expiresAt > Date.now()) return grant;
    const reason = grant
      ? `The token has expired, at ${new Date(expiresAt).toISOString()}`
      : "The token is not known here, or has been revoked";
    throw new Refusal(401, reason, { "www-authenticate": `${CHALLENGE}, error="invalid_token"` });
  }

  #read(): void {
    const bytes = Deno.readFileSync(this.#path);
    const content = bytes.toBase64();
    if (content === this.#content) return;
    const lines = parseTokens(bytes);
    const fault = faultIn(lines);
    if (fault) log("warning", `In ${quote(this.#path)}, ${fault}; such lines allow nothing`);
    this.#grants = lines.flatMap(({ grant }) => grant ?? []);
    this.#content = content;
  }
}
