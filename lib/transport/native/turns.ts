// A driver that waits in the kernel blocks its thread's event loop, so it must give that turns.

import { hasBackgroundFetches } from "../../storage/prefetch/long_bodies.ts";
import type { Engine } from "../engine.ts";
import { sweepInterval } from "../timeouts.ts";

/** The longest time between two turns, where an access log waits for its timer. */
const OBSERVED_TICK_MS = 250;
/** The longest time between two turns, while sessions wait for another thread. */
export const UNHURRIED_TICK_MS = 5;

/** How a driver learns of messages for its thread. */
export interface Mail {
  /** A socket that receives a byte after each message. */
  doorbell: number;
  /** Whether a message waits. A quick turn of the event loop may not deliver it. */
  isWaiting(): boolean;
}

/** The period of a driver's timer. On a quiet site, waking for nothing costs more than the requests do. */
export function tickInterval({ timeouts, observer }: Engine, draining: boolean): number {
  const interval = sweepInterval(timeouts, draining);
  return observer === null ? interval : Math.min(interval, OBSERVED_TICK_MS);
}

/** Runs a driver's batches, and the event loop between them whenever that has work. */
export class Turns {
  /** The driver sets this on its timer, for a turn after the present batch. */
  isDue = false;
  readonly #engine: Engine;
  readonly #mail: Mail;
  readonly #runBatch: (mayBlock: boolean) => number;
  #wakeUp: (() => void) | null = null;

  /** `runBatch` returns how much there was to do. */
  constructor(engine: Engine, mail: Mail, runBatch: (mayBlock: boolean) => number) {
    this.#engine = engine;
    this.#mail = mail;
    this.#runBatch = runBatch;
  }

  async runUntil(isOver: () => boolean): Promise<void> {
    for (;;) {
      await new Promise((next) => setImmediate(next));
      if (isOver()) return;
      this.isDue = false;
      const idle = this.#serveUntilTurn();
      if (idle || this.#mail.isWaiting()) await this.#nap();
    }
  }

  /** Work on the event loop has given the driver something to do. */
  wake(): void {
    this.#wakeUp?.();
  }

  /** Serves until the event loop must run. True if it must, and there was nothing else to do. */
  #serveUntilTurn(): boolean {
    const began = performance.now();
    for (;;) {
      const events = this.#runBatch(!this.#needsEventLoop());
      if (this.#needsEventLoop()) return events === 0;
      if (this.isDue) return false;
      const { waiting, now } = this.#engine;
      if ((waiting > 0 || hasBackgroundFetches()) && now - began >= UNHURRIED_TICK_MS) return false;
    }
  }

  #needsEventLoop(): boolean {
    return (this.#engine.waiting > 0 && this.#engine.isHurried) || this.#mail.isWaiting();
  }

  /** Sessions wait for the event loop, which cannot watch our sockets: look again in a moment. */
  #nap(): Promise<void> {
    return new Promise((resolve) => {
      const timer = setTimeout(() => this.#wakeUp?.(), 1);
      this.#wakeUp = () => {
        clearTimeout(timer);
        this.#wakeUp = null;
        resolve();
      };
    });
  }
}
