// The native driver's back end on io_uring: one syscall submits a batch of sends and collects a
// batch of receives.

import { refusedReadsFetch, RWF_NOWAIT } from "../../system/cached_reads.ts";
import { Epoll, Poll } from "../../system/epoll.ts";
import { Ring } from "../../system/io_uring.ts";
import { Errno, libc } from "../../system/libc.ts";
import { type FileReads, UNWATCHED } from "../disk/ring_watch.ts";
import { IoBuffer } from "../io_buffer.ts";
import { type Backend, Operation } from "./backend.ts";
import { MAX_GATHER_MICROSECONDS } from "./batching.ts";

/** Tags of completions that the driver never sees. */
const CANCEL = Operation.READ + 1;
const HALF_CLOSED = Operation.READ + 2;

/** Making one throws where the kernel is too old, forbids io_uring, or will not lock its memory. */
export class UringBackend implements Backend {
  socket = 0;
  operation = 0;
  result = 0;
  continues = false;
  readonly received: IoBuffer;
  receivedAt = 0;
  readonly files: FileReads = {
    fetch: (descriptor, position, length) =>
      this.#ring.discardFrom(
        descriptor,
        Operation.READ,
        UNWATCHED,
        position,
        length,
        this.#fetchFlags,
      ),
    awaitByte: (descriptor, position, id) =>
      this.#ring.discardFrom(descriptor, Operation.READ, id, position, 1, 0),
  };

  /** Where a refused read will do, the kernel need not copy the bytes when they come. */
  readonly #fetchFlags = refusedReadsFetch() ? RWF_NOWAIT : 0;
  readonly #ring = new Ring();
  /**
   * A ring's poll always reports that the client has ended its sending, so on a half-closed socket
   * it would complete at once, for ever. Such sockets wait for room in this epoll, which the ring
   * polls.
   */
  readonly #halfClosed: Epoll;
  /** The id of the last timer. One that it has replaced runs on, and its completion is dropped. */
  #timerId = 0;

  constructor() {
    const ring = this.#ring;
    this.received = new IoBuffer(ring.received, ring.receivedAddress);
    try {
      this.#halfClosed = new Epoll();
    } catch (error) {
      ring.close();
      throw error;
    }
    ring.poll(this.#halfClosed.descriptor, Poll.IN, HALF_CLOSED);
  }

  accept(listener: number): void {
    this.#ring.accept(listener, Operation.ACCEPT);
  }

  receive(socket: number): void {
    this.#ring.receive(socket, Operation.RECEIVE);
  }

  cancel(socket: number, operation: number): void {
    this.#ring.cancel(socket, operation, CANCEL);
  }

  send(socket: number, address: number, length: number, more: boolean): void {
    this.#ring.send(socket, Operation.SEND, address, length, more);
  }

  sendMessage(socket: number, address: number): void {
    this.#ring.sendMessage(socket, Operation.SEND, address);
  }

  awaitWritable(socket: number): void {
    this.#ring.poll(socket, Poll.OUT, Operation.WRITABLE);
  }

  setTimer(milliseconds: number): void {
    this.#timerId = (this.#timerId + 1) & 0xffffff;
    this.#ring.setTimer(milliseconds, this.#timerId, Operation.TIMER);
  }

  closeSocket(socket: number): void {
    libc().close(socket);
  }

  enter(block: boolean): void {
    this.#ring.enter(block ? 1 : 0);
  }

  gather(sends: number, receives: number): void {
    this.#ring.enterBriefly(sends + receives, 1000 * MAX_GATHER_MICROSECONDS);
  }

  enterFor(milliseconds: number): void {
    this.#ring.enterBriefly(1, milliseconds * 1e6 | 0);
  }

  next(): boolean {
    const ring = this.#ring;
    while (ring.next()) {
      this.socket = ring.socket;
      this.operation = ring.tag;
      this.result = ring.result;
      this.continues = ring.continues;
      this.receivedAt = ring.receivedAt;
      if (ring.result === -Errno.ENOBUFS) ring.addBuffers();
      if (ring.tag === HALF_CLOSED) this.#resumeHalfClosed();
      else if (this.#concernsDriver()) return true;
    }
    return false;
  }

  #concernsDriver(): boolean {
    if (this.operation === Operation.WRITABLE) return !this.#park();
    if (this.operation === Operation.TIMER) return this.socket === this.#timerId;
    return this.operation !== CANCEL;
  }

  /** Moves a wait for room to the epoll, if it has completed with neither room nor a failure. */
  #park(): boolean {
    if (this.result < 0 || (this.result & (Poll.OUT | Poll.ERROR | Poll.HANG_UP)) !== 0) {
      return false;
    }
    this.result = -this.#halfClosed.watch(this.socket, 0, Poll.OUT);
    return this.result === 0;
  }

  #resumeHalfClosed(): void {
    const epoll = this.#halfClosed;
    for (let i = epoll.wait(0) - 1; i >= 0; i--) {
      epoll.watch(epoll.descriptorAt(i), Poll.OUT, 0);
      this.awaitWritable(epoll.descriptorAt(i));
    }
    this.#ring.poll(epoll.descriptor, Poll.IN, HALF_CLOSED);
  }

  close(): void {
    this.#ring.close();
    this.#halfClosed.close();
  }
}
