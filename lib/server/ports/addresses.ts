// The server's addresses, resolved once, and the sockets that hold them for as long as it runs.

import { cannot } from "../../errors.ts";
import { hasLibc, libc } from "../../system/libc.ts";
import { bindUdp, isDatagramSocket, udpSocketFor } from "../../system/sockets/datagrams.ts";
import { portOf } from "../../system/sockets/facts.ts";
import { canSharePorts, isListening, reservePort } from "../../system/sockets/listening.ts";
import { type Address, formatAddress } from "../../transport/endpoint.ts";
import type { Bind, ServerConfig } from "../config.ts";
import { nativeObstacle } from "../preflight.ts";
import type { Predecessor } from "./succession.ts";

/** The server's addresses, with IP addresses for names and real ports for 0. */
export interface OwnedAddresses {
  binds: Bind[];
  metricsAddress: Address | undefined;
  publishAddress: Address | undefined;
  /** Takes the UDP ports that another server had at the start, if that has let go. */
  bindFreed(): void;
  /** Closes this process's descriptors of the sockets. */
  close(): void;
}

/**
 * Resolves and takes the server's addresses. Throws an error that names the one that it cannot.
 * The native driver gets a socket for each thread. Deno's stacks cannot be given one, and listen
 * beside a socket that only keeps other servers out.
 */
export function ownAddresses(config: ServerConfig, predecessor?: Predecessor): OwnedAddresses {
  const { binds: wanted, reusePort = false, ownsProcess } = config;
  const holdsPorts = canSharePorts() && hasLibc();
  if (reusePort && !holdsPorts) {
    throw new Error("Cannot apply --reuse-port: it needs Linux, FFI and Deno's --unstable-net");
  }
  const owned: number[] = [];
  const probes: { close(): void }[] = [];
  const unbound: (() => void)[] = [];
  const close = () => owned.splice(0).forEach((socket) => libc().close(socket));
  const reserve = (at: Address, count: number, from?: Predecessor): Omit<Bind, "name"> => {
    const hostname = ipAddressOf(at.hostname);
    const passed = from?.take({ ...at, hostname }, isListening) ?? [];
    owned.push(...passed);
    const { sockets, port } = reservePort(hostname, at.port, count - passed.length, reusePort);
    owned.push(...sockets);
    return { address: { hostname, port }, sockets: [...passed, ...sockets] };
  };
  const reserveUdp = (at: Address, count: number, from?: Predecessor): Omit<Bind, "name"> => {
    const hostname = ipAddressOf(at.hostname);
    const passed = from?.take({ ...at, hostname }, isDatagramSocket) ?? [];
    owned.push(...passed);
    const port = reusePort && at.port !== 0 ? at.port : claimUdpPort(hostname, at.port);
    const sockets = [...passed];
    while (sockets.length < count) {
      const socket = udpSocketFor(hostname);
      owned.push(socket);
      sockets.push(socket);
      const bind = () => bindUdp(socket, hostname, port, true);
      try {
        bind();
      } catch (error) {
        // A server on Deno's QUIC does not share the port. Our threads wait at an unbound socket.
        if (!reusePort || !(error instanceof Deno.errors.AddrInUse)) throw error;
        unbound.push(bind);
      }
    }
    return { address: { hostname, port }, sockets };
  };
  const bindFreed = () => {
    try {
      for (; unbound.length > 0; unbound.shift()) unbound[0]();
    } catch {
      // The other server still has the port.
    }
  };
  const take = (name: string, at: Address): Address => {
    if (name !== "bind-quic" && holdsPorts) return reserve(at, 1).address;
    // It is taken once the other server has let go.
    if (name === "bind-quic" && reusePort && ownsProcess && isBusyForUdp(at)) {
      return { ...at, hostname: ipAddressOf(at.hostname) };
    }
    // These listeners do not share, or we cannot hold their port: it is only tried.
    const probe = name === "bind-quic"
      ? Deno.listenDatagram({ ...at, transport: "udp" })
      : Deno.listen(at);
    probes.push(probe);
    const { hostname, port } = probe.addr as Deno.NetAddr;
    return { hostname, port };
  };
  try {
    const binds: Bind[] = [];
    for (const { name, address } of wanted) {
      const takeBind = (at: Address) =>
        nativeObstacle(config, name) !== null
          ? { address: take(name, at) }
          : (name === "bind-quic" ? reserveUdp : reserve)(
            at,
            config.processes * config.threads,
            predecessor,
          );
      binds.push({ name, ...listenOn(name, address, takeBind, binds) });
    }
    const ofController = (flag: string, address: Address | undefined) =>
      address && listenOn(flag, address, (at) => take(flag, at), binds);
    const metricsAddress = ofController("metrics-bind", config.metricsAddress);
    const publishAddress = ofController("publish-bind", config.publish?.address);
    return { binds, metricsAddress, publishAddress, bindFreed, close };
  } catch (error) {
    close();
    throw error;
  } finally {
    predecessor?.closeUnwanted();
    for (const probe of probes) probe.close();
  }
}

