// How the program starts more of itself: threads and worker processes.

/** The first argument of a worker process. Not for users. */
export const WORKER_COMMAND = "internal-worker";

/** What a thread is started to do. `thread.ts` maps each role to its module. */
export type ThreadRole = "serve" | "archive";

/** A thread's end of the channel to its parent. */
export interface ParentPort {
  postMessage(message: unknown, transfer?: Transferable[]): void;
  onmessage: ((event: MessageEvent) => void) | null;
}

/** Starts a thread. Messages posted to it wait until its module listens. */
export function startThread(role: ThreadRole): Worker {
  return new Worker(new URL("../../thread.ts", import.meta.url), { type: "module", name: role });
}

/** The executable and arguments that run this program again, with `args` and V8's `flags`. */
export function selfCommand(
  args: string[],
  v8Flags: string[],
): { path: string; args: string[]; env: Record<string, string> } {
  const main = `${import.meta.dirname}/../../main.ts`;
  return {
    path: Deno.execPath(),
    args: ["run", "-A", "--unstable-net", main, ...args],
    env: v8Flags.length > 0 ? { DENO_V8_FLAGS: v8Flags.join(",") } : {},
  };
}
