// What the native driver needs of the kernel. io_uring and epoll each provide it in one file.

import type { FileReads } from "../disk/ring_watch.ts";
import type { IoBuffer } from "../io_buffer.ts";

/** What a completion is of. */
export const Operation = {
  RECEIVE: 0,
  SEND: 1,
  WRITABLE: 2,
  ACCEPT: 3,
  TIMER: 4,
  READ: 5,
} as const;

/** The most bytes that one receive gives. */
export const MAX_RECEIVED = 16 * 1024;

/** Starts socket operations, and hands back their completions one at a time. */
export interface Backend {
  /** The completion that `next` moved to: its `Operation`, and a count or a negated error number. */
  readonly socket: number;
  readonly operation: number;
  readonly result: number;
  /** Whether its operation goes on, and so will complete again. */
  readonly continues: boolean;
  /** Where its received bytes are. They are valid until `next`. */
  readonly received: IoBuffer;
  readonly receivedAt: number;
  /** Present if the kernel can say when a read has ended. A completion has the read's id as its socket. */
  readonly files?: FileReads;

  /** Accepts connections until it fails or is cancelled. */
  accept(listener: number): void;
  /** Receives until the input ends or it is cancelled. It may also stop with `ENOBUFS`. */
  receive(socket: number): void;
  /** Ends an accept or a receive, whose last completion follows. */
  cancel(socket: number, operation: number): void;
  /** Sends what the socket takes at once. With `more`, the kernel waits to fill a packet. */
  send(socket: number, address: number, length: number, more: boolean): void;
  /** Sends what the socket takes at once of the `msghdr` at `address`. */
  sendMessage(socket: number, address: number): void;
  /** Completes when the socket can be written to, or has failed. */
  awaitWritable(socket: number): void;
  /** Completes after this time. It replaces a timer that is still running. */
  setTimer(milliseconds: number): void;
  /** Closes a socket that has no operation under way. */
  closeSocket(socket: number): void;

  /** Starts what is queued, and collects completions. With `block`, waits until there is one. */
  enter(block: boolean): void;
  /** Starts what is queued, and waits very briefly for the pending `sends` and for `receives` more. */
  gather(sends: number, receives: number): void;
  /** Starts what is queued, and waits for a completion, but for under a second. */
  enterFor(milliseconds: number): void;
  /** Moves to the next completion. False if there is none. */
  next(): boolean;
  close(): void;
}
