// What a trusted proxy says about a request, in `X-Forwarded-For` and `X-Forwarded-Proto`.

import { parseIpAddress } from "../../../ip_address.ts";
import { Part, type SiteRequest } from "../../../site/request.ts";
import { TrustedProxies } from "../../../trusted_proxies.ts";

/** Some proxies add the client's port: `192.0.2.1:4711`, `[2001:db8::1]:4711`. */
const WITH_PORT = /^(?:\[(.+)\](?::\d+)?|([\d.]+):\d+)$/;

/** Believes the forwarding fields of trusted peers, and of no others. */
export class Forwarding {
  readonly #proxies: TrustedProxies;
  // Most requests come from the same proxy as the one before.
  #lastPeer = "";
  #trustsLastPeer = false;

  constructor(cidrs: readonly string[]) {
    this.#proxies = new TrustedProxies(cidrs);
  }

  /** Sets `request.secure` to the scheme that the visitor used. */
  applyScheme(request: SiteRequest): void {
    if (!request.has(Part.X_FORWARDED_PROTO) || !this.#trusts(request.peer.address)) return;
    // Of a list, only the last value is sure to be our proxy's own.
    const list = request.text(Part.X_FORWARDED_PROTO)!;
    const scheme = list.slice(list.lastIndexOf(",") + 1).trim().toLowerCase();
    if (scheme === "https" || scheme === "http") request.secure = scheme === "https";
  }

  /** Makes the visitor the request's peer. Call it last, since the proxy is then forgotten. */
  applyAddress(request: SiteRequest): void {
    const { peer } = request;
    if (!request.has(Part.X_FORWARDED_FOR) || !this.#trusts(peer.address)) return;
    const address = this.#visitorIn(request.text(Part.X_FORWARDED_FOR)!) ?? peer.address;
    request.peer = { address, secure: peer.secure };
  }

  /**
   * Each proxy appends the address of its own peer, so the list is true from its right end up to
   * the first stranger. What stands left of that, the stranger may have made up.
   */
  #visitorIn(list: string): string | undefined {
    let visitor: string | undefined;
    for (const entry of list.split(",").reverse()) {
      const address = entry.trim().replace(WITH_PORT, "$1$2");
      if (address === "") continue;
      if (!parseIpAddress(address)) break;
      visitor = address;
      if (!this.#proxies.has(address)) break;
    }
    return visitor;
  }

  #trusts(peer: string): boolean {
    if (peer !== this.#lastPeer) this.#trustsLastPeer = this.#proxies.has(this.#lastPeer = peer);
    return this.#trustsLastPeer;
  }
}
