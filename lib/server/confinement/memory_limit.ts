// `--limit-memory`. V8 reserves far more than it uses, so the kernel's cap is set on top of what
// is only reserved at that moment.

import {
  getLimit,
  ownMemoryBytes,
  Resource,
  setLimit,
  uncommittedDataBytes,
} from "../../system/limits.ts";
import type { ServerConfig } from "../config.ts";

const MIB = 1 << 20;
const HEADROOM = 64 * MIB;
/** A thread that has ended gives back what it reserved some time later. */
const REMEASURE_AFTER_MS = [200, 1000, 5000];

/** V8 collects garbage by its own limits, so they must lie below the kernel's. */
export function v8FlagsFor({ memoryLimitMib, threads }: ServerConfig): string[] {
  if (memoryLimitMib === undefined) return [];
  const heapMib = Math.max(32, Math.floor(memoryLimitMib / 2 / threads));
  return [`--max-old-space-size=${heapMib}`, "--max-semi-space-size=2"];
}

/** Caps a worker for good. Throws if it already uses more. */
export function limitWorkerMemory(mib: number): void {
  const bytes = uncommittedDataBytes(mib) + mib * MIB;
  setLimit(Resource.DATA, bytes, bytes);
}

let supervisorMib: number | undefined;
let builds = 0;

/** Caps the supervisor, in a way that it can lift. */
export function limitSupervisorMemory(mib: number): void {
  supervisorMib = mib;
  if (builds > 0) return;
  // Passing the cap would end the whole server, so what a large build has left behind is no reason.
  const allowed = Math.max(mib * MIB, ownMemoryBytes() + HEADROOM);
  setLimit(Resource.DATA, uncommittedDataBytes() + allowed, getLimit(Resource.DATA).hard);
}

/** Runs `spawn` with the supervisor's cap lifted: a child inherits it, and sets its own later. */
export function withoutMemoryLimit<Result>(spawn: () => Result): Result {
  if (supervisorMib === undefined) return spawn();
  const { soft, hard } = getLimit(Resource.DATA);
  setLimit(Resource.DATA, hard, hard);
  try {
    return spawn();
  } finally {
    setLimit(Resource.DATA, soft, hard);
  }
}

/** Lifts the supervisor's cap during `build`, whose threads each reserve more than it would leave. */
export async function whileArchiving<Result>(build: () => Promise<Result>): Promise<Result> {
  builds++;
  if (supervisorMib !== undefined) {
    const { hard } = getLimit(Resource.DATA);
    setLimit(Resource.DATA, hard, hard);
  }
  try {
    return await build();
  } finally {
    builds--;
    for (const delay of REMEASURE_AFTER_MS) {
      Deno.unrefTimer(
        setTimeout(() => supervisorMib && limitSupervisorMemory(supervisorMib), delay),
      );
    }
  }
}
