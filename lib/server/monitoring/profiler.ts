// V8's profilers for one thread. Loaded only when a profile is asked for.

import { Session } from "node:inspector/promises";
import type { ServerConfig } from "../config.ts";
import type { Profiles } from "../messages.ts";

const BYTES_PER_HEAP_SAMPLE = 4096;

/** Starts the profiles that `config` asks for, and gives a function that ends them. */
export async function startProfiles(config: ServerConfig): Promise<() => Promise<Profiles>> {
  const session = new Session();
  session.connect();
  if (config.cpuProfile) {
    await session.post("Profiler.enable");
    await session.post("Profiler.start");
  }
  if (config.heapProfile) {
    // Garbage is what a server's heap profile is read for, and by default it is left out.
    const options = {
      samplingInterval: BYTES_PER_HEAP_SAMPLE,
      includeObjectsCollectedByMajorGC: true,
      includeObjectsCollectedByMinorGC: true,
    };
    await session.post("HeapProfiler.startSampling", options);
  }
  return async () => {
    const profiles: Profiles = {};
    if (config.heapProfile) {
      profiles.heap = JSON.stringify((await session.post("HeapProfiler.stopSampling")).profile);
    }
    if (config.cpuProfile) {
      profiles.cpu = JSON.stringify((await session.post("Profiler.stop")).profile);
    }
    session.disconnect();
    return profiles;
  };
}
