// Who may publish what. The file is read for each request, so a revocation holds at once.

import { cannot, quote, reasonOf } from "../../errors.ts";
import { log, logSparingly } from "../../log.ts";
import { notNow, Refusal } from "./refusal.ts";
import { faultIn, type Grant, grantOf, parseTokens } from "./tokens.ts";

const CHALLENGE = 'Bearer realm="kawipiko"';
const UNREADABLE = "The server cannot read its tokens file";
/** While a request lasts, tokens in a bucket are read again after the first time, and believed until the second. */
const [FRESH_MS, STALE_MS] = [1000, 30_000];

const tokenIn = (authorization: string | null) =>
  /^Bearer\s+(\S+)\s*$/i.exec(authorization ?? "")?.[1];

/** Checks requests against a tokens file. */
export class Gatekeeper {
  readonly #path: string;
  #content: string | undefined;
  #grants: Grant[] = [];

  readonly #fetch: (() => Promise<string>) | undefined;
  #fetched = { bytes: new Uint8Array(), at: -Infinity, askedAt: -Infinity };

  /** `fetch` gives the file in base 64, if `path` is in a bucket. */
  constructor(path: string, fetch?: () => Promise<string>) {
    this.#path = path;
    this.#fetch = fetch;
  }

  /** Call it when a request comes, before `admit`. */
  async prepareFor(authorization: string | null): Promise<void> {
    if (this.#fetch && tokenIn(authorization)) await this.#fetchNow();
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
    const token = tokenIn(authorization);
    if (!token) {
      throw new Refusal(401, "There is no token; send it as Authorization: Bearer TOKEN", {
        "www-authenticate": CHALLENGE,
      });
    }
    if (this.#fetch) {
      const now = performance.now();
      if (now - this.#fetched.askedAt > FRESH_MS) this.#fetchNow().catch(() => {});
      if (now - this.#fetched.at > STALE_MS) throw notNow(UNREADABLE);
    }
    if (!this.refresh()) throw new Refusal(500, UNREADABLE);
    const grant = grantOf(token, this.#grants);
    const expiresAt = grant?.limits.expiresAt ?? Infinity;
    if (grant && expiresAt > Date.now()) return grant;
    const reason = grant
      ? `The token has expired, at ${new Date(expiresAt).toISOString()}`
      : "The token is not known here, or has been revoked";
    throw new Refusal(401, reason, { "www-authenticate": `${CHALLENGE}, error="invalid_token"` });
  }

  async #fetchNow(): Promise<void> {
    this.#fetched.askedAt = performance.now();
    try {
      Object.assign(this.#fetched, {
        bytes: Uint8Array.fromBase64(await this.#fetch!()),
        at: performance.now(),
      });
    } catch (error) {
      logSparingly("error", `Cannot read ${quote(this.#path)}`, reasonOf(error));
      throw notNow(UNREADABLE);
    }
  }

  #read(): void {
    const bytes = this.#fetch ? this.#fetched.bytes : Deno.readFileSync(this.#path);
    const content = bytes.toBase64();
    if (content === this.#content) return;
    const lines = parseTokens(bytes);
    const fault = faultIn(lines);
    if (fault) log("warning", `In ${quote(this.#path)}, ${fault}; such lines allow nothing`);
    this.#grants = lines.flatMap(({ grant }) => grant ?? []);
    this.#content = content;
  }
}
