// The native driver's back end on epoll, for where there is no io_uring. Like a ring, it makes a
// batch's sends and then its receives in one go, and only then reports them. Sessions thus run
// back to back, with warm caches, which costs over a tenth less than a syscall between each two.

import { Epoll, Poll } from "../../system/epoll.ts";
import { Errno, libc } from "../../system/libc.ts";
import { acceptQueued, receiveNow, sendMessageNow, sendNow } from "../../system/sockets/io.ts";
import { IoBuffer } from "../io_buffer.ts";
import { type Backend, MAX_RECEIVED, Operation } from "./backend.ts";
import { MAX_GATHER_MICROSECONDS } from "./batching.ts";

/** Beside `Poll.IN` in a socket's wishes, this says that it is a listener. */
const LISTENS = 0x80;
/** The ready sockets share this evenly, so that a few that flood us cannot starve the others. */
const RECEIVED_SIZE = 64 * MAX_RECEIVED;
/** The kernel may sleep this much longer than it is asked to. */
const TIMER_SLACK_MICROSECONDS = 50;
const LONGEST_WAIT_MS = 1000;

const Send = { SOCKET: 0, ADDRESS: 1, LENGTH: 2, MORE: 3, SIZE: 4 } as const;
/** The length of a send whose address is that of a `msghdr`. */
const MESSAGE = -1;
const Completion = {
  SOCKET: 0,
  OPERATION: 1,
  RESULT: 2,
  CONTINUES: 3,
  RECEIVED_AT: 4,
  SIZE: 5,
} as const;

/** An operation that waits is a wish for an event. Epoll hears of changes before the next wait. */
export class EpollBackend implements Backend {
  socket = 0;
  operation = 0;
  result = 0;
  continues = false;
  readonly received = IoBuffer.map(RECEIVED_SIZE);
  receivedAt = 0;

  readonly #epoll = new Epoll();
  /** By socket: the events that its operations wait for, and the events that epoll watches for. */
  readonly #wishes: number[] = [];
  readonly #watched: number[] = [];
  /** The sockets whose wished and watched events may differ. */
  readonly #changed = new Records(1);
  readonly #sends = new Records(Send.SIZE);
  readonly #completions = new Records(Completion.SIZE);
  #nextCompletion = 0;
  #receivedEnd = 0;
  /** How many sockets were ready when epoll was last asked; -1 if the last `enter` did not ask. */
  #readyCount = 0;
  #timerDue = Infinity;

  accept(listener: number): void {
    this.#wish(listener, Poll.IN | LISTENS, true);
  }

  receive(socket: number): void {
    this.#wish(socket, Poll.IN, true);
  }

