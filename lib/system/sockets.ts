// TCP sockets through libc. Deno hides their descriptors and most of their options.

import { errno, libc, openLibc, systemError } from "./libc.ts";

const SYMBOLS = {
  socket: { parameters: ["i32", "i32", "i32"], result: "i32" },
  bind: { parameters: ["i32", "buffer", "u32"], result: "i32" },
  listen: { parameters: ["i32", "i32"], result: "i32" },
  accept4: { parameters: ["i32", "pointer", "pointer", "i32"], result: "i32", optional: true },
  recv: { parameters: ["i32", "buffer", "usize", "i32"], result: "i32" },
  dup: { parameters: ["i32"], result: "i32" },
  shutdown: { parameters: ["i32", "i32"], result: "i32" },
  setsockopt: { parameters: ["i32", "i32", "i32", "buffer", "u32"], result: "i32" },
  getsockopt: { parameters: ["i32", "i32", "i32", "buffer", "buffer"], result: "i32" },
  getsockname: { parameters: ["i32", "buffer", "buffer"], result: "i32" },
  getpeername: { parameters: ["i32", "buffer", "buffer"], result: "i32" },
  inet_pton: { parameters: ["i32", "buffer", "buffer"], result: "i32" },
  inet_ntop: { parameters: ["i32", "buffer", "buffer", "u32"], result: "pointer" },
} as const;

const LINUX = Deno.build.os === "linux";
const AF_INET = 2;
const AF_INET6 = LINUX ? 10 : 30;
const SOL_SOCKET = LINUX ? 1 : 0xffff;
const SO_LINGER = LINUX ? 13 : 0x80;
const IPPROTO_TCP = 6;
const TCP_NODELAY = 1;
const SHUT_WR = 1;
const SHUT_RDWR = 2;
const MSG_PEEK = 2;
const EAGAIN = LINUX ? 11 : 35;
// Linux only, as are their users.
const SOCK_STREAM = 1;
const SO_REUSEADDR = 2;
const SO_REUSEPORT = 15;
const IPPROTO_IPV6 = 41;
const IPV6_V6ONLY = 26;
const TCP_INFO = 11;
const TCP_USER_TIMEOUT = 18;
const TCPI_LAST_DATA_SENT = 11;
const TCPI_LAST_DATA_RECEIVED = 13;

/** `SOCK_NONBLOCK | SOCK_CLOEXEC`. */
export const SOCKET_FLAGS = 0x800 | 0x80000;
/** The length of a listener's queue. The kernel lowers it to `somaxconn`. */
export const BACKLOG = 4096;

// `struct sockaddr_in` and `sockaddr_in6`.
const FAMILY_OFFSET = LINUX ? 0 : 1;
const PORT_OFFSET = 2;
const IPV4 = { family: AF_INET, offset: 4, size: 16 };
const IPV6 = { family: AF_INET6, offset: 8, size: 28 };

let symbols: Deno.DynamicLibrary<typeof SYMBOLS>["symbols"] | undefined;

/** Opens the functions, which go on working once the FFI permission is given up. */
export function openSocketCalls(): NonNullable<typeof symbols> {
  libc();
  return symbols ??= openLibc(SYMBOLS);
}

/** Whether this thread has opened the functions. */
export function socketCallsOpen(): boolean {
  return symbols !== undefined;
}

function setOption(socket: number, level: number, name: number, ...values: number[]): boolean {
  const value = Int32Array.from(values);
  return openSocketCalls().setsockopt(socket, level, name, value, value.byteLength) === 0;
}

/** A non-blocking Linux listener that shares its port with our other threads. */
export function listenShared(hostname: string, port: number): number {
  const calls = openSocketCalls();
  const { family, offset, size } = hostname.includes(":") ? IPV6 : IPV4;
  const address = new Uint8Array(size);
  address[FAMILY_OFFSET] = family;
  new DataView(address.buffer).setUint16(PORT_OFFSET, port);
  const text = new TextEncoder().encode(`${hostname}\0`);
  if (calls.inet_pton(family, text, address.subarray(offset)) !== 1) {
    throw new Error(`${hostname} is not an IP address`);
  }
  const socket = calls.socket(family, SOCK_STREAM | SOCKET_FLAGS, 0);
  if (socket < 0) throw systemError("socket");
  setOption(socket, SOL_SOCKET, SO_REUSEADDR, 1);
  setOption(socket, SOL_SOCKET, SO_REUSEPORT, 1);
  if (family === AF_INET6) setOption(socket, IPPROTO_IPV6, IPV6_V6ONLY, 0);
  if (calls.bind(socket, address, size) === 0 && calls.listen(socket, BACKLOG) === 0) return socket;
  const error = systemError("bind");
  libc().close(socket);
  throw error;
}

