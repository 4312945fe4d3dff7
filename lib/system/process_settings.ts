// How Linux treats a process: who may look into it, and its rank when CPU or memory is short.

import { hasLibc, openLibc } from "./libc.ts";

const SYMBOLS = {
  prctl: { parameters: ["i32", "usize"], result: "i32" },
  getuid: { parameters: [], result: "u32" },
  geteuid: { parameters: [], result: "u32" },
  getgid: { parameters: [], result: "u32" },
  getegid: { parameters: [], result: "u32" },
  setpriority: { parameters: ["i32", "u32", "i32"], result: "i32" },
} as const;
const PR_SET_DUMPABLE = 4;
const PRIO_PROCESS = 0;

let calls: Deno.DynamicLibrary<typeof SYMBOLS>["symbols"] | undefined;

function openCalls(): typeof calls {
  return Deno.build.os === "linux" && hasLibc() ? calls ??= openLibc(SYMBOLS) : undefined;
}

/**
 * A binary with file capabilities starts with its `/proc/PID` closed, also to its own workers. This
 * opens it to its user's processes that have equal capabilities.
 */
export function openProcToOwner(): void {
  const libc = openCalls();
  // The caller of a set-user-ID program is not its owner.
  if (libc && libc.getuid() === libc.geteuid() && libc.getgid() === libc.getegid()) {
    libc.prctl(PR_SET_DUMPABLE, 1n);
  }
}

/** Raises a process's `nice` value. Threads that it starts later inherit that. */
export function setNiceness(pid: number, niceness: number): void {
  openCalls()?.setpriority(PRIO_PROCESS, pid, niceness);
}

/** Has the kernel end this process sooner when memory runs out. 1,000 puts it before all others. */
export function setOomScore(pid: number, adjustment: number): void {
  try {
    Deno.writeTextFileSync(`/proc/${pid}/oom_score_adj`, String(adjustment), { create: false });
  } catch {
    // Not Linux, or its score is higher already.
  }
}
