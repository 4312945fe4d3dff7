// Which threads a serving process starts, and which endpoints each of them serves.

import { totalMemoryBytes } from "../../system/memory_room.ts";
import { type Bind, type ServerConfig, shareOf } from "../config.ts";
import type { Stack, StartOrder, ThreadPlan } from "../messages.ts";
import { COUNTER_COUNT } from "../monitoring/counters.ts";

/** The native driver and ngtcp2's each block their thread, so each stack gets threads of its own. */
export function planThreads({ config, number }: StartOrder): ThreadPlan[] {
  const { binds } = config;
  const stackOf = ({ name, sockets }: Bind): Stack =>
    !sockets ? "deno" : name === "bind-quic" ? "ngtcp2" : "native";
  const shares = Array.from(
    { length: config.threads },
    (_, thread) =>
      (["native", "ngtcp2", "deno"] as const).map((stack) => ({
        config: { ...config, binds: shareOf(binds, thread, config.threads) },
        // Deno's QUIC cannot share its port.
        binds: [...binds.keys()].filter((i) =>
          stackOf(binds[i]) === stack &&
          (stack !== "deno" || binds[i].name !== "bind-quic" || number + thread === 0)
        ),
        stack,
      })),
  ).flat().filter(({ binds }) => binds.length > 0);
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
