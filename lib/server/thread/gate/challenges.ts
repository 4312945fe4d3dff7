// The answers to ACME's HTTP challenges (RFC 8555, section 8.3).

import { sameBytes, toByteString, utf8 } from "../../../bytes.ts";
import { type Answer, Head } from "../../../site/answer.ts";
import { fixedAnswer } from "../../../site/built_in.ts";
import { NO_STORE } from "../../../site/headers/fields.ts";
import { Method, Part, type SiteRequest } from "../../../site/request.ts";

/** The path under which a CA asks for tokens. */
export const CHALLENGE_PATH = "/.well-known/acme-challenge/";

const PREFIX = utf8(CHALLENGE_PATH);
const HEAD = new Head(200, [["Content-Type", "application/octet-stream"], NO_STORE]);

/** The challenges under way. Other tokens are left to the site, which may hold such files. */
export class Challenges {
  #answers = new Map<string, Answer>();

  /** Replaces them all. */
  set(byToken: Record<string, string>): void {
    this.#answers = new Map(
      Object.entries(byToken).map(([token, text]) => [token, fixedAnswer(HEAD, utf8(text))]),
    );
  }

  answer({ method, bytes, starts, ends }: SiteRequest): Answer | null {
    if (this.#answers.size === 0 || method === Method.OTHER) return null;
    const start = starts[Part.TARGET];
    const end = ends[Part.TARGET];
    if (end - start <= PREFIX.length || !sameBytes(bytes, start, PREFIX, 0, PREFIX.length)) {
      return null;
    }
    return this.#answers.get(toByteString(bytes, start + PREFIX.length, end)) ?? null;
  }
}
