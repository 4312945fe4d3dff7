// The flags that say where to listen.

import { quote, UsageError } from "../../errors.ts";
import {
  type Bind,
  ENDPOINT_SCHEMES,
  type EndpointName,
  type ServerConfig,
} from "../../server/config.ts";
import { type Address, formatAddress } from "../../transport/endpoint.ts";
import { type Flags, parseInteger } from "../parse_flags.ts";

/** The flags that name an endpoint. */
export const BINDS = Object.keys(ENDPOINT_SCHEMES) as EndpointName[];
/** Where a server listens when it is given a folder, or only one of `--host` and `--port`. */
export const DEFAULT_ADDRESS: Address = { hostname: "127.0.0.1", port: 8080 };

export const LISTENING = {
  heading: "Where to listen (each bind flag may be repeated)",
  flags: {
    "port": { value: "N", short: "p", help: "Serve plain HTTP on this port (8080)" },
    "host": { value: "IP", help: "The address for --port (127.0.0.1); 0.0.0.0 lets others in" },
    "bind": { value: "IP:PORT", repeatable: true, help: "Plain HTTP; :PORT is every interface" },
    "bind-tls": { value: "IP:PORT", repeatable: true, help: "HTTPS, with HTTP/1.1 and HTTP/2" },
    "bind-quic": { value: "IP:PORT", repeatable: true, help: "HTTP/3" },
    "bind-2": {
      value: "IP:PORT",
      repeatable: true,
      help: "Plain HTTP on Deno's own, slower stack",
    },
    "bind-tls-2": { value: "IP:PORT", repeatable: true, help: "HTTPS on Deno's own, slower stack" },
    "reuse-port": { help: "Start beside another server on the same TCP ports (Linux)" },
    "take-over": { value: "PID", help: "Replace that server without a gap, or reload it" },
    "http3-alt-svc": { value: "IP:PORT", help: "Advertise HTTP/3 in Alt-Svc" },
    "http1-disable": { help: "No HTTP/1.x on --bind-tls-2" },
    "http2-disable": { help: "No HTTP/2 anywhere" },
  },
  conflicts: [
    [["port", "host"], ["bind"]],
    [["http1-disable"], ["port", "host", "bind", "bind-2", "bind-tls"]],
  ],
} as const;

type Given = Flags<typeof LISTENING.flags>;

/** Throws a `UsageError` that names what is wrong. */
export function listeningConfig(
  flags: Given,
): Pick<ServerConfig, "binds" | "reusePort" | "http1" | "http2"> {
  const [http1, http2] = [!flags["http1-disable"], !flags["http2-disable"]];
  if (!http1 && !http2 && flags["bind-tls-2"]) {
    throw new UsageError("--http1-disable with --http2-disable leaves --bind-tls-2 no protocol");
  }
  return { binds: parseBinds(flags), reusePort: flags["reuse-port"], http1, http2 };
}

/** The flags, with `--host` and `--port` turned into the `--bind` that they stand for. */
export function withHostAndPort<All extends Given>(given: All): All {
  const { host, port } = given;
  if (host === undefined && port === undefined) return given;
  const match = /^(?:([-\w.]+)|\[([\da-f:.]+)\]|([\da-f.]*:[\da-f.]*:[\da-f:.]*))$/i
    .exec(host ?? DEFAULT_ADDRESS.hostname);
  if (!match) {
    throw new UsageError(
      `--host takes a name or an IP address without a port, such as 0.0.0.0, not ${quote(host!)}`,
    );
  }
  const address = {
    hostname: match[1] ?? match[2] ?? match[3],
    port: port === undefined ? DEFAULT_ADDRESS.port : parseInteger("port", port, 0, 65535),
  };
  return { ...given, host: undefined, port: undefined, bind: [formatAddress(address)] };
}

/** Every address of every bind flag. One that a flag repeats counts once, unless its port is 0. */
function parseBinds(flags: Given): Bind[] {
  const flagByAddress = new Map<string, string>();
  return BINDS.flatMap((name) =>
    (flags[name] ?? []).flatMap((value) => {
      const address = parseAddress(name, value);
      const key = `${name === "bind-quic" ? "udp" : "tcp"} ${formatAddress(address)}`;
      const earlier = address.port === 0 ? undefined : flagByAddress.get(key);
      flagByAddress.set(key, name);
      if (earlier && earlier !== name) {
        throw new UsageError(`--${earlier} and --${name} cannot both listen on ${quote(value)}`);
      }
      return earlier ? [] : [{ name, address }];
    })
  );
}

/** An empty host name stands for every address. */
export function parseAddress(name: string, value: string): Address {
  const match = /^(?:\[([\da-f:.]+)\]|([-\w.]*)):(\d{1,5})$/i.exec(value);
  if (match && Number(match[3]) <= 65535) {
    return { hostname: match[1] ?? match[2], port: Number(match[3]) };
  }
  throw new UsageError(
    `--${name} takes an address such as 127.0.0.1:8080, [::1]:8080 or :8080, not ${quote(value)}`,
  );
}

/** The value of the `Alt-Svc` field. */
export function parseAltSvc(name: string, value: string): string {
  if (/^h3=[\x20-\x7e]*$/.test(value)) return value.trim();
  if (parseAddress(name, value).port === 0) {
    throw new UsageError(`--${name} needs a real port, not 0`);
  }
  return `h3="${value}"`;
}
