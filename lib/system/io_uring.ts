// An io_uring for one thread, restricted to sockets and to reading open files. Needs Linux 6.1.
// With deferred task work the kernel touches the rings only inside `enter`, so no atomics are needed.

import * as abi from "./io_uring_abi.ts";
import { Buffer, Cqe, Op, Params, Sqe } from "./io_uring_abi.ts";
import { Errno, errno, libc, memoryAt, openLibc, systemError } from "./libc.ts";
import { mapKernelRegion, type Mapping, mapZeroes, releaseShared } from "./memory.ts";
import { SCRATCH_SIZE, scratchAddress } from "./scratch.ts";
import { SOCKET_FLAGS } from "./sockets/calls.ts";
import { SEND_FLAGS, sendFlags } from "./sockets/io.ts";

const SYMBOLS = {
  setup: { name: "syscall", parameters: ["i32", "u32", "buffer"], result: "i32" },
  register: { name: "syscall", parameters: ["i32", "i32", "u32", "buffer", "u32"], result: "i32" },
  enter: {
    name: "syscall",
    parameters: ["i32", "i32", "u32", "u32", "u32", "buffer", "usize"],
    result: "i32",
  },
} as const;

const HARMLESS_ERRORS: readonly number[] = [Errno.EINTR, Errno.EAGAIN, Errno.EBUSY, Errno.ETIME];
const SUBMISSIONS = 512;
const COMPLETIONS = 4096;
const MAX_BUFFERS = 2048;
/** Not a power of two, so that the buffers' first lines fall into different cache sets. */
const BUFFER_SIZE = 4096 + 64;
/** Buffers are used in rotation, so few of them stay in the CPU's cache. More come on demand. */
const BUFFERS_PER_STEP = 64;
const TWO_32 = 2 ** 32;

/** Writes a 64-bit address into two words. */
export function writeAddress(words: Int32Array, index: number, address: number): void {
  const high = Math.floor(address / TWO_32);
  words[index] = address - high * TWO_32;
  words[index + 1] = high;
}

/** Queues operations, and hands back their completions. Each carries a socket and a tag. */
export class Ring {
  /** The completion that `next` moved to. */
  socket = 0;
  tag = 0;
  result = 0;
  /** Whether its operation goes on, and so will complete again. */
  continues = false;
  /** Where its received bytes are in `received`; -1 if it has none. Valid until `next`. */
  receivedAt = -1;
  readonly received: Uint8Array;
  readonly receivedAddress: number;

  readonly #calls = openLibc(SYMBOLS);
  readonly #fd: number;
  readonly #mappings: Mapping[] = [];
  readonly #ring: Int32Array;
  readonly #sqes: Int32Array;
  readonly #sqTail: number;
  readonly #cqHead: number;
  readonly #cqTail: number;
  readonly #cqes: number;
  #queued = 0;
  readonly #bufferRing: Int32Array;
  readonly #bufferRingHalves: Uint16Array;
  #bufferCount = 0;
  #heldBuffer = -1;
  /** Seconds and nanoseconds: of the timer, then of a brief wait. */
  readonly #timespec: BigInt64Array;
  readonly #briefNanoseconds: Int32Array;
  readonly #timespecAddress: number;
  // With buffers of their own: V8 keeps a small array on its heap, where FFI cannot take it fast.
  readonly #noLimit = new Int32Array(new ArrayBuffer(Number(abi.WAIT_SIZE)));
  readonly #briefLimit = new Int32Array(new ArrayBuffer(Number(abi.WAIT_SIZE)));

