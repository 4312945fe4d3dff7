// Timeouts and shutdown.

import assert from "node:assert/strict";
import { ErrorCode, Frame } from "../../lib/http3/protocol.ts";
import { encodeRequest, readResponse, readWhole } from "../support/http3_client.ts";
import { HAS_NGTCP2 } from "../support/ngtcp2.ts";
import { eventually, sleep } from "../support/programs.ts";
import { startRelay, throttle } from "./relay.ts";
import { numbered, sendUnfinished, startServer } from "./stand_in.ts";

const SHORT_MS = 300;
const HUGE = { target: "/stream/200000000" };

Deno.test("a handshake that does not finish is closed", async () => {
  await using server = startServer({ timeouts: { head: SHORT_MS } });
  using relay = startRelay(server.target.port, (_, isFromServer) => !isFromServer);
  const refused = assert.rejects(server.connectQuic({ port: relay.port, maxIdleTimeout: 1000 }));
  await eventually("the handshake begins", () => server.counts.connections === 1);
  relay.allows = () => false;
  await eventually("it is given up", () => server.counts.connections === 0, 900);
  await refused;
});

Deno.test("a head that trickles in gets 408, and other requests are served", async () => {
  await using server = startServer({ timeouts: { head: 2 * SHORT_MS } });
  const client = await server.connect();
  const request = encodeRequest({ target: "/a".repeat(200) });
  const { readable, writer } = await sendUnfinished(client.quic, request.subarray(0, 1));
  await assert.rejects(async () => {
    for (const byte of request.subarray(1)) {
      await writer.write(Uint8Array.of(byte)), await sleep(20);
    }
  });
  assert.equal((await readResponse(readable)).status, 408);
  assert.equal((await client.request()).status, 200);
});

Deno.test("a reply that is not read is cut, and a slow one is not", async () => {
  await using server = startServer({ timeouts: { write: 2 * SHORT_MS, idle: 6 * SHORT_MS } });
  const [stalled, slow] = [await server.connect(), await server.connect()];
  const unread = await stalled.open(HUGE);
  const answer = await slow.open(HUGE);
  for (let i = 0; i < 100; i++) await answer.read(), await sleep(10);
  if (HAS_NGTCP2) {
    await eventually("one is given up", () => server.counts.bodies === 1);
    await assert.rejects(readWhole(unread), /reset/);
  } else assert.equal(await stalled.closed, ErrorCode.REQUEST_CANCELLED);
  assert.equal((await slow.request()).status, 200);
});

Deno.test("an idle connection gets GOAWAY despite its PINGs, and a busy one none", async () => {
  await using server = startServer({ timeouts: { idle: 2 * SHORT_MS } });
  const busy = await server.connect();
  await busy.open(HUGE);
  const polite = await server.connect({ keepAliveInterval: 20 });
  const deaf = await server.connectQuic({ keepAliveInterval: 20 });
  await polite.request();
  await polite.closed;
  assert.deepEqual(polite.controlFrames.get(Frame.GOAWAY), [4]);
  assert.equal((await deaf.closed).closeCode, ErrorCode.NO_ERROR);
  assert.equal((await busy.request()).status, 200);
});

Deno.test("a client that vanishes in mid-answer leaves nothing behind", async () => {
  await using server = startServer();
  using relay = startRelay(server.target.port);
  const client = await server.connect({ port: relay.port, maxIdleTimeout: 2 * SHORT_MS });
  await client.open(HUGE);
  relay.allows = () => false;
  assert.equal(server.counts.bodies, 1);
  await eventually("the connection is released", () => server.counts.connections === 0);
  assert.equal(server.counts.bodies, 0);
});

Deno.test("stop() finishes the answers under way, and takes no new ones", async () => {
  await using server = startServer();
  const client = await server.connect();
  const answer = await client.open({ target: "/stream/5000000" });
  const stopped = server.endpoint.stop();
  const goaway = await eventually("GOAWAY", () => client.controlFrames.get(Frame.GOAWAY));
  assert.deepEqual(goaway, [4]);
  await sendUnfinished(client.quic, encodeRequest());
  await assert.rejects(server.connect(), /refused/);

  const pausing = { ...answer, read: () => sleep(5).then(answer.read) };
  assert.deepEqual((await readWhole(pausing)).body, numbered(5_000_000));
  await stopped;
  assert.equal(server.counts.requests, 1);
});

Deno.test("stop() waits for replies that are still crossing a slow network", async () => {
  await using server = startServer();
  using relay = startRelay(server.target.port, throttle(100_000));
  const client = await server.connect({ port: relay.port });
  const answers = [1, 2, 3, 4].map(() => client.request({ target: "/bytes/60000" }));
  await eventually("all are written", () => server.counts.requests === answers.length);
  await server.endpoint.stop();
  for (const { body } of await Promise.all(answers)) assert.deepEqual(body, numbered(60_000));
});

Deno.test("stop() does not wait for idle clients, even deaf or vanished ones", async () => {
  await using server = startServer();
  using relay = startRelay(server.target.port);
  const deaf = await server.connectQuic();
  // The garbage collector would end a stream that is not held.
  const held = [await sendUnfinished(deaf, encodeRequest())];
  assert.equal((await readResponse(held[0].readable)).status, 200);
  held.push(await sendUnfinished(deaf, encodeRequest().subarray(0, 1)));
  await (await server.connect({ port: relay.port })).request();
  relay.allows = () => false;
  server.endpoint.stop();
  await eventually("all are closed", () => server.counts.connections === 0, 10_000);
  assert.equal((await deaf.closed).closeCode, ErrorCode.NO_ERROR);
  for (const { writer } of held) writer.releaseLock();
});

Deno.test("abort() cuts the answers that stop() waits for", async () => {
  await using server = startServer();
  const client = await server.connect();
  const answer = await client.open(HUGE);
  const stopped = server.endpoint.stop();
  server.endpoint.abort();
  await stopped;
  assert.equal(server.counts.bodies, 0);
  await assert.rejects(readWhole(answer));
});
