// Another site of this server under a path. A proxy rule names it by its URL, and the request is
// answered again for that host, with no network.

import { fieldValue } from "../archive/header_block.ts";
import { escapePath, keepLocal, locationFor, splitUrl } from "../url_text.ts";
import { type Answer, Head, NOT_YET } from "./answer.ts";
import { changeFields } from "./headers/fields.ts";
import type { Overlay } from "./headers/requested_headers.ts";
import { Part, type SiteRequest } from "./request.ts";

/** A request may pass through this many proxy rules. */
export const MOST_MOUNTS = 4;

/** The mount that each inner request has come through. */
const mountsOfRequests = new WeakMap<SiteRequest, Mount>();

/** What a proxy rule has made of one request. */
export class Mount {
  /** The other site, in lower case and perhaps with a port. */
  readonly host: string;
  /** How many mounts lead here, with this one. */
  readonly depth: number;
  /** Where to redirect a request for the mount's own folder without its slash, which would break relative links. */
  readonly withSlash: string | null;
  readonly #outer: SiteRequest;
  readonly #scheme: string;
  readonly #target: string;
  /** The beginnings of the two paths, before the rule's splat. Null if its target does not end in that. */
  readonly #prefixes: { outer: string; inner: string } | null;

  /** `url` is the rule's target, filled in for the decoded `path`. */
  constructor(outer: SiteRequest, path: string, url: string, query: string, splat?: string) {
    const { scheme, authority, rest } = splitUrl(locationFor(url, query).split("#")[0]);
    this.host = authority.toLowerCase();
    this.depth = 1 + (mountsOfRequests.get(outer)?.depth ?? 0);
    this.#outer = outer;
    this.#scheme = scheme.toLowerCase();
    this.#target = rest[0] === "/" ? rest : `/${rest}`;
    const [innerPath] = this.#target.split("?");
    const tail = escapePath(splat ?? "");
    const prefixes = this.#prefixes = splat === undefined || !innerPath.endsWith(tail) ? null : {
      outer: escapePath(path.slice(0, path.length - splat.length)),
      inner: innerPath.slice(0, innerPath.length - tail.length),
    };
    const lacksSlash = splat === "" && !path.endsWith("/") && prefixes!.inner.endsWith("/");
    this.withSlash = lacksSlash ? locationFor(keepLocal(`${prefixes!.outer}/`), query) : null;
  }

  /** The request for the other site. It has no login, so that site's protected pages stay closed. */
  innerRequest(): SiteRequest {
    const request = this.#outer.redirectedTo(this.host, this.#target);
    if (this.#scheme !== "//") request.secure = this.#scheme === "https://";
    mountsOfRequests.set(request, this);
    return request;
  }

  /** The other site's answer as the visitor gets it. `overlay` has the headers of the requested path. */
  toOuter(answer: Answer | Promise<Answer>, overlay: Overlay): Answer | Promise<Answer> {
    if (answer instanceof Promise) return answer.then((late) => this.toOuter(late, overlay));
    if (answer === NOT_YET) return answer;
    const { status, fields, dated } = answer.head;
    const location = fieldValue(fields, "location");
    const copy = answer.clone();
    copy.head = new Head(
      status,
      changeFields(fields, [
        // Its pattern is of the other site's paths.
        ["Use-As-Dictionary", null],
        ["Location", location ? this.withSlash ?? this.locationOf(location) : null],
        ...overlay.changes,
      ]),
      dated,
    );
    return copy;
  }

  /** A location of the other site: under the prefix, or else by that site's own name. */
  locationOf(location: string): string {
    const { scheme, authority, rest } = splitUrl(location);
    if (scheme ? authority.toLowerCase() !== this.host : rest[0] !== "/") return location;
    const path = rest[0] === "/" ? rest : `/${rest}`;
    const prefixes = this.#prefixes;
    return prefixes && path.startsWith(prefixes.inner)
      ? keepLocal(prefixes.outer + path.slice(prefixes.inner.length))
      : (scheme || this.#scheme) + this.host + path;
  }

  /**
   * Gives the URL by which the visitor would reach a path of the request's site. It keeps nothing of the
   * request. Any proxy's word on the scheme counts, so the URL must go only to that visitor.
   */
  static urlsFor(request: SiteRequest, host: string): (path: string) => string {
    const mount = mountsOfRequests.get(request);
    if (mount) {
      const outerUrlOf = Mount.urlsFor(mount.#outer, mount.#outer.text(Part.HOST) ?? "");
      return (path) => outerUrlOf(mount.locationOf(path));
    }
    const isSecure = request.secure || /^https\b/i.test(request.text(Part.X_FORWARDED_PROTO) ?? "");
    const origin = host && `${isSecure ? "https" : "http"}://${host}`;
    return (path) => splitUrl(path).scheme ? path : origin + path;
  }
}
