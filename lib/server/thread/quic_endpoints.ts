// A thread's endpoints for `--bind-quic`, on ngtcp2.

import { ALPN } from "../../http3/protocol.ts";
import { Http3Session } from "../../http3/session.ts";
import { ngtcp2 } from "../../system/ngtcp2.ts";
import { openDatagramCalls } from "../../system/sockets/datagrams.ts";
import { Engine } from "../../transport/engine.ts";
import { QuicDriver } from "../../transport/quic/driver.ts";
import { TlsTerminator } from "../../transport/tls/terminator.ts";
import type { Bind, ServerConfig } from "../config.ts";
import type { StartEndpoints } from "./endpoint_context.ts";

/** Loads what these binds need. One driver will serve them all. */
export function prepare(config: ServerConfig, binds: Bind[]): StartEndpoints {
  ngtcp2();
  openDatagramCalls();
  const terminator = new TlsTerminator([ALPN]);
  return (context) => {
    const engine = new Engine({ ...context, timeouts: config.timeouts });
    const driver = new QuicDriver({
      ...context,
      tls: context.tls!,
      engine,
      terminator,
      open: (link) => new Http3Session(engine, link),
      sockets: binds.flatMap(({ sockets, address: { port } }) =>
        sockets!.map((socket) => ({ socket, port }))
      ),
    });
    return { endpoints: [driver], descriptions: binds.map(() => "HTTP/3, ngtcp2") };
  };
}
