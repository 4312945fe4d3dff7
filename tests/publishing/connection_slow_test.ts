// What a client can do to the publishing endpoint by the way in which it sends.

import assert from "node:assert/strict";
import { concatBytes, utf8 } from "../../lib/bytes.ts";
import { connectRaw, headOf } from "../support/clients.ts";
import { eventually, run, sleep, testWith } from "../support/programs.ts";
import { usageOf } from "../support/server.ts";
import { noise } from "../support/sites.ts";
import { bundleOf, publishingRig } from "./support.ts";

const headFor = (rig, method, target, more) =>
  headOf({ method, target, headers: { authorization: `Bearer ${rig.token}`, ...more } });

Deno.test("a client that sends small chunks faster than they are stored is held back", async () => {
  await using rig = await publishingRig().start();
  await rig.put("a.test", "first");
  const before = usageOf(rig.server).memory;
  using client = await connectRaw(rig.port);
  await client.send(headFor(rig, "PUT", "/sites/a.test", { "transfer-encoding": "chunked" }));
  const chunks = utf8(`fa0\r\n${"x".repeat(4000)}\r\n`.repeat(250));
  let most = 0;
  for (let megabytes = 0; megabytes < 400; megabytes++) {
    await client.send(chunks);
    if (megabytes % 10 === 0) most = Math.max(most, usageOf(rig.server).memory - before);
    // Pieces that wait for the garbage collector take up to half of this.
    assert(most < 220, `${most} MiB after ${megabytes} MB`);
  }
  await client.send("0\r\n\r\n");
  assert.equal((await client.response()).status, 422);
});

Deno.test("an upload that has arrived goes live, whatever its client does next", async () => {
  await using rig = await publishingRig().start();
  const endings = {
    "closes": (client) => client.close(),
    "closes its side": async (client) => {
      await client.socket.closeWrite();
      assert((await client.response()).status < 300);
    },
    "asks again": async (client) => {
      await client.send(headFor(rig, "GET", "/sites/a.test"));
      assert((await client.response()).status < 300);
      assert.equal((await client.response()).status, 200);
    },
    "sends rubbish": (client) =>
      assert.rejects(async () => {
        for (let i = 0; i < 100; i++) await client.send(noise(1 << 20));
      }),
  };
  for (const [ending, end] of Object.entries(endings)) {
    const body = bundleOf({ "index.html": ending, "large.bin": noise(300_000, ending.length) });
    using client = await connectRaw(rig.port);
    const head = headFor(rig, "PUT", "/sites/a.test", { "content-length": body.length });
    await client.send(concatBytes([utf8(head), body]));
    await end(client);
    await eventually(
      `it is live, when it ${ending}`,
      async () => await rig.page("a.test") === ending,
    );
  }
});

Deno.test("a connection takes one request after another, also after a refused body", async () => {
  await using rig = await publishingRig().start();
  using client = await connectRaw(rig.port);
  for (const [target, status] of [["a.test", 422], ["stranger.example", 403], ["a.test", 422]]) {
    await client.send(headFor(rig, "PUT", `/sites/${target}`, { "content-length": 3 << 20 }));
    await client.send(noise(3 << 20));
    assert.equal((await client.response()).status, status);
    await sleep(50);
  }
});

testWith(["curl"], "an offer to upgrade to HTTP/2 is passed over", async () => {
  await using rig = await publishingRig({ bundle: bundleOf("sent") }).start();
  const { stdout } = await run([
    ...["curl", "-sS", "--http2", "-T", `${rig.path}/bundle`, `${rig.base}/a.test`],
    ...["-H", `Authorization: Bearer ${rig.token}`, "-H", "Expect:"],
  ]);
  assert.equal(await rig.page("a.test"), "sent", stdout);
});