  /** Throws where the kernel is too old, or forbids io_uring. */
  constructor() {
    libc();
    const params = new Uint32Array(Params.WORDS);
    params[Params.CQ_ENTRIES] = COMPLETIONS;
    params[Params.FLAGS] = abi.SETUP_CQSIZE | abi.SETUP_R_DISABLED | abi.SETUP_SUBMIT_ALL |
      abi.SETUP_SINGLE_ISSUER | abi.SETUP_DEFER_TASKRUN;
    this.#fd = this.#calls.setup(abi.SYS_SETUP, SUBMISSIONS, params);
    if (this.#fd < 0) throw systemError("io_uring_setup");
    try {
      const ringSize = params[Params.SQ_ARRAY] + SUBMISSIONS * 4;
      this.#ring = new Int32Array(this.#own(mapKernelRegion(this.#fd, ringSize, 0)));
      const sqesSize = SUBMISSIONS * Sqe.WORDS * 4;
      this.#sqes = new Int32Array(this.#own(mapKernelRegion(this.#fd, sqesSize, abi.OFF_SQES)));
      this.#sqTail = params[Params.SQ_TAIL] >> 2;
      this.#cqHead = params[Params.CQ_HEAD] >> 2;
      this.#cqTail = params[Params.CQ_TAIL] >> 2;
      this.#cqes = params[Params.CQES] >> 2;
      for (let i = 0; i < SUBMISSIONS; i++) this.#ring[(params[Params.SQ_ARRAY] >> 2) + i] = i;

      const bufferRing = mapZeroes(MAX_BUFFERS * Buffer.WORDS * 4);
      this.#bufferRing = new Int32Array(this.#own(bufferRing));
      this.#bufferRingHalves = new Uint16Array(this.#bufferRing.buffer);
      const received = mapZeroes(MAX_BUFFERS * BUFFER_SIZE);
      this.received = new Uint8Array(this.#own(received));
      this.receivedAddress = received.address;
      const timespec = mapZeroes(2 * abi.TIMESPEC_SIZE);
      this.#timespec = new BigInt64Array(this.#own(timespec));
      this.#timespecAddress = timespec.address;
      this.#briefNanoseconds = new Int32Array(this.#timespec.buffer, 3 * 8, 1);
      writeAddress(this.#briefLimit, abi.WAIT_LIMIT, timespec.address + abi.TIMESPEC_SIZE);
      this.#registerBuffers(bufferRing.address);
      this.#restrictAndEnable();
    } catch (error) {
      this.close();
      throw error;
    }
  }

  #own(mapping: Mapping): ArrayBuffer {
    this.#mappings.push(mapping);
    return memoryAt(mapping.address, mapping.size);
  }

  #register(opcode: number, argument: Int32Array<ArrayBuffer> | null, count: number): void {
    if (this.#calls.register(abi.SYS_REGISTER, this.#fd, opcode, argument, count) < 0) {
      throw systemError("io_uring_register");
    }
  }

  #registerBuffers(ringAddress: number): void {
    // `io_uring_buf_reg`: the address, the size, then buffer group 0 and padding.
    const registration = Int32Array.of(0, 0, MAX_BUFFERS, 0, 0, 0, 0, 0, 0, 0);
    writeAddress(registration, 0, ringAddress);
    this.#register(abi.REGISTER_PBUF_RING, registration, 1);
    this.addBuffers();
  }

