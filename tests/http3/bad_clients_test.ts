import assert from "node:assert/strict";
import { concatBytes } from "../../lib/bytes.ts";
import { encodeFrame } from "../../lib/http3/frames.ts";
import { MAX_HEAD_BYTES } from "../../lib/http3/limits.ts";
import { ErrorCode, Frame } from "../../lib/http3/protocol.ts";
import { setLogSink } from "../../lib/log.ts";
import { encodeRequest, readResponse, readWhole } from "../support/http3_client.ts";
import { eventually } from "../support/programs.ts";
import { hex } from "./codec_support.ts";
import { sendOneWay, sendUnfinished, startServer } from "./stand_in.ts";

const UNKNOWN = 0x21;
const unknownFrame = (length) => encodeFrame(UNKNOWN, new Uint8Array(length));
const endAfter = async (writer) => (await writer).close();

Deno.test("a fault in the protocol closes the connection with its code", async () => {
  const lines = [];
  setLogSink((_, message) => lines.push(message));
  await using server = startServer();
  const cases = [
    ["MISSING_SETTINGS", (quic) => sendOneWay(quic, hex("00 070100"))],
    ["SETTINGS_ERROR", (quic) => sendOneWay(quic, hex("00 04020200"))],
    ["STREAM_CREATION_ERROR", (quic) => sendOneWay(quic, hex("01"))],
    ["STREAM_CREATION_ERROR", (quic) => Promise.all([2, 2].map(() => sendOneWay(quic, hex("02"))))],
    ["CLOSED_CRITICAL_STREAM", (quic) => endAfter(sendOneWay(quic, hex("00 0400")))],
    ["QPACK_ENCODER_STREAM_ERROR", (quic) => sendOneWay(quic, hex("02 3fbd01"))],
    ["QPACK_DECOMPRESSION_FAILED", (quic) => sendUnfinished(quic, hex("0103 0381 10"))],
    ["FRAME_UNEXPECTED", (quic) => sendUnfinished(quic, hex("0001 61"))],
    ["FRAME_ERROR", (quic) => endAfter(sendUnfinished(quic, hex("0105 00")).then((s) => s.writer))],
  ];
  for (const [name, misbehave] of cases) {
    const quic = await server.connectQuic();
    await misbehave(quic);
    assert.equal((await quic.closed).closeCode, ErrorCode[name], name);
  }
  assert.equal(server.counts.requests, 0);
  assert.ok(lines.length <= 2, lines.join("\n"));
});

Deno.test("a malformed or oversized request is refused, and its connection goes on", async () => {
  await using server = startServer();
  const client = await server.connect();
  const cases = [
    [400, { headers: { connection: "close" } }],
    [400, { headers: { x: "a\r\nb: c" } }],
    [400, unknownFrame(1)],
    [431, { headers: { x: "a".repeat(MAX_HEAD_BYTES) } }],
    [431, { target: `/${"~".repeat(4 * MAX_HEAD_BYTES)}` }],
    [200, { headers: { x: "~".repeat(MAX_HEAD_BYTES - 300) } }],
  ];
  for (const [status, request] of cases) {
    assert.equal((await client.request(request)).status, status);
  }
  assert.equal(server.counts.requests, 1);
});

Deno.test("a request body is discarded, and after the head's timeout no longer read", async () => {
  await using server = startServer({ timeouts: { head: 1000 } });
  const client = await server.connect();
  const { readable, writer } = await sendUnfinished(client.quic, encodeRequest({ method: "PUT" }));
  assert.equal((await readWhole(await readResponse(readable))).status, 200);
  const data = encodeFrame(Frame.DATA, encodeRequest());
  await writer.write(data);
  await eventually("the stream is stopped", () => writer.write(data).then(() => false, () => true));
  assert.equal((await client.request()).status, 200);
  assert.equal(server.counts.requests, 2);
});

Deno.test("floods of unknown frames and streams are ignored", async () => {
  await using server = startServer();
  const quic = await server.connectQuic();
  const flood = concatBytes(Array(50_000).fill(unknownFrame(3)));
  const control = await sendOneWay(quic, concatBytes([hex("00 0400"), flood]));
  for (let i = 0; i < 200; i++) await endAfter(sendOneWay(quic, hex(i % 2 ? "21 0400" : "40")));
  const { readable } = await sendUnfinished(quic, concatBytes([flood, encodeRequest()]));
  assert.equal((await readResponse(readable)).status, 200);
  await control.write(flood);
});

Deno.test("streams that are opened and cancelled in a loop release their bodies", async () => {
  await using server = startServer();
  const client = await server.connect();
  const request = encodeRequest({ target: "/stream/200000000" });
  // More of each than may be open at once, so that a stream that stayed open would stop the loop.
  for (let i = 0; i < 120; i++) {
    await (await client.open(request)).cancel();
    for (const bytes of [request, unknownFrame(0)]) {
      const { readable, writer } = await sendUnfinished(client.quic, bytes);
      await Promise.all([readable.cancel(), writer.abort()]);
    }
  }
  assert.equal((await client.request()).status, 200);
  await eventually("every body is closed", () => server.counts.bodies === 0);
});

Deno.test("a body is closed even if its client left before the site answered", async () => {
  const mayAnswer = Promise.withResolvers();
  let isAsked = false;
  const respond = (standIn) => (isAsked = true, mayAnswer.promise.then(standIn));
  await using server = startServer({ respond });
  const client = await server.connect();
  const refused = assert.rejects(client.request({ target: "/stream/200000000" }));
  await eventually("the site is asked", () => isAsked);
  client.close();
  await refused;
  mayAnswer.resolve();
  await eventually("the connection is released", () => server.counts.connections === 0);
  assert.deepEqual([server.counts.requests, server.counts.bodies], [1, 0]);
});

Deno.test("when no more connections fit, those of whoever holds most make room", async () => {
  await using server = startServer({ maxConnections: 12 });
  const clients = [];
  for (let i = 0; i < 20; i++) clients.push(await server.connect());
  assert.equal((await clients.at(-1).request()).status, 200);
  assert.equal(await clients[0].closed, ErrorCode.REQUEST_CANCELLED);
  assert(server.counts.connections <= 12);
});
