// Moving bytes through a non-blocking socket, and ending it.

import { errno, toWord } from "../libc.ts";
import { LINUX, openSocketCalls, setOption, SOCKET_FLAGS, SOL_SOCKET } from "./calls.ts";

const SO_LINGER = LINUX ? 13 : 0x80;
const SHUT_WR = 1;
const SHUT_RDWR = 2;
const MSG_PEEK = 2;
const EAGAIN = LINUX ? 11 : 35;
// Linux only, as are their users.
const MSG_DONTWAIT = 0x40;
const MSG_NOSIGNAL = 0x4000;
const MSG_MORE = 0x8000;

/** A send never waits, and a closed peer raises no signal. */
export const SEND_FLAGS = MSG_DONTWAIT | MSG_NOSIGNAL;

// The calls up to `sendFileNow` are for Linux. Each returns a count or a socket, or a negated error number.

const outcome = (result: number) => result < 0 ? -errno() : result;

/** Takes the next connection from the queue of a non-blocking listener. */
export function acceptQueued(listener: number): number {
  return outcome(openSocketCalls().accept4!(listener, null, null, SOCKET_FLAGS));
}

/** Receives into the memory at `address`. */
export function receiveNow(socket: number, address: number, length: number): number {
  return outcome(openSocketCalls().receiveAt(socket, toWord(address), BigInt(length >>> 0), 0));
}

/** The flags of a send. With `more`, the kernel waits to fill a packet. */
export function sendFlags(more: boolean): number {
  return more ? SEND_FLAGS | MSG_MORE : SEND_FLAGS;
}

/** Sends what the socket takes at once. */
export function sendNow(socket: number, address: number, length: number, more: boolean): number {
  return outcome(
    openSocketCalls().send(socket, toWord(address), BigInt(length >>> 0), sendFlags(more)),
  );
}

/** Sends what the socket takes at once of the `msghdr` at `address`. */
export function sendMessageNow(socket: number, address: number): number {
  return outcome(openSocketCalls().sendmsg(socket, toWord(address), SEND_FLAGS));
}

// With a buffer of its own: V8 keeps a small array on its heap, where FFI cannot take it fast.
const fileOffset = new Uint32Array(new ArrayBuffer(8));

/** Sends what the socket takes at once from a file. */
export function sendFileNow(
  socket: number,
  file: number,
  position: number,
  length: number,
): number {
  fileOffset[0] = position;
  fileOffset[1] = position / 2 ** 32;
  return outcome(openSocketCalls().sendfile(socket, file, fileOffset, BigInt(length >>> 0)));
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

/** A second descriptor of a socket, or -1. */
export function duplicate(socket: number): number {
  return openSocketCalls().dup(socket);
}

/** Discards some received bytes of a non-blocking socket, and says whether the client has closed. */
export function hasClosed(socket: number): boolean {
  const discarded = new Uint8Array(16 * 1024);
  const count = openSocketCalls().recv(socket, discarded, BigInt(discarded.length), 0);
  return count === 0 || (count < 0 && errno() !== EAGAIN);
}
