// Deno's listeners are replaced while clients keep arriving.

import assert from "node:assert/strict";
import { openSocketCalls } from "../../lib/system/sockets/calls.ts";
import { acceptQueueOf } from "../../lib/system/sockets/facts.ts";
import { BACKLOG } from "../../lib/system/sockets/listening.ts";
import { ListeningSocket } from "../../lib/transport/portable/listening_socket.ts";
import { freePort } from "../support/server.ts";

const CLIENTS = `
  const [port, counts] = [Number(Deno.args[0]), { served: 0, failed: 0 }];
  let running = true;
  Deno.stdin.read(new Uint8Array(1)).then(() => running = false);
  await Promise.all(Array.from({ length: 64 }, async () => {
    while (running) {
      try {
        using socket = await Deno.connect({ hostname: "127.0.0.1", port });
        counts[await socket.read(new Uint8Array(1)) === 1 ? "served" : "failed"]++;
      } catch {
        counts.failed++;
      }
    }
  }));
  console.log(JSON.stringify(counts));`;

function listenOn(port) {
  openSocketCalls();
  return new ListeningSocket((tcpBacklog) =>
    Deno.listen({ hostname: "127.0.0.1", port, reusePort: true, tcpBacklog })
  );
}

/** Sends each client a byte. Resolves when the listener is closed. */
async function greetAll(listener, onClient) {
  for (let client; (client = await listener.accept().catch(() => null)); onClient()) {
    await client.write(Uint8Array.of(1));
    client.close();
  }
}

Deno.test("each of several listeners on a port finds its own descriptor, and has the full backlog", () => {
  const port = freePort();
  const listeners = [0, 1, 2].map(() => listenOn(port));
  const sockets = listeners.flatMap(({ candidates }) => candidates);
  assert.equal(new Set(sockets).size, 3);
  assert.deepEqual(sockets.map((socket) => acceptQueueOf(socket).backlog), Array(3).fill(BACKLOG));
  listeners[1].close();
  assert.deepEqual(sockets.map((socket) => acceptQueueOf(socket).backlog), [BACKLOG, 0, BACKLOG]);
  listeners[0].close();
  listeners[2].close();
});

Deno.test("replacing a listener resets none of the clients that keep arriving", async () => {
  const port = freePort();
  let [listener, arrived] = [listenOn(port), Promise.withResolvers()];
  const loops = [greetAll(listener, () => arrived.resolve())];
  const clients = new Deno.Command(Deno.execPath(), {
    args: ["eval", CLIENTS, `${port}`],
    stdin: "piped",
    stdout: "piped",
  }).spawn();
  for (let replaced = 0; replaced < 200; replaced++) {
    await (arrived = Promise.withResolvers()).promise;
    const old = listener;
    loops.push(greetAll(listener = listenOn(port), () => arrived.resolve()));
    await old.closeWhenEmpty();
  }
  await clients.stdin.close();
  const { served, failed } = JSON.parse(new TextDecoder().decode((await clients.output()).stdout));
  listener.close();
  await Promise.all(loops);
  assert.equal(failed, 0);
  assert(served >= 200, `${served} served`);
});
