// Fails when Deno changes the private API that `lib/transport/portable/deno_internals.ts` uses.

import assert from "node:assert/strict";
import {
  descriptorOf,
  readInto,
  serveConnection,
} from "../../lib/transport/portable/deno_internals.ts";
import { portOf } from "../../lib/system/sockets/facts.ts";
import { connectRaw, headOf, textOf } from "../support/clients.ts";
import { sleep } from "../support/programs.ts";

async function connectedPair() {
  using listener = Deno.listen({ hostname: "127.0.0.1", port: 0 });
  return await Promise.all([connectRaw(listener.addr.port), listener.accept()]);
}

Deno.test("a connection has a descriptor, and an empty read waits without consuming", async () => {
  const [client, accepted] = await connectedPair();
  assert.equal(portOf(descriptorOf(accepted), "getpeername"), client.socket.localAddr.port);
  const readable = readInto(accepted, new Uint8Array(0));
  assert.equal(await Promise.race([readable, sleep(50).then(() => "waiting")]), "waiting");
  await client.send("abc");
  await readable;
  assert.equal(await readInto(accepted, new Uint8Array(9)), 3);
  client.close();
  assert.equal(await readInto(accepted, new Uint8Array(9)), 0);
  accepted.close();
});

for (const ending of ["abort", "shutdown"]) {
  Deno.test(`Deno's stack serves a connection that we accepted, until ${ending}`, async () => {
    const [client, accepted] = await connectedPair();
    const server = serveConnection(
      accepted,
      ({ url }) => new Response(url),
      assert.fail,
    );
    await client.send(headOf({ target: "/a/../b" }));
    assert.equal(textOf(await client.response()), "http://localhost/a/../b");
    if (ending === "abort") server.abort();
    else await server.shutdown();
    assert.equal(await client.rest(), "");
    await server.finished.catch(() => {});
    assert.doesNotThrow(server.abort);
    client.close();
  });
}
