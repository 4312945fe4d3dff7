// One listener leaves a port on which another stays, as when one of two servers with --reuse-port stops.

import assert from "node:assert/strict";
import { Errno, libc } from "../../lib/system/libc.ts";
import { acceptQueued } from "../../lib/system/sockets/io.ts";
import { listenOnReserved, reservePort } from "../../lib/system/sockets/listening.ts";
import { Acceptor } from "../../lib/transport/native/acceptor.ts";
import { eventually, sleep } from "../support/programs.ts";
import { freePort } from "../support/server.ts";

Deno.test("a client that comes between a listener's last accept and its close is not reset", async () => {
  const address = { hostname: "127.0.0.1", port: freePort() };
  using sockets = new DisposableStack();
  const own = (socket) => sockets.adopt(socket, libc().close);
  // The test does the closing, later, as a thread that has lost its CPU would.
  let closing;
  const backend = { accept() {}, cancel() {}, closeSocket: (socket) => closing = socket };
  const reserve = () => reservePort(address.hostname, address.port, 1, true).sockets[0];
  const leaving = new Acceptor(backend, reserve(), false, own);
  libc().close(leaving.reserved);
  leaving.stop(true);
  leaving.onAccept(-Errno.ECANCELED, false);

  const connecting = Deno.connect(address);
  await sleep(100);
  const staying = own(listenOnReserved(own(reserve())));
  libc().close(closing);
  using _client = await connecting;
  let accepted;
  await eventually("the other has it", () => (accepted = acceptQueued(staying)) >= 0, 5000);
  assert(own(accepted) >= 0);
});
