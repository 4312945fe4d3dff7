// Binding, listening, and the options that a listener's connections inherit.

import { utf8 } from "../../bytes.ts";
import { AND, JUMP_IF_EQUAL, LOAD_BYTE, PROGRAM_HEAD_SIZE, programOf, RETURN } from "../bpf.ts";
import { errno, libc, systemError } from "../libc.ts";
import {
  FAMILY_OFFSET,
  getOption,
  IPPROTO_TCP,
  IPV4,
  IPV6,
  LINUX,
  openSocketCalls,
  PORT_OFFSET,
  setOption,
  SOCK_STREAM,
  SOCKET_FLAGS,
  socketCallsOpen,
  SOL_SOCKET,
} from "./calls.ts";
import { portOf } from "./facts.ts";

const TCP_NODELAY = 1;
// Linux only, as are their users.
const SO_REUSEADDR = 2;
export const SO_REUSEPORT = 15;
const SO_ATTACH_FILTER = 26;
const SO_ACCEPTCONN = 30;
const F_DUPFD_CLOEXEC = 1030;
export const IPPROTO_IPV6 = 41;
export const IPV6_V6ONLY = 26;
const TCP_USER_TIMEOUT = 18;
const TCP_NOTSENT_LOWAT = 25;

/** The length of a listener's queue. The kernel lowers it to `somaxconn`. */
export const BACKLOG = 4096;

/** Which other sockets may have a port at the same time: `SO_REUSEADDR` and `SO_REUSEPORT`. */
interface Sharing {
  withClosed: boolean;
  withListeners: boolean;
}
/** How our listeners bind. */
const SHARED: Sharing = { withClosed: true, withListeners: true };
/** Beside a socket like this, only one with `SO_REUSEPORT` can bind, even while none listens. */
const RESERVED: Sharing = { withClosed: false, withListeners: true };

/** Whether listeners can share a port evenly. Deno's need `--unstable-net` for that. */
export function canSharePorts(): boolean {
  return LINUX && "listenDatagram" in Deno;
}

/** Sets whom a Linux socket shares its port with. */
function setSharing(socket: number, { withClosed, withListeners }: Sharing): void {
  setOption(socket, SOL_SOCKET, SO_REUSEADDR, Number(withClosed));
  setOption(socket, SOL_SOCKET, SO_REUSEPORT, Number(withListeners));
}

/** Deno's classes for the failures of `bind` that have a remedy, by `errno`. */
const BIND_ERRORS: Partial<Record<number, new (message: string) => Error>> = {
  13: Deno.errors.PermissionDenied,
  98: Deno.errors.AddrInUse,
  99: Deno.errors.AddrNotAvailable,
};

/** The error of a `bind` that has failed with this number. */
export function bindError(code: number): Error {
  return new (BIND_ERRORS[code] ?? Error)(systemError("bind", code).message.replace("bind: ", ""));
}

/** Closes a socket whose last call failed, and gives that failure. */
function abandon(socket: number): Error {
  const code = errno();
  libc().close(socket);
  return bindError(code);
}

/** The `sockaddr` of an IP address and a port. */
export function socketAddressOf(
  ip: string,
  port: number,
): { family: number; address: Uint8Array<ArrayBuffer> } {
  const { family, offset, size } = ip.includes(":") ? IPV6 : IPV4;
  const address = new Uint8Array(size);
  address[FAMILY_OFFSET] = family;
  new DataView(address.buffer).setUint16(PORT_OFFSET, port);
  if (openSocketCalls().inet_pton(family, utf8(`${ip}\0`), address.subarray(offset)) !== 1) {
    throw new Error(`${ip} is not an IP address`);
  }
  return { family, address };
}

/** A non-blocking Linux socket on an IP address. On `::` it takes IPv4 clients too. */
function boundSocket(ip: string, port: number, sharing: Sharing): number {
  const calls = openSocketCalls();
  const { family, address } = socketAddressOf(ip, port);
  const socket = calls.socket(family, SOCK_STREAM | SOCKET_FLAGS, 0);
  if (socket < 0) throw systemError("socket");
  setSharing(socket, sharing);
  if (family === IPV6.family) setOption(socket, IPPROTO_IPV6, IPV6_V6ONLY, 0);
  if (calls.bind(socket, address, address.length) !== 0) throw abandon(socket);
  return socket;
}

/**
 * Takes a port with `count` sockets that do not listen yet, so clients are still refused. Throws if
 * another server has it, unless `joinsOthers` and that one has set `SO_REUSEPORT`.
 */
