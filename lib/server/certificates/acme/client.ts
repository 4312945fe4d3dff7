// An account at an ACME CA, and requests signed with its key (RFC 8555, sections 6 and 7.3).

import { FlattenedSign, type JWK } from "jose";
import { utf8 } from "../../../bytes.ts";
import { quote } from "../../../errors.ts";
import { log } from "../../../log.ts";
import type { AcmeConfig } from "../../config.ts";
import type { CaAnswer, CaHttp } from "./ca_http.ts";
import { HOUR, SECOND, sleep } from "./clock.ts";
import { thumbprintOf } from "./keys.ts";
import { CaUnavailable } from "./problem.ts";

/** Where a CA's resources are. */
export interface Directory {
  newNonce: string;
  newAccount: string;
  newOrder: string;
  renewalInfo?: string;
  meta?: { termsOfService?: string };
}

const DIRECTORY_LIFETIME = HOUR;
const MAX_BAD_NONCES = 20;
const MAX_SPARE_NONCES = 16;
/** A CA that is busy for no longer than this is waited for within the request, a few times. */
const SHORT_WAIT = 30 * SECOND;
const MAX_SHORT_WAITS = 3;

/** Speaks to one CA as one account. Orders for several names can share it at the same time. */
export class AcmeClient {
  readonly #config: AcmeConfig;
  readonly #key: () => Promise<JWK>;
  #nonces: string[] = [];
  #directory: Promise<Directory> | undefined;
  #directoryAge = 0;
  #account: Promise<string> | undefined;

  /** `key` gives the account's private P-256 key. */
  constructor(config: AcmeConfig, key: () => Promise<JWK>, readonly http: CaHttp) {
    this.#config = config;
    this.#key = key;
  }

  directory(): Promise<Directory> {
    if (!this.#directory || performance.now() - this.#directoryAge > DIRECTORY_LIFETIME) {
      this.#directoryAge = performance.now();
      this.#directory = this.#fetchDirectory();
      this.#directory.catch(() => this.#directory = undefined);
    }
    return this.#directory;
  }

  /** The account's URL. The account is made if the CA does not know the key. */
  account(): Promise<string> {
    if (!this.#account) {
      this.#account = this.#register();
      this.#account.catch(() => this.#account = undefined);
    }
    return this.#account;
  }

  /** What must be served for a challenge's token. */
  async keyAuthorization(token: string): Promise<string> {
    return `${token}.${thumbprintOf(await this.#key())}`;
  }

  /** A signed request; with no payload it only reads. Throws a `Problem` if the CA refuses. */
  async post(url: string, payload?: object): Promise<CaAnswer> {
    const account = this.account();
    let answer = await this.#signed(url, payload, { kid: await account });
    if (answer.problem()?.type === "accountDoesNotExist") {
      // A private CA that was set up afresh has forgotten its accounts.
      if (this.#account === account) this.#account = undefined;
      answer = await this.#signed(url, payload, { kid: await this.account() });
    }
    return accepted(answer);
  }

  async #publicKey(): Promise<JWK> {
    const { crv, kty, x, y } = await this.#key();
    return { crv, kty, x, y };
  }

  async #fetchDirectory(): Promise<Directory> {
    const url = this.#config.directory;
    const answer = await this.#patiently(() => this.http.request("GET", url));
    if (!answer.problem()?.isFinal) {
      const directory = answer.json<Directory>();
      if (directory.newNonce && directory.newAccount && directory.newOrder) return directory;
    }
    throw new CaUnavailable(`${url} is no ACME directory (status ${answer.status})`);
  }

  async #register(): Promise<string> {
    const { newAccount, meta } = await this.directory();
    if (meta?.termsOfService) {
      log("info", `Using this CA means agreeing to its terms: ${quote(`${meta.termsOfService}`)}`);
    }
    const { email } = this.#config;
    const contact = email ? [`mailto:${email}`] : undefined;
    const request = { termsOfServiceAgreed: true, contact };
    const answer = await this.#signed(newAccount, request, { jwk: await this.#publicKey() });
    const known = answer.json<{ contact?: string[] }>();
    const url = locationOf(answer, newAccount);
    // An account that exists comes back as it is.
    if (answer.status === 200 && contact && String(known.contact) !== String(contact)) {
      const problem = (await this.#signed(url, { contact }, { kid: url })).problem();
      if (problem) log("warning", `Cannot apply --acme-email to the account: ${problem.message}`);
    }
    return url;
  }

  #signed(url: string, payload: object | undefined, signer: { kid: string } | { jwk: JWK }) {
    const bytes = utf8(payload ? JSON.stringify(payload) : "");
    return this.#patiently(async () => {
      for (let tries = 1;; tries++) {
        const nonce = this.#nonces.pop() ?? await this.#newNonce();
        const jws = await new FlattenedSign(bytes)
          .setProtectedHeader({ alg: "ES256", nonce, url, ...signer }).sign(await this.#key());
        const answer = await this.http.request("POST", url, JSON.stringify(jws));
        // The newest is used next, as the retry after a bad nonce must.
        const next = answer.headers.get("replay-nonce");
        if (next) this.#nonces = [...this.#nonces, next].slice(-MAX_SPARE_NONCES);
        if (answer.problem()?.type !== "badNonce" || tries === MAX_BAD_NONCES) return answer;
      }
    });
  }

  async #newNonce(): Promise<string> {
    const { newNonce } = await this.directory();
    const answer = accepted(await this.#patiently(() => this.http.request("HEAD", newNonce)));
    const nonce = answer.headers.get("replay-nonce");
    if (!nonce) throw new CaUnavailable("the CA gives no nonce");
    return nonce;
  }

  async #patiently(send: () => Promise<CaAnswer>): Promise<CaAnswer> {
    for (let waits = 0;; waits++) {
      const answer = await send();
      const { status, retryAfter = Infinity } = answer;
      const isBusy = (status === 429 || status === 503) && retryAfter <= SHORT_WAIT;
      if (!isBusy || waits === MAX_SHORT_WAITS) return answer;
      await sleep(Math.max(SECOND, retryAfter), this.http.signal);
    }
  }
}

function accepted(answer: CaAnswer): CaAnswer {
  const problem = answer.problem();
  if (problem) throw problem;
  return answer;
}

/** The URL of what a request to `url` has made. */
export function locationOf({ headers }: CaAnswer, url: string): string {
  const location = headers.get("location");
  if (!location) throw new CaUnavailable(`the CA's answer from ${quote(url)} has no Location`);
  return URL.canParse(location) ? location : new URL(location, url).href;
}
