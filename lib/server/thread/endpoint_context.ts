// What a thread gives the stack that serves its endpoints: the native driver, or Deno's sockets.

import type { Observer } from "../../site/answer.ts";
import type { Site } from "../../site/site.ts";
import type { Endpoint, EndpointOptions, TlsMaterial } from "../../transport/endpoint.ts";
import type { Mail } from "../../transport/native/turns.ts";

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