  cancel(socket: number, operation: number): void {
    if (this.#wishes[socket] & Poll.IN) this.#end(socket, operation, -Errno.ECANCELED);
  }

  send(socket: number, address: number, length: number, more: boolean): void {
    const at = this.#sends.add();
    const { numbers } = this.#sends;
    numbers[at + Send.SOCKET] = socket;
    numbers[at + Send.ADDRESS] = address;
    numbers[at + Send.LENGTH] = length;
    numbers[at + Send.MORE] = more ? 1 : 0;
  }

  sendMessage(socket: number, address: number): void {
    this.send(socket, address, MESSAGE, false);
  }

  awaitWritable(socket: number): void {
    this.#wish(socket, Poll.OUT, true);
  }

  setTimer(milliseconds: number): void {
    this.#timerDue = performance.now() + milliseconds;
  }

  closeSocket(socket: number): void {
    // Closing alone would not do, while a child that is being started shares the descriptor.
    if (this.#watched[socket] > 0) this.#epoll.watch(socket, this.#watched[socket], 0);
    if (socket < this.#wishes.length) this.#wishes[socket] = this.#watched[socket] = 0;
    libc().close(socket);
  }

  enter(block: boolean): void {
    this.#sendAll();
    // The outcomes of sends come first. Every other batch is enough to keep new input flowing.
    if (this.#completions.end > 0 && this.#readyCount >= 0) this.#readyCount = -1;
    else this.#collect(block);
  }

  /** Epoll cannot wait for a number of events, so this sleeps if the last batch was small. */
  gather(_sends: number, receives: number): void {
    this.#sendAll();
    if (this.#readyCount < receives) {
      this.#epoll.sleep(MAX_GATHER_MICROSECONDS - TIMER_SLACK_MICROSECONDS);
    }
    this.#collect(true);
  }

  enterFor(milliseconds: number): void {
    this.#sendAll();
    this.#tellEpoll();
    const isQuiet = this.#completions.end === 0 && !this.#epoll.awaitReady(milliseconds * 1e6 | 0);
    if (!isQuiet || performance.now() >= this.#timerDue) this.#collect(false);
  }

  next(): boolean {
    const at = this.#nextCompletion;
    const { numbers, end } = this.#completions;
    if (at === end) {
      this.#completions.end = this.#nextCompletion = this.#receivedEnd = 0;
      return false;
    }
    this.#nextCompletion += Completion.SIZE;
    this.socket = numbers[at + Completion.SOCKET] | 0;
    this.operation = numbers[at + Completion.OPERATION] | 0;
    this.result = numbers[at + Completion.RESULT] | 0;
    this.continues = numbers[at + Completion.CONTINUES] === 1;
    this.receivedAt = numbers[at + Completion.RECEIVED_AT] | 0;
    return true;
  }

  close(): void {
    this.#epoll.close();
    this.received.unmap();
  }

  #wish(socket: number, events: number, wanted: boolean): void {
    // Filled in order, so that V8 keeps the arrays dense.
    while (this.#wishes.length <= socket) {
      this.#wishes.push(0);
      this.#watched.push(0);
    }
    this.#wishes[socket] = wanted ? this.#wishes[socket] | events : this.#wishes[socket] & ~events;
    const at = this.#changed.add();
    this.#changed.numbers[at] = socket;
  }

  #complete(socket: number, operation: number, result: number, continues: boolean): void {
    const at = this.#completions.add();
    const { numbers } = this.#completions;
    numbers[at + Completion.SOCKET] = socket;
    numbers[at + Completion.OPERATION] = operation;
    numbers[at + Completion.RESULT] = result;
    numbers[at + Completion.CONTINUES] = continues ? 1 : 0;
    numbers[at + Completion.RECEIVED_AT] = this.#receivedEnd;
  }

  /** Completes an operation that waits, for the last time. */
  #end(socket: number, operation: number, result: number): void {
    this.#wish(socket, operation === Operation.WRITABLE ? Poll.OUT : Poll.IN, false);
    this.#complete(socket, operation, result, false);
  }

  #sendAll(): void {
    const { numbers, end } = this.#sends;
    for (let at = 0; at < end; at += Send.SIZE) {
      const socket = numbers[at + Send.SOCKET] | 0;
      const length = numbers[at + Send.LENGTH] | 0;
      const result = length === MESSAGE
        ? sendMessageNow(socket, numbers[at + Send.ADDRESS])
        : sendNow(socket, numbers[at + Send.ADDRESS], length, numbers[at + Send.MORE] === 1);
      this.#complete(socket, Operation.SEND, result, false);
    }
    this.#sends.end = 0;
  }

  #collect(block: boolean): void {
    this.#tellEpoll();
    const left = this.#timerDue - performance.now();
    if (left <= 0) {
      this.#timerDue = Infinity;
      this.#complete(-1, Operation.TIMER, 0, false);
    }
    const waits = block && this.#completions.end === 0;
    const count = this.#epoll.wait(waits ? Math.ceil(Math.min(left, LONGEST_WAIT_MS)) | 0 : 0);
    this.#readyCount = count;
    for (let i = 0; i < count; i++) {
      const socket = this.#epoll.descriptorAt(i);
      const events = this.#epoll.eventsAt(i);
      const due = this.#wishes[socket] &
        (events & (Poll.ERROR | Poll.HANG_UP) ? ~0 : events | LISTENS);
      if (due & Poll.IN) due & LISTENS ? this.#accept(socket, count) : this.#receive(socket, count);
      if (due & Poll.OUT) this.#end(socket, Operation.WRITABLE, Poll.OUT);
    }
  }

  #tellEpoll(): void {
    for (let i = 0; i < this.#changed.end; i++) {
      const socket = this.#changed.numbers[i] | 0;
      const wishes = this.#wishes[socket];
      const events = wishes & ~LISTENS;
      if (events === this.#watched[socket]) continue;
      const error = this.#epoll.watch(socket, this.#watched[socket], events);
      if (error === 0) this.#watched[socket] = events;
      else if (events & Poll.OUT) this.#end(socket, Operation.WRITABLE, -error);
      else if (events & Poll.IN) {
        this.#end(socket, wishes & LISTENS ? Operation.ACCEPT : Operation.RECEIVE, -error);
      }
    }
    this.#changed.end = 0;
  }

  /** With as many `tries` as events, a quiet thread makes no accept that fails, and a busy one keeps up. */
  #accept(listener: number, tries: number): void {
    for (; tries > 0; tries--) {
      const result = acceptQueued(listener);
      if (result === -Errno.EAGAIN || result === -Errno.ECONNABORTED) return;
      if (result < 0) return this.#end(listener, Operation.ACCEPT, result);
      this.#complete(listener, Operation.ACCEPT, result, true);
    }
  }

  #receive(socket: number, readyCount: number): void {
    const left = RECEIVED_SIZE - this.#receivedEnd;
    const share = Math.min(MAX_RECEIVED, RECEIVED_SIZE / readyCount | 0, left);
    // Epoll reports the socket again, whereas a receive of nothing would look like its end.
    if (share === 0) return;
    const result = receiveNow(socket, this.received.address + this.#receivedEnd, share);
    if (result === -Errno.EAGAIN) return;
    if (result <= 0) return this.#end(socket, Operation.RECEIVE, result);
    this.#complete(socket, Operation.RECEIVE, result, true);
    this.#receivedEnd += result;
  }
}

/** A list of records of a few numbers each, in one array that only grows. Set `end` to 0 to empty it. */
export class Records {
  numbers = new Float64Array(256);
  end = 0;

  constructor(readonly recordSize: number) {}

  /** Makes room for a record, and returns where in `numbers` it begins. Read `numbers` afterwards. */
  add(): number {
    const at = this.end;
    this.end += this.recordSize;
    if (this.end > this.numbers.length) {
      const larger = new Float64Array(2 * this.end);
      larger.set(this.numbers);
      this.numbers = larger;
    }
    return at;
  }
}
