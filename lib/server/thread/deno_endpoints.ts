// A thread's endpoints on Deno's sockets: the portable driver, Deno.serve and HTTP/3.

import { StackConnection } from "../../deno_serve/connection.ts";
import { responderOf } from "../../site/reply.ts";
import { canSharePorts, ipv6ExcludesIpv4 } from "../../system/sockets/listening.ts";
import type { Address, Endpoint, EndpointOptions } from "../../transport/endpoint.ts";
import { Engine } from "../../transport/engine.ts";
import { PortableConnection } from "../../transport/portable/connection.ts";
import { type Connection, type Handler, Listener } from "../../transport/portable/listener.ts";
import type { Link } from "../../transport/session.ts";
import { type Bind, type EndpointName, offersHttp2, type ServerConfig } from "../config.ts";
import { nativeObstacle } from "../preflight.ts";
import type { EndpointContext, StartEndpoints } from "./endpoint_context.ts";
import {
  alpnProtocolsOf,
  describeProtocols,
  listening,
  loadSessions,
  type Sessions,
} from "./sessions.ts";

type Options = EndpointContext & EndpointOptions;

/** Loads what these binds need. */
export async function prepare(config: ServerConfig, binds: Bind[]): Promise<StartEndpoints> {
  const descriptions = binds.map(({ name }) => describe(config, name));
  const unable = binds.findIndex(({ name }) => name !== "bind" && name !== "bind-quic");
  if (config.proxyProtocol && unable >= 0) {
    throw new Error(
      `Cannot apply --proxy-protocol to --${binds[unable].name} (${descriptions[unable]}); ` +
        "it works on --bind, and on --bind-tls where OpenSSL serves that",
    );
  }
  const sessions = await loadSessions(config, binds);
  const http3 = binds.some(({ name }) => name === "bind-quic")
    ? await import("../../http3/deno/endpoint.ts")
    : null;
  const start = (name: EndpointName, options: Options): Endpoint =>
    name !== "bind-quic" ? startListener(config, name, sessions, options) : http3!.serveHttp3({
      ...options,
      certificate: options.tls!.certificates.at(-1)!,
      engine: new Engine(options),
    });

  return (context) => ({
    endpoints: binds.flatMap((bind) =>
      addressesFor(bind.address).map((address) =>
        listening(bind, () => start(bind.name, { ...context, address, timeouts: config.timeouts }))
      )
    ),
    descriptions,
  });
}

function describe(config: ServerConfig, name: EndpointName): string {
  const protocols = describeProtocols(config, name);
  if (name === "bind-quic") return `${protocols}, Deno's QUIC: ${nativeObstacle(config, name)}`;
  if (name === "bind-2" || name === "bind-tls-2") return `${protocols}, Deno.serve`;
  const tls = name === "bind-tls" ? "Deno's TLS, " : "";
  return `${protocols}, ${tls}portable driver: ${nativeObstacle(config, name)}`;
}

/** `::` means every interface, but Deno leaves it to the system whether that includes IPv4. */
function addressesFor(address: Address): Address[] {
  const needsTwin = address.hostname === "::" && ipv6ExcludesIpv4();
  return needsTwin ? [address, { ...address, hostname: "0.0.0.0" }] : [address];
}

function startListener(
  config: ServerConfig,
  name: EndpointName,
  sessions: Sessions,
  options: Options,
): Listener {
  const engine = new Engine(options);
  const stack = {
    respond: responderOf(options.site, options.observer),
    timeouts: options.timeouts,
    allowsHttp2: offersHttp2(config, name),
  };
  const openHttp1 = sessions.behindProxies(engine, (link) => sessions.open(link, engine, false));
  const handle = (connection: Connection, agreed: string | null): Handler => {
    if (name === "bind-2") {
      return new StackConnection(connection, { ...stack, protocol: "plain" });
    }
    if (agreed !== "h2" && !config.http1) throw new Error("the client does not offer HTTP/2");
    // Given no protocol, Deno's stack would take HTTP/2 by its preface.
    if (name === "bind-tls-2" && (agreed === "h2" || agreed === "http/1.1")) {
      return new StackConnection(connection, { ...stack, protocol: agreed });
    }
    const open = agreed === "h2" ? (link: Link) => sessions.open(link, engine, true) : openHttp1;
    return new PortableConnection(connection, engine, open);
  };
  const tls = name === "bind-tls" || name === "bind-tls-2"
    ? { ...options.tls!, alpnProtocols: alpnProtocolsOf(config, name) }
    : undefined;
  return new Listener({ ...options, sharesPort: canSharePorts(), tls, handle });
}