export function reservePort(
  ip: string,
  wanted: number,
  count: number,
  joinsOthers: boolean,
): { sockets: number[]; port: number } {
  // It is not kept: a socket that was bound to port 0 loses its port when it stops listening.
  const claim = bindAlone(ip, wanted, joinsOthers);
  const port = portOf(claim, "getsockname");
  const sockets: number[] = [];
  const bindAll = () => {
    while (sockets.length < count) {
      sockets.push(boundSocket(ip, port, SHARED));
      setSharing(sockets.at(-1)!, RESERVED);
    }
  };
  setSharing(claim, RESERVED);
  try {
    bindAll();
  } catch {
    // A kernel that heeds options only at `bind` locks us out until the claim is closed.
  }
  libc().close(claim);
  try {
    bindAll();
    return { sockets, port };
  } catch (error) {
    for (const socket of sockets) libc().close(socket);
    throw error;
  }
}

/** With no options the kernel admits exactly one of several servers that start together. */
function bindAlone(ip: string, port: number, joinsOthers: boolean): number {
  try {
    return boundSocket(ip, port, { withClosed: false, withListeners: false });
  } catch (error) {
    if (!(error instanceof Deno.errors.AddrInUse)) throw error;
    // The connections of an earlier server may linger on the port.
    return boundSocket(ip, port, { withClosed: true, withListeners: joinsOthers });
  }
}

/** Another descriptor of a Linux socket, which lasts when its process closes the first. */
export function duplicateForThread(reserved: number): number {
  const socket = openSocketCalls().fcntl(reserved, F_DUPFD_CLOEXEC, 0);
  if (socket < 0) throw systemError("fcntl");
  return socket;
}

/** Has a reserved socket listen, if it does not yet. Gives the caller a descriptor of its own. */
export function listenOnReserved(reserved: number): number {
  const calls = openSocketCalls();
  const socket = duplicateForThread(reserved);
  setSharing(socket, SHARED);
  if (calls.listen(socket, BACKLOG) !== 0) throw abandon(socket);
  return socket;
}

/** Whether a Linux socket listens. */
export function isListening(socket: number): boolean {
  return getOption(socket, SOL_SOCKET, SO_ACCEPTCONN) === 1;
}

/** Time for a handshake that is under way on this machine. A client that comes meanwhile loses a second. */
const LAST_HANDSHAKES_MS = 0.05;

/**
 * Has a Linux listener finish the handshakes that it has begun, and begin no more. A client that it
 * ignores tries again after a second, and then reaches whoever else listens on the port.
 */
export function ignoreNewClients(listener: number): void {
  const [FLAGS_OFFSET, SYN, ACK, WHOLE_PACKET] = [13, 0x02, 0x10, 0xffffffff];
  const program = programOf([
    [LOAD_BYTE, 0, 0, FLAGS_OFFSET],
    [AND, 0, 0, SYN | ACK],
    [JUMP_IF_EQUAL, 0, 1, SYN],
    [RETURN, 0, 0, 0],
    [RETURN, 0, 0, WHOLE_PACKET],
  ]);
  openSocketCalls().setsockopt(listener, SOL_SOCKET, SO_ATTACH_FILTER, program, PROGRAM_HEAD_SIZE);
  Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, LAST_HANDSHAKES_MS);
}

/** Whether a new IPv6 socket takes no IPv4 clients: on Windows, and by Linux's `bindv6only`. */
export function ipv6ExcludesIpv4(): boolean {
  if (!LINUX || !socketCallsOpen()) return Deno.build.os === "windows";
  const socket = openSocketCalls().socket(IPV6.family, SOCK_STREAM | SOCKET_FLAGS, 0);
  if (socket < 0) return false;
  const excludes = getOption(socket, IPPROTO_IPV6, IPV6_V6ONLY) !== 0;
  libc().close(socket);
  return excludes;
}

/** Sets what a listener's connections inherit: no Nagle delay, and a limit on unread data's wait. */
export function tuneListener(socket: number, stalledWriteMs: number): void {
  setOption(socket, IPPROTO_TCP, TCP_NODELAY, 1);
  if (LINUX && stalledWriteMs < 2 ** 31) {
    setOption(socket, IPPROTO_TCP, TCP_USER_TIMEOUT, stalledWriteMs);
  }
}

/** Has a listener's connections keep at most about `bytes` that are not yet on their way. 0 is no limit. */
export function limitUnsent(socket: number, bytes: number): void {
  if (LINUX) setOption(socket, IPPROTO_TCP, TCP_NOTSENT_LOWAT, bytes);
}
