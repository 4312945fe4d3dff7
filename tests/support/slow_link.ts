// A slow line between clients and a server, all on loopback.

import { openSocketCalls, setOption, SOL_SOCKET } from "../../lib/system/sockets/calls.ts";
import { findConnections } from "../../lib/system/sockets/search.ts";
import { sleep } from "./programs.ts";

const SO_RCVBUF = 8;
/** What the line holds. Left alone, the kernel would take megabytes off the server's hands. */
const BUFFER_BYTES = 32 * 1024;

/** Relays TCP to `port`. All that the server sends shares `bytesPerSecond`, and is counted in `bytes`. */
export function slowTcpLink(port, bytesPerSecond) {
  openSocketCalls();
  const listener = Deno.listen({ hostname: "127.0.0.1", port: 0 });
  const open = new DisposableStack();
  open.use(listener);
  const link = { port: listener.addr.port, bytes: 0, [Symbol.dispose]: () => open.dispose() };
  let busyUntil = 0;
  const relay = async (client) => {
    const server = open.use(await Deno.connect({ hostname: "127.0.0.1", port }));
    const [socket] = findConnections(server.localAddr.port, [server]).values();
    setOption(socket, SOL_SOCKET, SO_RCVBUF, BUFFER_BYTES);
    for (const end of [client, server]) end.setNoDelay(true);
    client.readable.pipeTo(server.writable).catch(() => {});
    const buffer = new Uint8Array(16 * 1024);
    for (let count; (count = await server.read(buffer)) !== null; link.bytes += count) {
      busyUntil = Math.max(busyUntil, performance.now() - 20) + 1000 * count / bytesPerSecond;
      await sleep(Math.max(0, busyUntil - performance.now()));
      for (let at = 0; at < count;) at += await client.write(buffer.subarray(at, count));
    }
    await client.closeWrite();
  };
  (async () => {
    for await (const client of listener) relay(open.use(client)).catch(() => {});
  })().catch(() => {});
  return link;
}
