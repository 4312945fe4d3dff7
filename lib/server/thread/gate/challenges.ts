// The answers to ACME's HTTP challenges (RFC 8555, section 8.3).

import { sameBytes, toByteString, utf8 } from "../../../bytes.ts";
import { type Answer, Head } from "../../../site/answer.ts";
import { fixedAnswer } from "../../../site/built_in.ts";
import type { FleetLag } from "../../../site/fleet_lag.ts";
import { NO_STORE } from "../../../site/headers/fields.ts";
import { Method, Part, type SiteRequest } from "../../../site/request.ts";

/** The path under which a CA asks for tokens. */
export const CHALLENGE_PATH = "/.well-known/acme-challenge/";

const PREFIX = utf8(CHALLENGE_PATH);
const HEAD = new Head(200, [["Content-Type", "application/octet-stream"], NO_STORE]);

/** RFC 8555 asks for 128 bits in base 64, and nothing else is ever sent back. */
const TOKEN = /^[-\w]{22,128}$/;

/**
 * The challenges under way. Other tokens are left to the site, which may hold such files. But in a fleet
 * any server may have placed an order, so every token is answered. That proves nothing to a CA for
 * anybody who lacks the account's key, and works while the bucket is down.
 */
export class Challenges {
  #answers = new Map<string, Answer>();
  #thumbprint: string | undefined;

  /** `lag` is set in a fleet. */
  constructor(readonly lag?: FleetLag) {}

  /** Replaces them all. */
  set(byToken: Record<string, string>, thumbprint?: string): void {
    this.#thumbprint = thumbprint;
    this.#answers = new Map(
      Object.entries(byToken).map(([token, text]) => [token, fixedAnswer(HEAD, utf8(text))]),
    );
  }

  answer({ method, bytes, starts, ends }: SiteRequest): Answer | null {
    if ((this.#answers.size === 0 && !this.lag) || method === Method.OTHER) return null;
    const start = starts[Part.TARGET];
    const end = ends[Part.TARGET];
    if (end - start <= PREFIX.length || !sameBytes(bytes, start, PREFIX, 0, PREFIX.length)) {
      return null;
    }
    const token = toByteString(bytes, start + PREFIX.length, end);
    if (!this.lag || !TOKEN.test(token)) return this.#answers.get(token) ?? null;
    if (this.#thumbprint) return fixedAnswer(HEAD, utf8(`${token}.${this.#thumbprint}`));
    this.lag.ruleOut();
    return null;
  }
}
