// Heap limits for the threads of a child process. `deno run` takes them as V8's flags. A build by
// `deno compile` ignores those, so there each thread is given its limits as it starts.

/** Holds V8's flags in a process whose runtime has not applied them. */
export const UNAPPLIED_FLAGS = "_KAWIPIKO_V8_FLAGS";

/** The environment that gives a child process these flags of V8. */
export function heapFlagsByVariable(flags: string[]): Record<string, string> {
  const name = Deno.build.standalone ? UNAPPLIED_FLAGS : "DENO_V8_FLAGS";
  return flags.length > 0 ? { [name]: flags.join(",") } : {};
}

/** Starts a thread if it needs limits of its own, which only Node's kind of worker takes. */
export function startLimitedThread(entry: URL, name: string, semiSpaceMib = 0): Worker | undefined {
  const { state } = Deno.permissions.querySync({ name: "env", variable: UNAPPLIED_FLAGS });
  const flags = (state === "granted" && Deno.env.get(UNAPPLIED_FLAGS)) || "";
  if (!flags && semiSpaceMib === 0) return undefined;
  const mib = (space: string) => Number(new RegExp(`-${space}-space-size=(\\d+)`).exec(flags)?.[1]);
  const thread = new (process.getBuiltinModule("node:worker_threads").Worker)(entry, {
    name,
    resourceLimits: {
      maxOldGenerationSizeMb: mib("old") || undefined,
      // V8's young generation is three semi-spaces.
      maxYoungGenerationSizeMb: 3 * (mib("semi") || semiSpaceMib) || undefined,
    },
  });
  // As much of a web worker as the program uses.
  const worker = {
    postMessage: thread.postMessage.bind(thread),
    terminate: () => void thread.terminate(),
  } as Worker;
  thread.on("message", (data) => worker.onmessage?.(new MessageEvent("message", { data })));
  thread.on("error", (error: Error) => {
    worker.onerror?.(new ErrorEvent("error", { message: error.message, error }));
  });
  return worker;
}
