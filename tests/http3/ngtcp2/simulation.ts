// Real clients and a real site, on a network whose dice lose, repeat and delay packets. Meanwhile
// requests are cancelled, reads miss, and archives are replaced and unmapped.

import assert from "node:assert/strict";
import { connectHttp3, readWhole } from "../../support/http3_client.ts";
import { sleep } from "../../support/programs.ts";
import { diceOf } from "../../transport/simulation/dice.ts";
import { randomWish, SimulatedThread } from "../../transport/simulation/thread.ts";
import { startRelay } from "../relay.ts";
import { CERTIFICATE, serveOnNgtcp2 } from "../stand_in.ts";

function badNetwork(dice) {
  return (_packet, _isFromServer, send) => {
    if (dice.oneIn(25)) sleep(dice.below(8)).then(send);
    if (!dice.oneIn(12)) return true;
    if (dice.oneIn(2)) sleep(dice.below(8)).then(send);
    return false;
  };
}

async function visit(port, dice) {
  using relay = startRelay(port, badNetwork(dice));
  using client = await connectHttp3({ port: relay.port, caCert: CERTIFICATE.cert });
  let whole = 0;
  await Promise.all(Array.from({ length: 5 }, async () => {
    for (let i = 0; i < 8; i++) {
      const wish = randomWish(dice);
      const answer = await client.open({ target: wish.path, headers: wish.fields });
      if (dice.oneIn(4)) {
        await answer.cancel();
        continue;
      }
      const { headers, body } = await readWhole(answer);
      assert.equal(
        Buffer.compare(body, wish.bodyFor(headers.get("etag").replace(/-\w+"$/, '"'))),
        0,
      );
      whole++;
    }
  }));
  return whole;
}

for (const seed of [1, 2, 3]) {
  Deno.test(`whatever the network does, each request gets exactly its own bytes: seed ${seed}`, async () => {
    const dice = diceOf(seed);
    using thread = new SimulatedThread(dice);
    const { engine } = thread;
    const address = { hostname: "127.0.0.1", port: 0 };
    const endpoint = serveOnNgtcp2({
      address,
      certificate: CERTIFICATE,
      engine,
      onConnection() {},
    });
    const reloads = setInterval(() => thread.reload(), 15);
    try {
      const counts = await Promise.all([1, 2, 3, 4].map(() => visit(endpoint.port, dice)));
      assert(counts.every((count) => count > 15), `${counts}`);
    } finally {
      clearInterval(reloads);
      const stopped = endpoint.stop();
      endpoint.abort();
      await stopped;
    }
    assert.deepEqual([thread.errors, engine.heldBytes, thread.openArchives], [[], 0, 1]);
  });
}
