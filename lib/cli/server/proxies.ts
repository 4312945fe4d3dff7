// The flags for what comes before the site: a proxy in front, and the redirect to HTTPS.

import { quote, UsageError } from "../../errors.ts";
import { type Bind, ENDPOINT_SCHEMES, type ServerConfig } from "../../server/config.ts";
import { TrustedProxies } from "../../trusted_proxies.ts";
import type { Flags } from "../parse_flags.ts";

export const PROXIES = {
  heading: "Redirecting to HTTPS, and proxies",
  flags: {
    "redirect-https": { help: "Redirect plain requests to HTTPS (on with a CA)" },
    "trusted-proxy": { value: "CIDR", repeatable: true, help: "Believe X-Forwarded-* from here" },
    "proxy-protocol": { help: "Read a PROXY protocol header from trusted proxies" },
  },
} as const;

/** Checks these flags against the endpoints. Throws a `UsageError` that names the wrong one. */
export function proxiesConfig(
  flags: Flags<typeof PROXIES.flags>,
  binds: Bind[],
): Pick<ServerConfig, "redirectHttps" | "trustedProxies" | "proxyProtocol"> {
  const secure = binds.filter(({ name }) => ENDPOINT_SCHEMES[name] === "https");
  const trustedProxies = flags["trusted-proxy"]?.map(parseNetwork) ?? [];
  const proxyProtocol = flags["proxy-protocol"] ?? false;
  if (proxyProtocol && trustedProxies.length === 0) {
    throw new UsageError("--proxy-protocol needs --trusted-proxy, to know who may send the header");
  }

  const redirectHttps = flags["redirect-https"] ?? false;
  if (redirectHttps && secure.length === binds.length) {
    throw new UsageError("--redirect-https needs --bind or --bind-2, whose requests it redirects");
  }
  // Without either, nothing would ever count as HTTPS, and visitors would be sent round in a loop.
  const endsTls = secure.some(({ name }) => name !== "bind-quic");
  if (redirectHttps && !endsTls && trustedProxies.length === 0) {
    throw new UsageError("--redirect-https needs --bind-tls, --bind-tls-2 or --trusted-proxy");
  }
  if (redirectHttps && !endsTls && proxyProtocol) {
    throw new UsageError(
      "--redirect-https with --proxy-protocol needs --bind-tls: the header does not tell the scheme",
    );
  }
  return { redirectHttps, trustedProxies, proxyProtocol };
}

function parseNetwork(given: string): string {
  try {
    new TrustedProxies([given.trim()]);
    return given.trim();
  } catch {
    throw new UsageError(
      "--trusted-proxy takes one network or address, such as 10.0.0.0/8, fd00::/8 or 127.0.0.1, " +
        `not ${quote(given)}`,
    );
  }
}
