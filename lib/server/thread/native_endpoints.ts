// A thread's endpoints on the native driver: `--bind`, and `--bind-tls` through OpenSSL.

import { reasonOf } from "../../errors.ts";
import type { Endpoint } from "../../transport/endpoint.ts";
import { Engine } from "../../transport/engine.ts";
import type { Backend } from "../../transport/native/backend.ts";
import { NativeDriver } from "../../transport/native/driver.ts";
import { EpollBackend } from "../../transport/native/epoll_backend.ts";
import { UringBackend } from "../../transport/native/uring_backend.ts";
import type { OpenSession } from "../../transport/session.ts";
import { type OpenProtocol, TlsSession } from "../../transport/tls/session.ts";
import { TlsTerminator } from "../../transport/tls/terminator.ts";
import { type Bind, offersHttp2, type ServerConfig } from "../config.ts";
import type { StartEndpoints } from "./endpoint_context.ts";
import { alpnProtocolsOf, describeProtocols, listening, loadSessions } from "./sessions.ts";

/** Loads what these binds need. One driver will serve them all. */
export async function prepare(config: ServerConfig, binds: Bind[]): Promise<StartEndpoints> {
  const sessions = await loadSessions(config, binds);
  let terminator = binds.some(({ name }) => name === "bind-tls")
    ? new TlsTerminator(alpnProtocolsOf(config, "bind-tls"))
    : null;

  return (context) => {
    terminator?.setMaterial(context.tls!);
    const engine = new Engine({ ...context, timeouts: config.timeouts });
    const openPlain: OpenSession = (link) => sessions.open(link, engine, false);
    const openInside: OpenProtocol = (link, isHttp2) => sessions.open(link, engine, isHttp2);
    const openTls: OpenSession = (link) => new TlsSession(link, engine, terminator!, openInside);
    const { backend, description } = openBackend(config);
    const driver = new NativeDriver({ ...context, engine, backend });
    try {
      for (const bind of binds) {
        const isTls = bind.name === "bind-tls";
        const open = sessions.behindProxies(engine, isTls ? openTls : openPlain);
        const multiplexed = isTls && offersHttp2(config, bind.name);
        for (const socket of bind.sockets!) {
          listening(bind, () => driver.listen(socket, open, multiplexed));
        }
      }
    } catch (error) {
      driver.close();
      throw error;
    }
    const endpoint: Endpoint = {
      setTls: (material) => terminator?.setMaterial(material),
      takeCensus: () => driver.takeCensus(),
      async stop(endingSockets) {
        await driver.stop(endingSockets);
        terminator?.close();
        terminator = null;
      },
      abort: () => driver.abort(),
    };
    const descriptions = binds.map(({ name }) =>
      `${describeProtocols(config, name)}, ${name === "bind-tls" ? "OpenSSL, " : ""}${description}`
    );
    return { endpoints: [endpoint], descriptions };
  };
}

/** Each thread tries for itself: the memory that a user may lock can run out after a few rings. */
function openBackend({ seccomp }: ServerConfig): { backend: Backend; description: string } {
  // A filter cannot see the flags of a ring's sends, and with one of them a send connects.
  let obstacle = "--seccomp-enable cannot confine io_uring";
  try {
    if (!seccomp) return { backend: new UringBackend(), description: "io_uring" };
  } catch (error) {
    obstacle = reasonOf(error);
  }
  return { backend: new EpollBackend(), description: `epoll: ${obstacle}` };
}
