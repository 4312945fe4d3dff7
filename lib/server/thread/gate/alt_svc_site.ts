// Deno's QUIC shows one certificate, the default, to every client. Where a server has several, only the
// hosts of that one may be told of HTTP/3: a browser would try it for the others, and fail.

import { EMPTY, sameBytes, toByteString } from "../../../bytes.ts";
import { Answer, Head, HeadCache, NOT_YET } from "../../../site/answer.ts";
import { Part, type SiteRequest } from "../../../site/request.ts";
import { Site, type SiteOptions } from "../../../site/site.ts";
import type { TlsMaterial } from "../../../transport/endpoint.ts";
import { covers } from "../../../host_patterns.ts";

/** A site that leaves out the server's `Alt-Svc` for hosts that HTTP/3 has no certificate for. */
export class AltSvcSite extends Site {
  /** Protocols cache their encodings by head, so each head has one lasting twin. */
  readonly #bareHeads: HeadCache<Head>;
  readonly #bareAnswer = new Answer();
  /** Null where TCP shows every host the same certificate as HTTP/3 does. */
  #names: readonly string[] | null = null;
  // Most requests name the same host as the one before.
  #lastHost: Uint8Array = EMPTY;
  #coversLastHost = false;

  constructor(options: SiteOptions) {
    super(options);
    this.#bareHeads = new HeadCache(({ status, fields, dated }) => {
      const kept = fields.filter(([name, value]) => name !== "Alt-Svc" || value !== options.altSvc);
      return new Head(status, kept, dated);
    });
  }

  setCertificates({ certificates, bySite }: TlsMaterial): void {
    this.#names = certificates.length > 1 || bySite ? certificates.at(-1)!.names : null;
    this.#lastHost = EMPTY;
    this.#coversLastHost = false;
  }

  override answer(request: SiteRequest): Answer | Promise<Answer> {
    if (this.#names === null || this.#covers(this.#names, request)) return super.answer(request);
    const answer = super.answer(request);
    if (answer === NOT_YET) return answer;
    return answer instanceof Promise
      ? answer.then((late) => this.#bare(late, new Answer()))
      : this.#bare(answer, this.#bareAnswer);
  }

  /** A copy, since the site shares some answers between requests. */
  #bare(answer: Answer, into: Answer): Answer {
    Object.assign(into, answer);
    into.head = this.#bareHeads.get(answer.head);
    return into;
  }

  #covers(names: readonly string[], { bytes, starts, ends }: SiteRequest): boolean {
    const start = starts[Part.HOST];
    const length = ends[Part.HOST] - start;
    if (length !== this.#lastHost.length || !sameBytes(bytes, start, this.#lastHost, 0, length)) {
      this.#lastHost = bytes.slice(start, start + length);
      const host = toByteString(this.#lastHost).toLowerCase().replace(/\.?(:\d*)?$/, "");
      this.#coversLastHost = covers(names, host);
    }
    return this.#coversLastHost;
  }
}
