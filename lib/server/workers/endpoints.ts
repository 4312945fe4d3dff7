// Starts a serving thread's endpoints, on the native driver or on Deno's sockets.

import type { Observer } from "../../site/observer.ts";
import type { Site } from "../../site/site.ts";
import type { Endpoint, EndpointOptions, TlsMaterial } from "../../transport/endpoint.ts";
import type { Mail } from "../../transport/native/driver.ts";
import type { ThreadPlan } from "./protocol.ts";

/** What a thread's endpoints share. */
export interface EndpointContext extends Pick<EndpointOptions, "onConnection" | "makeRoom"> {
  site: Site;
  observer?: Observer;
  tls?: TlsMaterial;
  mail: Mail;
}

/** Starts a thread's endpoints, and says what serves each of its binds. */
export type StartEndpoints = (
  context: EndpointContext,
) => { endpoints: Endpoint[]; descriptions: string[] };

/** Loads what a thread's endpoints need. A stack's code is loaded only by the threads that run it. */
export async function prepareEndpoints(
  { config, binds, native }: ThreadPlan,
): Promise<StartEndpoints> {
  const { prepare } =
    await (native ? import("./native_endpoints.ts") : import("./deno_endpoints.ts"));
  return await prepare(config, binds.map((i) => config.binds[i]));
}
