// Which protocols an endpoint speaks, and the tuned engine's sessions for them.

import { cannot } from "../../errors.ts";
import { Http1Session } from "../../http1/session.ts";
import { formatAddress } from "../../transport/endpoint.ts";
import type { Engine } from "../../transport/engine.ts";
import type { Link, OpenSession, Session } from "../../transport/session.ts";
import { type Bind, type EndpointName, offersHttp2, type ServerConfig } from "../config.ts";

/** The names that a TLS endpoint offers by ALPN, the preferred one first. */
export function alpnProtocolsOf(config: ServerConfig, name: EndpointName): string[] {
  return [
    ...offersHttp2(config, name) ? ["h2"] : [],
    ...config.http1 ? ["http/1.1", "http/1.0"] : [],
  ];
}

/** An endpoint's protocols, for the log. */
export function describeProtocols(config: ServerConfig, name: EndpointName): string {
  if (name === "bind" || name === "bind-2") return "HTTP/1.1";
  if (name === "bind-quic") return "HTTP/3";
  return [...config.http1 ? ["HTTP/1.1"] : [], ...offersHttp2(config, name) ? ["HTTP/2"] : []]
    .join(" and ");
}

/** Runs `listen`, and names the address in its error. */
export function listening<Result>({ name, address }: Bind, listen: () => Result): Result {
  try {
    return listen();
  } catch (error) {
    throw cannot(`listen on ${formatAddress(address)} (--${name})`, error);
  }
}

/** Makes sessions. */
export interface Sessions {
  /** The session of a protocol. */
  open(link: Link, engine: Engine, isHttp2: boolean): Session;
  /** Puts the reading of PROXY headers in front of `open`, if `--proxy-protocol` asks for that. */
  behindProxies(engine: Engine, open: OpenSession): OpenSession;
}

/** Loads the code of the sessions that these binds need. */
export async function loadSessions(config: ServerConfig, binds: Bind[]): Promise<Sessions> {
  const needsHttp2 = binds.some(({ name }) => name === "bind-tls" && offersHttp2(config, name));
  const [http2, proxy] = await Promise.all([
    needsHttp2 ? import("../../http2/session.ts") : null,
    config.proxyProtocol ? import("../../transport/proxy_session.ts") : null,
  ]);
  return {
    open: (link, engine, isHttp2) =>
      isHttp2 ? new http2!.Http2Session(engine, link) : new Http1Session(engine, link),
    behindProxies: (engine, open) =>
      proxy?.behindProxies(config.trustedProxies, engine, open) ?? open,
  };
}