  /** A seccomp filter cannot see inside a ring, so the ring itself must refuse to open files. */
  #restrictAndEnable(): void {
    const rules = Object.values(Op).map((op) => abi.RESTRICTION_SQE_OP | op << 16);
    rules.push(abi.RESTRICTION_SQE_FLAGS_ALLOWED | abi.SQE_BUFFER_SELECT << 16);
    const restrictions = new Int32Array(rules.length * abi.RESTRICTION_WORDS);
    rules.forEach((rule, i) => restrictions[i * abi.RESTRICTION_WORDS] = rule);
    this.#register(abi.REGISTER_RESTRICTIONS, restrictions, rules.length);
    this.#register(abi.REGISTER_ENABLE_RINGS, null, 0);
  }

  /** Gives the kernel more receive buffers, up to a fixed number. */
  addBuffers(): void {
    const count = Math.min(MAX_BUFFERS, this.#bufferCount + BUFFERS_PER_STEP);
    while (this.#bufferCount < count) this.#provide(this.#bufferCount++);
  }

  #provide(id: number): void {
    const halves = this.#bufferRingHalves;
    const tail = halves[Buffer.TAIL_HALF];
    const at = (tail & (MAX_BUFFERS - 1)) * Buffer.WORDS;
    writeAddress(this.#bufferRing, at + Buffer.ADDRESS, this.receivedAddress + id * BUFFER_SIZE);
    this.#bufferRing[at + Buffer.LENGTH] = BUFFER_SIZE;
    halves[2 * at + Buffer.ID_HALF] = id;
    halves[Buffer.TAIL_HALF] = tail + 1;
  }

  /** Begins an SQE, and returns its first word. `head` packs the opcode, flags and priority. */
  #queue(head: number, socket: number, tag: number, length: number, opFlags: number): number {
    while (this.#queued === SUBMISSIONS) this.enter(0);
    const sqes = this.#sqes;
    const at = (this.#ring[this.#sqTail]++ & (SUBMISSIONS - 1)) * Sqe.WORDS;
    this.#queued++;
    // The words that are not set here are never set, and stay zero.
    sqes[at + Sqe.OPCODE] = head;
    sqes[at + Sqe.FD] = sqes[at + Sqe.SOCKET] = socket;
    sqes[at + Sqe.OFFSET] = sqes[at + Sqe.OFFSET + 1] = 0;
    sqes[at + Sqe.ADDRESS] = sqes[at + Sqe.ADDRESS + 1] = 0;
    sqes[at + Sqe.LENGTH] = length;
    sqes[at + Sqe.OP_FLAGS] = opFlags;
    sqes[at + Sqe.TAG] = tag;
    return at;
  }

  /** Accepts connections until it fails or is cancelled. */
  accept(listener: number, tag: number): void {
    this.#queue(Op.ACCEPT | abi.ACCEPT_MULTISHOT << 16, listener, tag, 0, SOCKET_FLAGS);
  }

  /** Receives until the input ends, the buffers run out, or it is cancelled. */
  receive(socket: number, tag: number): void {
    this.#queue(Op.RECV | abi.SQE_BUFFER_SELECT << 8 | abi.RECV_MULTISHOT << 16, socket, tag, 0, 0);
  }

  /** Sends what the socket takes at once. With `more`, the kernel waits to fill a packet. */
  send(socket: number, tag: number, address: number, length: number, more: boolean): void {
    writeAddress(
      this.#sqes,
      this.#queue(Op.SEND, socket, tag, length, sendFlags(more)) + Sqe.ADDRESS,
      address,
    );
  }

  /** Queues a send of the `msghdr` at `address`. */
  sendMessage(socket: number, tag: number, address: number): void {
    const at = this.#queue(Op.SENDMSG, socket, tag, 1, SEND_FLAGS);
    writeAddress(this.#sqes, at + Sqe.ADDRESS, address);
  }

  /** Reads from a file with `preadv2`'s flags, and keeps none of it. `id` stands in for the socket. */
  discardFrom(
    descriptor: number,
    tag: number,
    id: number,
    position: number,
    length: number,
    flags: number,
  ): void {
    const at = this.#queue(Op.READ, descriptor, tag, Math.min(length, SCRATCH_SIZE), flags);
    this.#sqes[at + Sqe.SOCKET] = id;
    writeAddress(this.#sqes, at + Sqe.OFFSET, position);
    writeAddress(this.#sqes, at + Sqe.ADDRESS, scratchAddress());
  }

  /** Completes on one of `events`, on a failure, or when the peer has ended its sending. */
  poll(descriptor: number, events: number, tag: number): void {
    this.#queue(Op.POLL_ADD, descriptor, tag, 0, events);
  }

  /** Completes after this time, with `id` as its socket. Timers that are submitted together share the last time. */
  setTimer(milliseconds: number, id: number, tag: number): void {
    this.#timespec[0] = BigInt(Math.floor(milliseconds / 1000));
    this.#timespec[1] = BigInt(Math.floor(milliseconds % 1000 * 1e6));
    const at = this.#queue(Op.TIMEOUT, id, tag, 1, 0);
    writeAddress(this.#sqes, at + Sqe.ADDRESS, this.#timespecAddress);
  }

  /** Cancels the operation on `socket` that has `targetTag`. */
  cancel(socket: number, targetTag: number, tag: number): void {
    const at = this.#queue(Op.ASYNC_CANCEL, -1, tag, 0, 0);
    this.#sqes[at + Sqe.ADDRESS] = socket;
    this.#sqes[at + Sqe.ADDRESS + 1] = targetTag;
  }

  /** Submits what is queued, and blocks the thread until there are `wanted` completions. */
  enter(wanted: number): void {
    this.#enter(wanted, this.#noLimit);
  }

  /** Submits what is queued, and waits for `wanted` completions, but for under a second. */
  enterBriefly(wanted: number, nanoseconds: number): void {
    this.#briefNanoseconds[0] = nanoseconds;
    this.#enter(wanted, this.#briefLimit);
  }

  #enter(wanted: number, limit: Int32Array<ArrayBuffer>): void {
    const flags = abi.ENTER_GETEVENTS | abi.ENTER_EXT_ARG;
    const taken = this.#calls.enter(
      abi.SYS_ENTER,
      this.#fd,
      this.#queued,
      wanted,
      flags,
      limit,
      abi.WAIT_SIZE,
    );
    if (taken >= 0) this.#queued -= taken;
    else if (!HARMLESS_ERRORS.includes(errno())) throw systemError("io_uring_enter");
  }

  /** Moves to the next completion. False if there is none. */
  next(): boolean {
    if (this.#heldBuffer >= 0) this.#provide(this.#heldBuffer);
    this.#heldBuffer = -1;
    const ring = this.#ring;
    const head = ring[this.#cqHead];
    if (head === ring[this.#cqTail]) return false;
    const at = this.#cqes + (head & (COMPLETIONS - 1)) * Cqe.WORDS;
    const flags = ring[at + Cqe.FLAGS];
    this.socket = ring[at + Cqe.SOCKET];
    this.tag = ring[at + Cqe.TAG];
    this.result = ring[at + Cqe.RESULT];
    this.continues = (flags & abi.CQE_F_MORE) !== 0;
    if ((flags & abi.CQE_F_BUFFER) !== 0) this.#heldBuffer = flags >>> abi.CQE_BUFFER_SHIFT;
    this.receivedAt = this.#heldBuffer < 0 ? -1 : this.#heldBuffer * BUFFER_SIZE;
    ring[this.#cqHead] = head + 1;
    return true;
  }

  close(): void {
    libc().close(this.#fd);
    this.#mappings.splice(0).forEach(releaseShared);
  }
}