/** Throws if any socket has the port, even one that would share it. For 0, gives a free one. */
function claimUdpPort(ip: string, port: number): number {
  const claim = udpSocketFor(ip);
  try {
    bindUdp(claim, ip, port, false);
    return portOf(claim, "getsockname");
  } finally {
    libc().close(claim);
  }
}

function isBusyForUdp(address: Address): boolean {
  try {
    Deno.listenDatagram({ ...address, transport: "udp" }).close();
    return false;
  } catch (error) {
    return error instanceof Deno.errors.AddrInUse;
  }
}

/** Whether some process has a port of `--bind-quic`. */
export function quicPortIsBusy({ binds }: ServerConfig): boolean {
  return binds.some(({ name, address }) => name === "bind-quic" && isBusyForUdp(address));
}

/**
 * Calls `listen` with the address: for an empty host, IPv6 and IPv4 at once where there is IPv6.
 * `earlier` are the addresses that this server has taken already.
 */
function listenOn<Listener>(
  flag: string,
  address: Address,
  listen: (address: Address) => Listener,
  earlier: Bind[],
): Listener {
  const { hostname, port } = address;
  try {
    if (hostname !== "") {
      return listen({ hostname: hostname === "localhost" ? "127.0.0.1" : hostname, port });
    }
    try {
      return listen({ hostname: "::", port });
    } catch (error) {
      if (error instanceof Deno.errors.AddrInUse) throw error;
      return listen({ hostname: "0.0.0.0", port });
    }
  } catch (error) {
    const { message } = cannot(`listen on ${formatAddress(address)} (--${flag})`, error);
    const isQuic = (name: string) => name === "bind-quic";
    const rival = earlier.find((bind) =>
      bind.address.port === port && isQuic(bind.name) === isQuic(flag)
    );
    throw new Error(message + remedyFor(error, port, rival), { cause: error });
  }
}

function remedyFor(error: unknown, port: number, rival: Bind | undefined): string {
  if (error instanceof Deno.errors.AddrInUse) {
    return rival
      ? `, by this server's --${rival.name} ${formatAddress(rival.address)}; give each address once`
      : `; stop the program that has port ${port}, or choose another port (0 takes a free one)` +
        (canSharePorts() ? "; to start beside another kawipiko, give --reuse-port" : "");
  }
  if (error instanceof Deno.errors.PermissionDenied && port < 1024) {
    return "; a port below 1024 needs root or CAP_NET_BIND_SERVICE, so grant that or use 8080";
  }
  if (error instanceof Deno.errors.AddrNotAvailable) {
    return `; give an address that this machine has, or :${port} for all of them`;
  }
  return "";
}

/** Deno resolves a name as the system does only in order to listen, so it listens on a spare port. */
function ipAddressOf(hostname: string): string {
  if (/^\d+(\.\d+){3}$|:/.test(hostname)) return hostname;
  using listener = Deno.listen({ hostname, port: 0 });
  return listener.addr.hostname;
}
