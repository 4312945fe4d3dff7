// The limits and filters that a server's processes put on themselves.

import { cannot } from "../../errors.ts";
import { log } from "../../log.ts";
import { Resource, setLimit } from "../../system/limits.ts";
import { openProcToOwner } from "../../system/process_settings.ts";
import type { Stage } from "../../system/seccomp_stages.ts";
import { changesCertificates, connectsOut, isSealed, type ServerConfig } from "../config.ts";
import type { ThreadPlan } from "../messages.ts";
import { limitSupervisorMemory, limitWorkerMemory } from "./memory_limit.ts";
import { restrictProcess, warmUpNodeModules } from "./permissions.ts";

/** Confines a worker further: when its threads have loaded their code, and again when they listen. */
export type Narrow = (stage: "indexing" | "serving", plans: ThreadPlan[]) => void;

/** Applies `--limit-descriptors`, which worker processes inherit. */
export function limitDescriptors(count: number): void {
  try {
    setLimit(Resource.DESCRIPTORS, count, count);
  } catch (error) {
    throw cannot(`limit descriptors to ${count}`, error);
  }
}

async function loadFilter(config: ServerConfig): Promise<(stage: Stage) => void> {
  if (!config.seccomp) return () => {};
  warmUpNodeModules();
  const { enterStage } = await import("../../system/seccomp.ts");
  return (stage) => {
    try {
      enterStage(stage);
    } catch (error) {
      throw cannot("apply --seccomp-enable", error);
    }
    log("debug", `Process ${Deno.pid} is in the ${stage} stage of seccomp`);
  };
}

/** Confines the supervisor, once its first workers serve. */
export function confineSupervisor(config: ServerConfig): Promise<void> {
  return confineParent(config, connectsOut(config) ? "fetching" : "supervising");
}

/** Confines the publishing process, which starts builds and connects to nobody. */
export function confinePublisher(config: ServerConfig): Promise<void> {
  return confineParent(config, "supervising");
}

async function confineParent(config: ServerConfig, stage: Stage): Promise<void> {
  const enterStage = await loadFilter(config);
  if (config.memoryLimitMib) limitSupervisorMemory(config.memoryLimitMib);
  enterStage(stage);
}

/** Begins to confine a worker process, and gives the function that narrows it further. */
export async function confineWorker(config: ServerConfig): Promise<Narrow> {
  openProcToOwner();
  const enterStage = await loadFilter(config);
  enterStage("opening");
  return (stage, plans) => {
    if (stage === "serving") {
      try {
        if (config.memoryLimitMib) limitWorkerMemory(config.memoryLimitMib);
      } catch (error) {
        throw cannot("apply --limit-memory", error);
      }
      restrictProcess(config, false);
    }
    enterStage(stage === "serving" ? lastStage(config, plans) : stage);
  };
}

function lastStage(config: ServerConfig, plans: ThreadPlan[]): Stage {
  if (isSealed(config)) return "serving";
  // Deno's TLS takes a new certificate only with a new listener.
  const usesDenoTls = plans.some(({ stack, binds }) =>
    stack === "deno" && binds.some((i) => config.binds[i].name.startsWith("bind-tls"))
  );
  return usesDenoTls && changesCertificates(config) ? "relistening" : "reloading";
}
