// Starts a serving thread's endpoints, on the native driver or on Deno's sockets.

import type { ThreadPlan } from "../messages.ts";
import type { StartEndpoints } from "./endpoint_context.ts";

/** Loads what a thread's endpoints need. A stack's code is loaded only by the threads that run it. */
export async function prepareEndpoints(
  { config, binds, native }: ThreadPlan,
): Promise<StartEndpoints> {
  const { prepare } =
    await (native ? import("./native_endpoints.ts") : import("./deno_endpoints.ts"));
  return await prepare(config, binds.map((i) => config.binds[i]));
}
