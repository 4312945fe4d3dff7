// What the endpoint does with packets that are not an ordinary client's.

import assert from "node:assert/strict";
import { setLogSink } from "../../../lib/log.ts";
import { MAX_UNPROVEN_HANDSHAKES } from "../../../lib/transport/quic/dispatcher.ts";
import { connectQuic } from "../../support/http3_client.ts";
import { eventually, sleep } from "../../support/programs.ts";
import { diceOf } from "../../transport/simulation/dice.ts";
import { startRelay } from "../relay.ts";
import { CERTIFICATE, numbered, startServer } from "../stand_in.ts";

const isRetry = (packet) => (packet[0] & 0xb0) === 0xb0 && packet[4] === 1;

/** A UDP socket that sends to `port`, and collects what comes back. */
function prober(port) {
  const socket = Deno.listenDatagram({ transport: "udp", hostname: "127.0.0.1", port: 0 });
  const replies = [];
  (async () => {
    for await (const [packet] of socket) replies.push(packet);
  })().catch(() => {});
  return {
    port: socket.addr.port,
    replies,
    send: (packet) => socket.send(packet, { ...socket.addr, port }),
    [Symbol.dispose]: () => socket.close(),
  };
}

/** The first packets of real clients, which then never hear anything. */
async function firstPackets(count) {
  using sink = prober(0);
  const options = { port: sink.port, caCert: CERTIFICATE.cert, maxIdleTimeout: 100 };
  const byId = new Map();
  for (let i = 0; byId.size < count && i < 4 * count; i++) {
    connectQuic(options).catch(() => {});
    await eventually("it has spoken", () => sink.replies.length > 0);
    for (const packet of sink.replies.splice(0)) {
      const id = packet.subarray(6, 6 + packet[5]).toHex();
      if (!byId.has(id)) byId.set(id, packet);
    }
  }
  return [...byId.values()].slice(0, count);
}

Deno.test("past a number of open handshakes, a client must prove its address, and can", async () => {
  await using server = startServer();
  using flood = prober(server.target.port);
  const countsOf = () => [server.counts.connections, flood.replies.filter(isRetry).length];
  // One by one, since on a busy machine a burst of them, or of their replies, overflows a socket.
  for (const [sent, packet] of (await firstPackets(MAX_UNPROVEN_HANDSHAKES + 20)).entries()) {
    await flood.send(packet);
    await eventually("it is admitted, or gets a Retry", () => countsOf()[0] + countsOf()[1] > sent);
  }
  assert.deepEqual(countsOf(), [MAX_UNPROVEN_HANDSHAKES, 20]);

  let retries = 0;
  using relay = startRelay(server.target.port, (packet, isFromServer) => {
    if (isFromServer && isRetry(packet)) retries++;
    return true;
  });
  assert.equal((await (await server.connect({ port: relay.port })).request()).status, 200);
  assert(retries > 0);
});

Deno.test("a Retry's token is of no use from another address", async () => {
  await using server = startServer({ maxConnections: 0 });
  using thief = prober(server.target.port);
  let wasRetried = false;
  using relay = startRelay(server.target.port, (packet, isFromServer) => {
    if (isFromServer) return wasRetried = true;
    const hasToken = packet[7 + packet[5] + packet[6 + packet[5]]] !== 0;
    if (hasToken) thief.send(packet).catch(() => {});
    return !hasToken;
  });
  server.endpoint.driver.onHandshake = () => assert.fail("a handshake has ended");
  const attempt = assert.rejects(server.connectQuic({ port: relay.port, maxIdleTimeout: 300 }));
  await eventually("the thief is refused", () => thief.replies.length > 0);
  assert(wasRetried && thief.replies.every((packet) => packet.length < 100 && !isRetry(packet)));
  assert.equal(server.counts.connections, 0);
  await attempt;
});

Deno.test("an unknown version gets ours, and no reply is larger than what caused it", async () => {
  await using server = startServer();
  using client = prober(server.target.port);
  const unknown = new Uint8Array(1200);
  unknown.set([0xc0, 0x1a, 0x2a, 0x3a, 0x4a, 2, 7, 8, 1, 9]);
  await client.send(unknown.subarray(0, 1199));
  await client.send(unknown);
  for (const length of [1, 13, 21, 22, 1200]) await client.send(new Uint8Array(length).fill(0x41));
  await eventually("three replies", () => client.replies.length >= 3);
  await sleep(50);
  assert.deepEqual([...client.replies[0].subarray(1)], [0, 0, 0, 0, 1, 9, 2, 7, 8, 0, 0, 0, 1]);
  assert.deepEqual(client.replies.map(({ length }) => length), [14, 21, 64]);
});

Deno.test("damaged copies of real packets, and noise, harm no connection", async () => {
  const [dice, errors] = [diceOf(30), []];
  setLogSink((level, message) => level === "error" && errors.push(message));
  await using server = startServer();
  using stranger = prober(server.target.port);
  const seen = [];
  using relay = startRelay(server.target.port, (packet, isFromServer) => {
    if (!isFromServer) seen.push(packet);
    return true;
  });
  const client = await server.connect({ port: relay.port });
  for (let round = 0; round < 100; round++) {
    for (let i = 0; i < 40; i++) {
      const packet = dice.pick(seen).slice(0, dice.pick([1 + dice.below(60), 2000]));
      // Mostly in the header, which is what we read ourselves.
      packet[dice.below(Math.min(packet.length, 50))] ^= 1 + dice.below(255);
      await stranger.send(
        dice.oneIn(20) ? new Uint8Array(1501 + dice.below(5000)).fill(packet[0]) : packet,
      );
    }
    assert.deepEqual((await client.request({ target: "/bytes/5000" })).body, numbered(5000));
  }
  assert.deepEqual(errors, []);
});

Deno.test("on a wildcard, answers come from the address that was asked, over IPv4 and IPv6", async () => {
  for (const [bound, asked] of [["0.0.0.0", "127.0.0.2"], ["::", "127.0.0.3"], ["::", "::1"]]) {
    await using server = startServer({ hostname: bound });
    const endpoint = new Deno.QuicEndpoint({ hostname: asked === "::1" ? asked : "127.0.0.1" });
    const client = await server.connect({ hostname: asked, endpoint });
    assert.deepEqual((await client.request({ target: "/bytes/90000" })).body, numbered(90_000));
  }
});

Deno.test("a client that never acknowledges makes the server hold no more than it may send", async () => {
  await using server = startServer();
  using relay = startRelay(server.target.port);
  const client = await server.connect({ port: relay.port, maxIdleTimeout: 1000 });
  await client.request();
  relay.allows = (_, isFromServer) => !isFromServer;
  for (let i = 0; i < 20; i++) client.request({ target: "/bytes/2000000" }).catch(() => {});
  await eventually("all have come", () => server.counts.requests === 21);
  await sleep(200);
  assert(server.engine.heldBytes < 128 * 1024, `${server.engine.heldBytes} bytes`);
});

Deno.test("a flood of cancelled requests ends its connection", async () => {
  await using server = startServer();
  const quic = await server.connectQuic();
  let isOpen = true;
  quic.closed.catch(() => {}).finally(() => isOpen = false);
  for (let i = 0; isOpen && i < 50_000; i++) {
    const stream = await quic.createBidirectionalStream({ waitUntilAvailable: true }).catch(() =>
      null
    );
    await Promise.allSettled([stream?.readable.cancel(), stream?.writable.close()]);
  }
  assert.equal((await quic.closed).closeCode, 0x107);
});
