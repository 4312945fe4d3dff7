// A serving thread, as its process sees it.

import { startThread } from "../../program/launch.ts";
import type { Doorbell } from "../../system/sockets/doorbell.ts";
import { Channel } from "../channel.ts";
import type { ThreadApi, ThreadParentApi, ThreadPlan } from "../messages.ts";

/** A running thread. */
export class ThreadHandle {
  readonly channel: Channel<ThreadApi>;
  /** Resolves, with the cause, if the thread dies. */
  readonly died: Promise<Error>;
  /** Whether it has died or been terminated. */
  ended = false;
  readonly #worker = startThread("serve");
  readonly #posted = new Int32Array(new SharedArrayBuffer(4));
  readonly #doorbell: Doorbell | null;

  /** A thread on the native driver needs a `doorbell`, since it sees no message while it waits. */
  constructor(parent: ThreadParentApi, doorbell: Doorbell | null) {
    this.#doorbell = doorbell;
    const worker = this.#worker;
    this.channel = new Channel(parent, (message) => {
      worker.postMessage(message);
      Atomics.add(this.#posted, 0, 1);
      doorbell?.ring();
    });
    worker.onmessage = (event) => this.channel.receive(event.data);
    this.died = new Promise((resolve) => {
      worker.onerror = (event) => {
        event.preventDefault();
        const cause = new Error(event.message);
        this.terminate(cause);
        resolve(cause);
      };
    });
  }

  /** Has the thread load its code. */
  prepare(plan: ThreadPlan): Promise<void> {
    return this.channel.call("prepare", plan, this.#posted, this.#doorbell?.socket ?? -1);
  }

  terminate(cause = new Error("the thread has ended")): void {
    this.ended = true;
    this.#worker.terminate();
    this.channel.close(cause);
  }
}
