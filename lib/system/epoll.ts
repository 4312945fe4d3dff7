// An epoll instance of Linux.

import { Errno, errno, libc, O_CLOEXEC, openLibc, systemError } from "./libc.ts";

const SYMBOLS = {
  epoll_create1: { parameters: ["i32"], result: "i32" },
  epoll_ctl: { parameters: ["i32", "i32", "i32", "buffer"], result: "i32" },
  epoll_wait: { parameters: ["i32", "buffer", "i32", "i32"], result: "i32" },
  ppoll: { parameters: ["buffer", "u32", "buffer", "pointer"], result: "i32" },
  usleep: { parameters: ["u32"], result: "i32" },
} as const;

/** The events of `poll` and epoll. The last two are reported whether they were asked for or not. */
export const Poll = { IN: 0x1, OUT: 0x4, ERROR: 0x8, HANG_UP: 0x10 } as const;

const Control = { ADD: 1, DELETE: 2, MODIFY: 3 } as const;
/** `struct epoll_event` in 32-bit words: the events, then our descriptor. Only x86-64 packs it. */
const [EVENT_WORDS, DESCRIPTOR_WORD] = Deno.build.arch === "x86_64" ? [3, 1] : [4, 2];
const MAX_EVENTS = 256;

/** Reports which descriptors are ready, for as long as they are (level-triggered). */
export class Epoll {
  readonly descriptor: number;
  readonly #calls = openLibc(SYMBOLS);
  readonly #change = new Int32Array(new ArrayBuffer(4 * EVENT_WORDS));
  /** A `pollfd`, and a `timespec`. */
  readonly #polled = new Int32Array(new ArrayBuffer(8));
  readonly #limit = new Int32Array(new ArrayBuffer(16));
  readonly #events = new Int32Array(MAX_EVENTS * EVENT_WORDS);

  constructor() {
    libc();
    this.descriptor = this.#calls.epoll_create1(O_CLOEXEC);
    if (this.descriptor < 0) throw systemError("epoll_create1");
  }

  /** Changes the events that a descriptor is watched for; 0 is none. Returns an error number, or 0. */
  watch(descriptor: number, before: number, after: number): number {
    this.#change[0] = after;
    this.#change[DESCRIPTOR_WORD] = descriptor;
    const control = before === 0 ? Control.ADD : after === 0 ? Control.DELETE : Control.MODIFY;
    const result = this.#calls.epoll_ctl(this.descriptor, control, descriptor, this.#change);
    return result < 0 ? errno() : 0;
  }

  /** Blocks the thread until something is ready, for at most `milliseconds`. Returns how many are. */
  wait(milliseconds: number): number {
    const count = this.#calls.epoll_wait(this.descriptor, this.#events, MAX_EVENTS, milliseconds);
    if (count < 0 && errno() !== Errno.EINTR) throw systemError("epoll_wait");
    return Math.max(0, count);
  }

  /** Whether something becomes ready within a time of under a second. `wait` counts too coarsely. */
  awaitReady(nanoseconds: number): boolean {
    this.#polled[0] = this.descriptor;
    this.#polled[1] = Poll.IN;
    this.#limit[2] = nanoseconds;
    return this.#calls.ppoll(this.#polled, 1, this.#limit, null) !== 0;
  }

  /** Blocks the thread, whatever becomes ready. */
  sleep(microseconds: number): void {
    this.#calls.usleep(microseconds);
  }

  /** The descriptor of one of the last wait's results. */
  descriptorAt(index: number): number {
    return this.#events[index * EVENT_WORDS + DESCRIPTOR_WORD];
  }

  /** Its events. */
  eventsAt(index: number): number {
    return this.#events[index * EVENT_WORDS];
  }

  close(): void {
    libc().close(this.descriptor);
  }
}
