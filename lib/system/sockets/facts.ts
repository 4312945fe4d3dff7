// What the kernel knows of a socket: its addresses and its traffic.

import {
  FAMILY_OFFSET,
  IPPROTO_TCP,
  IPV4,
  IPV6,
  LINUX,
  openSocketCalls,
  PORT_OFFSET,
} from "./calls.ts";

const TCP_INFO = 11;
/** Offsets in `struct tcp_info`, in 32-bit words. */
const TcpInfo = { UNACKED: 6, SACKED: 7, LAST_DATA_SENT: 11, LAST_DATA_RECEIVED: 13, NOT_SENT: 36 };

const scratch = new Uint8Array(160);
const scratchWords = new Uint32Array(scratch.buffer);
const scratchSize = new Uint32Array(1);
const addressText = new Uint8Array(64);

/** What the kernel knows of a connection's traffic. */
export interface Traffic {
  /** Milliseconds since it last sent data, and last received any. Infinite if it does not say. */
  sentAgo: number;
  receivedAgo: number;
  /** Whether it holds data that the client has not acknowledged. */
  hasUnsent: boolean;
}

/** Fills `scratch` with a socket's `tcp_info`. Returns whether the system has one. */
function readTcpInfo(socket: number): boolean {
  scratchSize[0] = scratch.length;
  return LINUX &&
    openSocketCalls().getsockopt(socket, IPPROTO_TCP, TCP_INFO, scratch, scratchSize) === 0;
}

/** How many clients wait for a listener to accept them, and how many may. Zeros if unknown. */
export function acceptQueueOf(listener: number): { length: number; backlog: number } {
  // For a listener, Linux puts these in two fields that only connections need.
  return readTcpInfo(listener)
    ? { length: scratchWords[TcpInfo.UNACKED], backlog: scratchWords[TcpInfo.SACKED] }
    : { length: 0, backlog: 0 };
}

/** Asks the kernel about a connection. */
export function trafficOf(socket: number): Traffic {
  if (!readTcpInfo(socket)) return { sentAgo: Infinity, receivedAgo: Infinity, hasUnsent: false };
  return {
    sentAgo: scratchWords[TcpInfo.LAST_DATA_SENT],
    receivedAgo: scratchWords[TcpInfo.LAST_DATA_RECEIVED],
    hasUnsent: scratchWords[TcpInfo.UNACKED] + scratchWords[TcpInfo.NOT_SENT] > 0,
  };
}

/** The port of one end of a socket: 0 if it has none, and -1 if the call failed. */
export function portOf(socket: number, end: "getsockname" | "getpeername"): number {
  scratchSize[0] = scratch.length;
  if (openSocketCalls()[end](socket, scratch, scratchSize) !== 0) return -1;
  const family = scratch[FAMILY_OFFSET];
  if (family !== IPV4.family && family !== IPV6.family) return 0;
  return scratch[PORT_OFFSET] << 8 | scratch[PORT_OFFSET + 1];
}

/** The IP address of one end of a socket; empty if it has none. */
export function hostnameOf(socket: number, end: "getsockname" | "getpeername"): string {
  return portOf(socket, end) <= 0 ? "" : hostnameIn(scratch);
}

/** The IP address in a `sockaddr`. */
export function hostnameIn(address: Uint8Array): string {
  const { family, offset } = address[FAMILY_OFFSET] === IPV4.family ? IPV4 : IPV6;
  const bytes = address.subarray(offset) as Uint8Array<ArrayBuffer>;
  openSocketCalls().inet_ntop(family, bytes, addressText, addressText.length);
  return String.fromCharCode(...addressText.subarray(0, addressText.indexOf(0)));
}
