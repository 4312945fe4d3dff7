import assert from "node:assert/strict";
import { OWN_BACKLOG_BYTES, SHARED_BACKLOG_BYTES } from "../../lib/http3/limits.ts";
import { MAX_GARBAGE_BYTES, noteGarbage } from "../../lib/system/garbage.ts";
import { encodeRequest, readResponse, readWhole } from "../support/http3_client.ts";
import { eventually, sleep, testWith, which } from "../support/programs.ts";
import { startRelay, throttle } from "./relay.ts";
import { gtlsclient, numbered, startServer } from "./stand_in.ts";

/** Enough to fill the shared backlog, with the megabyte that each may take at first. */
const CLIENTS = 48;
const BYTES_PER_SECOND = 50_000;

// Its window is 6 MB, as a browser's, and unpaced it would take that much at once.
testWith(["gtlsclient"], "little waits for a client on a slow network", async () => {
  await using server = startServer();
  using target = startRelay(server.target.port, throttle(BYTES_PER_SECOND));
  const [name, ...args] = gtlsclient({ target }, "/stream/200000000", "-q", "--timeout=2s");
  await using _client = new Deno.Command(which(name), { args, stderr: "null" }).spawn();
  await eventually("it is downloading", () => server.counts.bytesRead > 1_000_000);
  await sleep(1500);
  assert.ok(server.counts.bytesRead < 2_000_000, `${server.counts.bytesRead} bytes were taken`);
});

Deno.test("what waits of a cancelled download is not sent", async () => {
  await using server = startServer();
  const allows = throttle(4 * BYTES_PER_SECOND);
  let delivered = 0;
  using relay = startRelay(server.target.port, (packet, isFromServer) => {
    const passes = allows(packet, isFromServer);
    if (passes && isFromServer) delivered += packet.length;
    return passes;
  });
  const client = await server.connect({ port: relay.port });
  const download = await client.open({ target: "/stream/200000000" });
  await eventually("the server waits for room", () => server.counts.bytesRead > 1 << 20);
  await sleep(500);
  await download.cancel();
  await sleep(1000);
  const before = delivered;
  await sleep(1000);
  assert.ok(delivered - before < 20_000, `${delivered - before} bytes came in the second second`);
});

Deno.test("clients that never echo fetch one large file after another", async () => {
  await using server = startServer();
  let answers = 0;
  const fetching = Promise.allSettled([1, 2, 3, 4].map(async () => {
    // It looks at no one-way stream, and so stops none.
    const quic = await server.connectQuic();
    for (let i = 0; i < 15; i++, answers++) {
      const { readable, writable } = await quic.createBidirectionalStream();
      await ReadableStream.from([encodeRequest({ target: "/bytes/1000000" })]).pipeTo(writable);
      assert.equal((await readWhole(await readResponse(readable))).body.length, 1_000_000);
    }
  }));
  await eventually("all have come", () => answers === 60, 15_000);
  await fetching;
});

testWith(["gtlsclient"], "clients on slow networks share a bounded backlog", async () => {
  await using server = startServer();
  await using stack = new AsyncDisposableStack();
  const start = performance.now();
  for (let i = 0; i < CLIENTS; i++) {
    const target = stack.use(startRelay(server.target.port, throttle(BYTES_PER_SECOND)));
    const [name, ...args] = gtlsclient({ target }, "/stream/200000000", "-q", "--timeout=2s");
    stack.use(new Deno.Command(which(name), { args, stderr: "null" }).spawn());
  }
  await eventually("all are downloading", () => server.counts.bodies === CLIENTS);
  await sleep(1500);

  const delivered = BYTES_PER_SECOND * (performance.now() - start) / 1000;
  const most = SHARED_BACKLOG_BYTES + CLIENTS * (3 * OWN_BACKLOG_BYTES + delivered);
  assert.ok(server.counts.bytesRead < most, `${server.counts.bytesRead} bytes were taken`);
  assert.ok(server.counts.bytesRead > SHARED_BACKLOG_BYTES, "the shared backlog is not full");

  const { body } = await (await server.connect()).request({ target: "/stream/5000000" });
  assert.deepEqual(body, numbered(5_000_000));
});

Deno.test("garbage is collected once closed connections have left enough behind", async () => {
  const garbage = new WeakRef({});
  noteGarbage(MAX_GARBAGE_BYTES + 1);
  // Each look keeps the object alive for that turn only.
  await eventually("it is collected", () => garbage.deref() === undefined, 3000);
  assert.equal(garbage.deref(), undefined);
});
