// Deno's permissions belong to the process, not the thread. A serving process keeps `read`, `net` and
// `ffi` where a reload or a replaced thread needs them, and nothing under plain `--seccomp-enable`. If
// it must reopen files under `/dev`, `/proc` or `/sys`, it keeps all, since Deno would otherwise
// refuse.

import { log } from "../../log.ts";
import { opensByLibc } from "../../system/files.ts";
import { changesCertificates, isSealed, replacesThreads, type ServerConfig } from "../config.ts";

/**
 * Gives up, for every thread of a serving process, the Deno permissions that neither a reload nor
 * a replaced thread needs. A process that is its own controller also writes logs and archives.
 */
export function restrictProcess(config: ServerConfig, isController: boolean): void {
  const restarts = replacesThreads(config);
  const reloads = !isSealed(config);
  const profiles = Boolean(config.cpuProfile ?? config.heapProfile);
  const archives = isController && config.sources !== undefined;
  const needs = {
    env: archives,
    ffi: restarts || reloads,
    import: false,
    net: restarts || (reloads && changesCertificates(config)),
    read: restarts || reloads,
    run: false,
    sys: profiles || archives,
    write: profiles || archives || (isController && config.accessLog !== undefined),
  };
  const names = Object.keys(needs) as (keyof typeof needs)[];
  const needsAll = reloads && pathsOpenedLater(config, isController).some(isGuardedByDeno);
  for (const name of names) if (!needs[name] && !needsAll) Deno.permissions.revokeSync({ name });
  const kept = names.filter((name) => Deno.permissions.querySync({ name }).state === "granted");
  log("debug", `Process ${Deno.pid} keeps these Deno permissions: ${kept.join(", ") || "none"}`);
}

function pathsOpenedLater(config: ServerConfig, isController: boolean): string[] {
  if (!isController) return [];
  const archives = opensByLibc() ? [] : Object.values(config.archives);
  const certificates = config.certificates?.files.flatMap(({ chain, key }) => [chain, key]) ?? [];
  const others = [config.sources, config.sites, config.accessLog?.path].filter((path) => !!path);
  return [...archives, ...certificates, ...others as string[]];
}

/** Deno opens files in these places, such as `/dev/shm`, only for a process with every permission. */
export function isGuardedByDeno(path: string): boolean {
  const guarded = /^\/(dev|proc|sys)\//;
  try {
    return guarded.test(path) || guarded.test(Deno.realPathSync(path));
  } catch {
    return false;
  }
}

/** Loads the parts of Deno's Node layer that serving uses late. Their first load opens files. */
export function warmUpNodeModules(): void {
  for (const name of ["node:util", "node:v8", "node:vm", "node:zlib"]) {
    process.getBuiltinModule(name);
  }
}
