// Linux's UDP sockets for QUIC, and the calls that move batches of datagrams.

import { Errno, errno, libc, openLibc, systemError, toWord } from "../libc.ts";
import { getOption, IPV6, openSocketCalls, setOption, SOCKET_FLAGS, SOL_SOCKET } from "./calls.ts";
import {
  bindError,
  IPPROTO_IPV6,
  IPV6_V6ONLY,
  SO_REUSEPORT,
  socketAddressOf,
} from "./listening.ts";

const SYMBOLS = {
  recvmmsg: { parameters: ["i32", "usize", "u32", "i32", "usize"], result: "i32" },
  sendmmsg: { parameters: ["i32", "usize", "u32", "i32"], result: "i32" },
  sendto: { parameters: ["i32", "usize", "usize", "i32", "buffer", "u32"], result: "i32" },
  ppoll: { parameters: ["usize", "u32", "usize", "usize"], result: "i32" },
} as const;

const AF_UNIX = 1;
const SOCK_DGRAM = 2;
const SO_TYPE = 3;
const SO_SNDBUF = 7;
const SO_RCVBUF = 8;
const SO_SNDBUFFORCE = 32;
const SO_RCVBUFFORCE = 33;
export const IPPROTO_IP = 0;
export const IPPROTO_UDP = 17;
export const IP_PKTINFO = 8;
const IP_MTU_DISCOVER = 10;
const IPV6_MTU_DISCOVER = 23;
const IPV6_RECVPKTINFO = 49;
export const IPV6_PKTINFO = 50;
/** Forbids fragments, and ignores ICMP, which anyone can forge. QUIC probes the path by itself. */
const IP_PMTUDISC_PROBE = 3;
export const UDP_SEGMENT = 103;
export const MSG_TRUNC = 0x20;
/** With the usual 208 KiB, 500 busy connections stall. `rmem_max` and `wmem_max` may allow less. */
const MOST_BUFFERED = 4 << 20;

// In bytes: `mmsghdr`, `iovec`, `cmsghdr`, `pollfd`, and where the two kinds of `pktinfo` have our address.
export const Mmsghdr = {
  NAME: 0,
  NAME_SIZE: 8,
  IOV: 16,
  IOV_COUNT: 24,
  CONTROL: 32,
  CONTROL_SIZE: 40,
  FLAGS: 48,
  LENGTH: 56,
  SIZE: 64,
} as const;
export const Iovec = { BASE: 0, LENGTH: 8, SIZE: 16 } as const;
export const Ancillary = { LENGTH: 0, LEVEL: 8, TYPE: 12, DATA: 16 } as const;
export const Pollfd = { DESCRIPTOR: 0, EVENTS: 4, RESULTS: 6, SIZE: 8 } as const;
export const Pktinfo4 = { LOCAL: 4, SIZE: 12 } as const;
export const Pktinfo6 = { LOCAL: 0, SIZE: 20 } as const;

let calls: Deno.DynamicLibrary<typeof SYMBOLS>["symbols"] | undefined;

/** Opens the functions for this thread. */
export function openDatagramCalls(): void {
  openSocketCalls();
  calls ??= openLibc(SYMBOLS);
}

/** A UDP socket for this kind of address, which may share its port. It is not bound yet. */
export function udpSocketFor(ip: string): number {
  const { family } = socketAddressOf(ip, 0);
  const socket = openSocketCalls().socket(family, SOCK_DGRAM | SOCKET_FLAGS, 0);
  if (socket < 0) throw systemError("socket");
  setOption(socket, SOL_SOCKET, SO_REUSEPORT, 1);
  setOption(socket, IPPROTO_IP, IP_MTU_DISCOVER, IP_PMTUDISC_PROBE);
  // An answer must come from the address that was asked, which a wildcard's socket has to be told.
  if (family === IPV6.family) {
    setOption(socket, IPPROTO_IPV6, IPV6_V6ONLY, 0);
    setOption(socket, IPPROTO_IPV6, IPV6_RECVPKTINFO, 1);
    setOption(socket, IPPROTO_IPV6, IPV6_MTU_DISCOVER, IP_PMTUDISC_PROBE);
  } else setOption(socket, IPPROTO_IP, IP_PKTINFO, 1);
  for (const [forced, usual] of [[SO_RCVBUFFORCE, SO_RCVBUF], [SO_SNDBUFFORCE, SO_SNDBUF]]) {
    if (setOption(socket, SOL_SOCKET, forced, MOST_BUFFERED)) continue;
    setOption(socket, SOL_SOCKET, usual, MOST_BUFFERED);
  }
  return socket;
}

/** Binds a UDP socket. Unless it `joinsOthers`, that fails if any other socket has the port. */
export function bindUdp(socket: number, ip: string, port: number, joinsOthers: boolean): void {
  const { address } = socketAddressOf(ip, port);
  setOption(socket, SOL_SOCKET, SO_REUSEPORT, Number(joinsOthers));
  if (openSocketCalls().bind(socket, address, address.length) !== 0) throw bindError(errno());
}

export function isDatagramSocket(socket: number): boolean {
  return getOption(socket, SOL_SOCKET, SO_TYPE) === SOCK_DGRAM;
}

/** The `sockaddr_un` of a name that no file stands for, and that ends with its socket. */
export function abstractAddressOf(name: string): Uint8Array<ArrayBuffer> {
  return Uint8Array.from([AF_UNIX, 0, 0, ...new TextEncoder().encode(name)]);
}

/** A Unix datagram socket with this address. Gives -1 if another has it. */
export function openMailbox(address: Uint8Array<ArrayBuffer>): number {
  const socket = openSocketCalls().socket(AF_UNIX, SOCK_DGRAM | SOCKET_FLAGS, 0);
  if (socket < 0) throw systemError("socket");
  if (openSocketCalls().bind(socket, address, address.length) === 0) return socket;
  const code = errno();
  libc().close(socket);
  if (code === Errno.EADDRINUSE) return -1;
  throw systemError("bind", code);
}

// These give a count, or a negated error number.

export function receiveMany(socket: number, messages: number, count: number): number {
  const result = calls!.recvmmsg(socket, toWord(messages), count, 0, 0n);
  return result < 0 ? -errno() : result;
}

export function sendMany(socket: number, messages: number, count: number): number {
  const result = calls!.sendmmsg(socket, toWord(messages), count, 0);
  return result < 0 ? -errno() : result;
}

export function sendTo(
  socket: number,
  bytes: number,
  length: number,
  to: Uint8Array<ArrayBuffer>,
): number {
  const result = calls!.sendto(socket, toWord(bytes), BigInt(length), 0, to, to.length);
  return result < 0 ? -errno() : result;
}

/** Waits for a list of `pollfd`, for as long as the `timespec` at `limit` says. */
export function pollMany(list: number, count: number, limit: number): number {
  const result = calls!.ppoll(toWord(list), count, toWord(limit), 0n);
  return result < 0 ? -errno() : result;
}
