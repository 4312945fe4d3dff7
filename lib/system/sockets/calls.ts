// libc's functions for TCP sockets. Deno hides its sockets' descriptors, and most of their options.

import { libc, openLibc } from "../libc.ts";

const SYMBOLS = {
  socket: { parameters: ["i32", "i32", "i32"], result: "i32" },
  socketpair: { parameters: ["i32", "i32", "i32", "buffer"], result: "i32" },
  bind: { parameters: ["i32", "buffer", "u32"], result: "i32" },
  listen: { parameters: ["i32", "i32"], result: "i32" },
  accept4: { parameters: ["i32", "pointer", "pointer", "i32"], result: "i32", optional: true },
  recv: { parameters: ["i32", "buffer", "usize", "i32"], result: "i32" },
  receiveAt: { name: "recv", parameters: ["i32", "usize", "usize", "i32"], result: "i32" },
  send: { parameters: ["i32", "usize", "usize", "i32"], result: "i32" },
  sendBytes: { name: "send", parameters: ["i32", "buffer", "usize", "i32"], result: "i32" },
  sendmsg: { parameters: ["i32", "usize", "i32"], result: "i32" },
  sendfile: { parameters: ["i32", "i32", "buffer", "usize"], result: "i32" },
  dup: { parameters: ["i32"], result: "i32" },
  // Variadic. Linux passes such arguments as it does others; macOS on arm64 does not.
  fcntl: { parameters: ["i32", "i32", "i32"], result: "i32" },
  shutdown: { parameters: ["i32", "i32"], result: "i32" },
  setsockopt: { parameters: ["i32", "i32", "i32", "buffer", "u32"], result: "i32" },
  getsockopt: { parameters: ["i32", "i32", "i32", "buffer", "buffer"], result: "i32" },
  getsockname: { parameters: ["i32", "buffer", "buffer"], result: "i32" },
  getpeername: { parameters: ["i32", "buffer", "buffer"], result: "i32" },
  inet_pton: { parameters: ["i32", "buffer", "buffer"], result: "i32" },
  inet_ntop: { parameters: ["i32", "buffer", "buffer", "u32"], result: "pointer" },
} as const;

/** Where these numbers differ, the other system is macOS. */
export const LINUX = Deno.build.os === "linux";
export const SOL_SOCKET = LINUX ? 1 : 0xffff;
export const IPPROTO_TCP = 6;
export const SOCK_STREAM = 1;
/** Linux's `SOCK_NONBLOCK | SOCK_CLOEXEC`. */
export const SOCKET_FLAGS = 0x800 | 0x80000;

// `struct sockaddr_in` and `sockaddr_in6`.
export const FAMILY_OFFSET = LINUX ? 0 : 1;
export const PORT_OFFSET = 2;
export const IPV4 = { family: 2, offset: 4, size: 16 };
export const IPV6 = { family: LINUX ? 10 : 30, offset: 8, size: 28 };

let symbols: Deno.DynamicLibrary<typeof SYMBOLS>["symbols"] | undefined;

/** Opens the functions, which go on working once the FFI permission is given up. */
export function openSocketCalls(): NonNullable<typeof symbols> {
  if (symbols) return symbols;
  libc();
  return symbols = openLibc(SYMBOLS);
}

/** Whether this thread has opened the functions. */
export function socketCallsOpen(): boolean {
  return symbols !== undefined;
}

/** The value of an option that is one `int`, or 0. */
export function getOption(socket: number, level: number, name: number): number {
  const [value, size] = [Int32Array.of(0), Uint32Array.of(Int32Array.BYTES_PER_ELEMENT)];
  openSocketCalls().getsockopt(socket, level, name, value, size);
  return value[0];
}

/** Sets an option whose value is one or more `int`s. */
export function setOption(
  socket: number,
  level: number,
  name: number,
  ...values: number[]
): boolean {
  const value = Int32Array.from(values);
  return openSocketCalls().setsockopt(socket, level, name, value, value.byteLength) === 0;
}
