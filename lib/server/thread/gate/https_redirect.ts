// `--redirect-https`: sends a plain request to the same URL under HTTPS.

import type { Field } from "../../../archive/header_block.ts";
import { toByteString } from "../../../bytes.ts";
import { Answer, Head } from "../../../site/answer.ts";
import { BuiltIn } from "../../../site/built_in.ts";
import { MAX_HEAD_SIZE, Part, type SiteRequest } from "../../../site/request.ts";
import { Target } from "../../../site/routing/target.ts";
import { CHALLENGE_PATH } from "./challenges.ts";

const HOST_AND_PORT = /^(\[[\da-f:.]+\]|[-\w.~]+)(?::\d*)?$/i;
const HEARTBEAT = /^\/__\/heartbeat(\/|$)/;

/** Makes the redirects. */
export class HttpsRedirect {
  readonly #portSuffix: string;
  readonly #common: readonly Field[];
  readonly #builtIn: BuiltIn;
  readonly #target = new Target();
  readonly #answer = new Answer();

  /** `port` is where visitors find HTTPS. `common` are the fields of every answer. */
  constructor(port: number, common: readonly Field[]) {
    this.#portSuffix = port === 443 ? "" : `:${port}`;
    this.#common = common;
    this.#builtIn = new BuiltIn(common);
  }

  /** Null for what is served without TLS too, and for what the site will refuse. */
  answer(request: SiteRequest): Answer | null {
    const target = this.#target;
    if (request.ends[Part.TARGET] - request.starts[Part.TARGET] > MAX_HEAD_SIZE) return null;
    if (!target.parseHost(request) || !target.parsePath(request)) return null;
    // The decoded path, so that dot segments cannot lead from these two to anything else.
    const path = target.path();
    if (path.startsWith(CHALLENGE_PATH) || HEARTBEAT.test(path)) return null;

    const host = HOST_AND_PORT.exec(toByteString(request.bytes, target.hostStart, target.hostEnd));
    if (!host) return this.#builtIn.error(400);
    const rest = request.text(Part.TARGET)!.replace(/^(?:https?:\/\/[^/?#]*)?\/?/i, "/")
      .replace(/[^!-~]/g, (byte) => `%${Uint8Array.of(byte.charCodeAt(0)).toHex().toUpperCase()}`);
    const location = `https://${host[1]}${this.#portSuffix}${rest}`;
    if (location.length > MAX_HEAD_SIZE) return this.#builtIn.error(414);
    return this.#answer.set(new Head(308, [["Location", location], ...this.#common]), 0, null, 0);
  }
}
