// Which builds run: tokens take turns, and together the builds keep within the memory that is there.

import { join } from "node:path";
import { freeMemoryBytes } from "../../../system/memory_room.ts";
import type { Caller } from "../caller.ts";
import type { DiskClaim } from "../disk_reserve.ts";
import { BUILDS } from "../limits.ts";
import { TokenTurns } from "../shares.ts";
import { type BuildOrder, type BuildReport, RESULT } from "./order.ts";
import { MemoryShortage, runBuild, type Weight } from "./runner.ts";

/** Builds leave this free, for the workers to grow in, and for the program's own pages. */
const SPARE_MIB = 48;
/** V8 does not start with much less. */
const LEAST_MIB = 64;

interface Running {
  memoryMib: number;
  ended: Promise<void>;
}

const freeMib = () => freeMemoryBytes() / 2 ** 20;

/** Runs builds. */
export class BuildQueue {
  readonly #turns = new TokenTurns(BUILDS);
  readonly #running = new Set<Running>();

  /** Builds the upload in `folder`. `orderOf` is asked when its turn has come. */
  async run(
    folder: string,
    caller: Caller,
    disk: DiskClaim,
    orderOf: () => Promise<BuildOrder>,
  ): Promise<BuildReport> {
    using _turn = await this.#turns.take(caller);
    try {
      return await this.#attempt(folder, await orderOf(), caller, disk);
    } catch (error) {
      if (!(error instanceof MemoryShortage) || this.#running.size === 0) throw error;
    }
    // It was the largest of several, and may well fit by itself.
    await Promise.all([...this.#running].map(({ ended }) => ended));
    await Deno.remove(join(folder, RESULT), { recursive: true }).catch(() => {});
    return await this.#attempt(folder, await orderOf(), caller, disk);
  }

  async #attempt(folder: string, order: BuildOrder, caller: Caller, disk: DiskClaim) {
    // What it could have alone: if that is too much beside the others, the largest gives way.
    const room = [...this.#running].reduce((sum, { memoryMib }) => sum + memoryMib, freeMib());
    const memoryMib = Math.min(
      order.limits.memoryMib,
      Math.max(LEAST_MIB, Math.floor(room - SPARE_MIB)),
    );
    const { promise: ended, resolve } = Promise.withResolvers<void>();
    const build = { memoryMib: 0, ended };
    const check = (weight: Weight) => {
      build.memoryMib = weight.memoryMib;
      disk.check(weight.diskBytes);
      const isLargest = [...this.#running].every((other) => other.memoryMib <= build.memoryMib);
      if (isLargest && weight.memoryMib > 0 && freeMib() < SPARE_MIB) throw new MemoryShortage();
    };
    this.#running.add(build);
    try {
      const fitted = { ...order, limits: { ...order.limits, memoryMib } };
      return await runBuild(Deno.realPathSync(folder), fitted, caller.signal, check);
    } finally {
      this.#running.delete(build);
      resolve();
    }
  }
}
