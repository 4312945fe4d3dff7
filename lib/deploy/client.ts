// Requests to a server's publishing endpoint.

import { setTimeout as sleep } from "node:timers/promises";
import { quote, reasonOf, UsageError } from "../errors.ts";
import { log } from "../log.ts";
import { isLoopback } from "../server/host_names.ts";
import { BUILD_LIMITS } from "../server/publishing/limits.ts";
import { Refusal } from "../server/publishing/refusal.ts";

const SERVER = "https://example.org:8443";
/** How long a server may take to answer a question, or to take more of an upload. */
const PATIENCE_MS = 120_000;
/** A change may wait for other builds, and then for its own. */
const BUILDS_WAITED_FOR = 3;
/** The waits add up to about two minutes. */
const BUSY_RETRIES = 10;

/** The server cannot be reached, or the connection has broken. */
export class NoAnswerError extends Error {}

/** One request. */
export interface Call {
  method: string;
  /** What follows the site's address, such as `/rollback`. */
  action?: string;
  headers?: Record<string, string>;
  /** Called for each attempt. */
  body?(): AsyncIterable<Uint8Array> | Iterable<Uint8Array>;
}

/** Speaks to a server about one site, or about its list of sites. */
export class SiteClient {
  /** How long the server lets a build take. */
  buildSeconds: number = BUILD_LIMITS.seconds;
  readonly #url: URL;
  readonly #token: string;

  /** Throws a `UsageError` for an address or a token that cannot be meant. */
  constructor(address: string, token: string, isList = false) {
    const url = URL.parse(address.trim());
    const form = isList ? /\/sites$/ : /\/sites\/[^/]+\/?$/;
    const isSite = url && /^https?:$/.test(url.protocol) && form.test(url.pathname);
    // The address is not repeated, since it may hold a token.
    if (!isSite || url.username || url.password || url.search) {
      const wanted = isList
        ? `a server, such as ${SERVER}`
        : `a site, such as ${SERVER}/sites/example.org`;
      throw new UsageError(`--to takes the address of ${wanted}`);
    }
    if (url.protocol === "http:" && !isLoopback(url.hostname)) {
      throw new UsageError("--to needs https://, or the token would cross the network as it is");
    }
    if (!/^[\x21-\x7e]+$/.test(token)) {
      throw new UsageError("KAWIPIKO_TOKEN must hold one token, as kawipiko token prints it");
    }
    this.#url = url;
    this.#token = token;
  }

  /** The server's answer. Throws a `Refusal` with its reason. A busy server is asked again. */
  async ask<Answer>(call: Call): Promise<Answer> {
    for (let attempt = 1;; attempt++) {
      const { response, text } = await this.#send(call);
      const { status, ok, headers } = response;
      const answer = objectIn(text);
      if (ok && answer && ["host", "missing", "sites"].some((name) => name in answer)) {
        return answer as Answer;
      }
      if (ok || typeof answer?.error !== "string") throw this.#stranger(response);
      if (status !== 503 || attempt > BUSY_RETRIES) {
        const warnings = Array.isArray(answer.warnings) ? answer.warnings.map(String) : undefined;
        throw Object.assign(new Refusal(status, answer.error), { warnings });
      }
      log("info", answer.error);
      await sleep(1000 * attempt * Math.min(10, Number(headers.get("retry-after")) || 1));
    }
  }

  async #send({ method, action = "", headers, body }: Call) {
    const ending = new AbortController();
    let timer: ReturnType<typeof setTimeout> | undefined;
    const allow = (ms: number) => {
      clearTimeout(timer);
      timer = setTimeout(() => ending.abort(new Error(`it was silent for ${ms / 1000} s`)), ms);
    };
    const answerMs = method === "GET" || action === "/missing"
      ? PATIENCE_MS
      : BUILDS_WAITED_FOR * 1000 * this.buildSeconds;
    let ownFailure: unknown;
    async function* watched() {
      try {
        for await (const piece of body!()) {
          allow(PATIENCE_MS);
          yield piece;
        }
        allow(answerMs);
      } catch (error) {
        throw ownFailure = error;
      }
    }
    const { origin, pathname } = this.#url;
    try {
      allow(body ? PATIENCE_MS : answerMs);
      const response = await fetch(origin + pathname.replace(/\/$/, "") + action, {
        method,
        headers: { ...headers, "authorization": `Bearer ${this.#token}`, "user-agent": "kawipiko" },
        body: body && ReadableStream.from(watched()),
        redirect: "manual",
        signal: ending.signal,
      });
      return { response, text: await response.text() };
    } catch (error) {
      throw ownFailure ?? this.#unreachable(error);
    } finally {
      clearTimeout(timer);
    }
  }

  #unreachable(error: unknown): Error {
    const cause = error instanceof Error && error.cause ? error.cause : error;
    const text = cause instanceof Error ? cause.message : reasonOf(cause);
    const reason = text.replace(/^.*client error \(\w+\): | \(os error \d+\)/g, "");
    const hint = /certificate/i.test(reason)
      ? "; use a name that the server has a certificate for, or name its CA's file in DENO_CERT"
      : /InvalidContentType/.test(reason)
      ? "; on loopback the server speaks plain HTTP, so try http://"
      : "";
    return new NoAnswerError(`No answer from ${this.#url.origin}: ${reason}${hint}`, {
      cause: error,
    });
  }

  #stranger({ status, headers }: Response): Error {
    const location = headers.get("location");
    const hint = location
      ? `it redirects to ${quote(location)}`
      : status === 413
      ? "a proxy in front of it may limit the size of requests"
      : "is that the port of its --publish-bind?";
    return new Error(`${this.#url.origin} answered ${status}, and not as kawipiko does; ${hint}`);
  }
}

function objectIn(text: string): Record<string, unknown> | undefined {
  try {
    const value = JSON.parse(text);
    return typeof value === "object" && value !== null ? value : undefined;
  } catch {
    return undefined;
  }
}
