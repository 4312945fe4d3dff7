// What a serving thread does to a request before the site sees it: believing a proxy, answering a
// CA's challenge, and redirecting to HTTPS. What is not configured costs a request nothing.

import type { Observer } from "../../../site/answer.ts";
import { commonFields } from "../../../site/headers/fields.ts";
import { Part } from "../../../site/request.ts";
import { type Gate, Site, type SiteOptions } from "../../../site/site.ts";
import { type ServerConfig, usesDenoQuic } from "../../config.ts";
import type { LiveState } from "../../messages.ts";
import { AltSvcSite } from "./alt_svc_site.ts";
import { Challenges } from "./challenges.ts";
import { Forwarding } from "./forwarded.ts";
import { HttpsRedirect } from "./https_redirect.ts";

/** A thread's site and observer, behind the handling of proxies, challenges and the HTTPS redirect. */
export class Front {
  readonly site: Site;
  readonly observer: Observer | undefined;
  readonly #challenges: Challenges | null;

  constructor(config: ServerConfig, options: SiteOptions, observer: Observer | undefined) {
    const { acme, trustedProxies, redirectHttps } = config;
    const forwarding = trustedProxies.length > 0 ? new Forwarding(trustedProxies) : null;
    const challenges = this.#challenges = acme ? new Challenges(options.lag) : null;
    const redirect = redirectHttps
      ? new HttpsRedirect(httpsPort(config), commonFields(options))
      : null;

    // An observer sees a request before the gate does, and needs the visitor's address.
    // Without one, only the queue for passwords does.
    this.observer = observer && forwarding
      ? (request) => {
        forwarding.applyScheme(request);
        forwarding.applyAddress(request);
        return observer(request);
      }
      : observer;
    const unobserved = observer ? null : forwarding;
    const gate: Gate = (request) => {
      unobserved?.applyScheme(request);
      if (request.has(Part.AUTHORIZATION)) unobserved?.applyAddress(request);
      return challenges?.answer(request) ??
        (redirect === null || request.secure ? null : redirect.answer(request));
    };
    const gated = unobserved || challenges || redirect ? { ...options, gate } : options;
    const advertisesQuic = options.altSvc && usesDenoQuic(config);
    this.site = advertisesQuic ? new AltSvcSite(gated) : new Site(gated);
  }

  setLive({ challenges, thumbprint, tls }: LiveState): void {
    this.#challenges?.set(challenges, thumbprint);
    if (tls && this.site instanceof AltSvcSite) this.site.setCertificates(tls);
  }
}

/** With no TLS endpoint of our own, a proxy has one, at the usual port. */
function httpsPort({ binds }: ServerConfig): number {
  const tls = binds.filter(({ name }) => name === "bind-tls" || name === "bind-tls-2");
  const ports = tls.map(({ address }) => address.port);
  return ports.includes(443) ? 443 : ports[0] ?? 443;
}
