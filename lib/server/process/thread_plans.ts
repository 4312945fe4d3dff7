// Which threads a serving process starts, and which endpoints each of them serves.

import { totalMemoryBytes } from "../../system/memory_room.ts";
import { type ServerConfig, shareOf } from "../config.ts";
import { COUNTER_COUNT } from "../monitoring/counters.ts";
import type { StartOrder, ThreadPlan } from "../messages.ts";

/** The native driver blocks its thread, so other endpoints get threads of their own. QUIC gets one. */
export function planThreads({ config, number }: StartOrder): ThreadPlan[] {
  const { binds } = config;
  const isNative = (i: number) => binds[i].sockets !== undefined;
  const all = [...binds.keys()];
  const shares = Array.from({ length: config.threads }, (_, thread) => [
    {
      config: { ...config, binds: shareOf(binds, thread, config.threads) },
      binds: all.filter(isNative),
      native: true,
    },
    {
      config,
      binds: all.filter((i) =>
        !isNative(i) && (binds[i].name !== "bind-quic" || number + thread === 0)
      ),
      native: false,
    },
  ]).flat().filter(({ binds }) => binds.length > 0);
  const processMib = Math.min(
    config.memoryLimitMib ?? Infinity,
    totalMemoryBytes() / 2 ** 20 / config.processes,
  );
  return shares.map((share) => ({
    ...share,
    threadCount: shares.length,
    memoryMib: processMib / shares.length,
    counters: new SharedArrayBuffer(COUNTER_COUNT * Float64Array.BYTES_PER_ELEMENT),
  }));
}

/** For each bind, what its threads say serves it. `served` has what each plan's thread said. */
export function describeBinds(
  config: ServerConfig,
  plans: ThreadPlan[],
  served: string[][],
): string[] {
  return config.binds.map((_, i) => {
    const said = plans.flatMap(({ binds }, thread) => served[thread][binds.indexOf(i)] ?? []);
    return [...new Set(said)].join("; on other threads, ");
  });
}