/** Sets what a listener's connections inherit: no Nagle delay, and a limit on unread data's wait. */
export function tuneListener(socket: number, stalledWriteMs: number): void {
  setOption(socket, IPPROTO_TCP, TCP_NODELAY, 1);
  if (LINUX && stalledWriteMs < 2 ** 31) {
    setOption(socket, IPPROTO_TCP, TCP_USER_TIMEOUT, stalledWriteMs);
  }
}

/** The next connection in the queue of a listener from `listenShared`, or -1. */
export function acceptQueued(listener: number): number {
  return openSocketCalls().accept4!(listener, null, null, SOCKET_FLAGS);
}

/** Ends our side of a connection, after the data that is queued. */
export function endSending(socket: number): void {
  openSocketCalls().shutdown(socket, SHUT_WR);
}

/** Ends both sides, which completes every pending operation. With `discard`, closing resets. */
export function endSocket(socket: number, discard: boolean): void {
  if (discard) setOption(socket, SOL_SOCKET, SO_LINGER, 1, 0);
  openSocketCalls().shutdown(socket, SHUT_RDWR);
}

/** Copies the first received bytes of a non-blocking socket without taking them; -1 if none came. */
export function peek(socket: number, target: Uint8Array<ArrayBuffer>): number {
  return openSocketCalls().recv(socket, target, BigInt(target.length), MSG_PEEK);
}

/** Another descriptor of the same socket, or -1. */
export function duplicate(socket: number): number {
  return openSocketCalls().dup(socket);
}

/** Discards some received bytes of a non-blocking socket, and says whether the client has closed. */
export function hasClosed(socket: number): boolean {
  const discarded = new Uint8Array(16 * 1024);
  const count = openSocketCalls().recv(socket, discarded, BigInt(discarded.length), 0);
  return count === 0 || (count < 0 && errno() !== EAGAIN);
}

const scratch = new Uint8Array(128);
const scratchWords = new Uint32Array(scratch.buffer);
const scratchSize = new Uint32Array(1);
const addressText = new Uint8Array(64);

/** How many milliseconds ago the kernel last sent and received data. Infinite if it does not say. */
export function quietTimes(socket: number): { sent: number; received: number } {
  scratchSize[0] = scratch.length;
  const known = LINUX &&
    openSocketCalls().getsockopt(socket, IPPROTO_TCP, TCP_INFO, scratch, scratchSize) === 0;
  return known
    ? { sent: scratchWords[TCPI_LAST_DATA_SENT], received: scratchWords[TCPI_LAST_DATA_RECEIVED] }
    : { sent: Infinity, received: Infinity };
}

/** The port of one end of a socket: 0 if it has none, and -1 if the call failed. */
export function portOf(socket: number, end: "getsockname" | "getpeername"): number {
  scratchSize[0] = scratch.length;
  if (openSocketCalls()[end](socket, scratch, scratchSize) !== 0) return -1;
  const family = scratch[FAMILY_OFFSET];
  if (family !== AF_INET && family !== AF_INET6) return 0;
  return scratch[PORT_OFFSET] << 8 | scratch[PORT_OFFSET + 1];
}

/** The IP address of one end of a socket; empty if it has none. */
export function hostnameOf(socket: number, end: "getsockname" | "getpeername"): string {
  if (portOf(socket, end) <= 0) return "";
  const { family, offset } = scratch[FAMILY_OFFSET] === AF_INET ? IPV4 : IPV6;
  openSocketCalls().inet_ntop(family, scratch.subarray(offset), addressText, addressText.length);
  return String.fromCharCode(...addressText.subarray(0, addressText.indexOf(0)));
}
