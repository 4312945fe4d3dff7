import assert from "node:assert/strict";
import { loadHttp3 } from "../../bench/http3_load.ts";
import { serveHttp3 } from "../../lib/http3/deno/endpoint.ts";
import { MAX_HEAD_BYTES } from "../../lib/http3/limits.ts";
import { ErrorCode, Frame, Setting } from "../../lib/http3/protocol.ts";
import { setLogSink } from "../../lib/log.ts";
import { selfSignedCertificate } from "../../lib/server/certificates/self_signed.ts";
import { Answer, Head, keep } from "../../lib/site/answer.ts";
import { MemorySource } from "../../lib/storage/memory_source.ts";
import { HAS_NGTCP2 } from "../support/ngtcp2.ts";
import { eventually, run, scratch, testWith } from "../support/programs.ts";
import { CERTIFICATE, gtlsclient, numbered, startServer, text } from "./stand_in.ts";

Deno.test("a request reaches the site as it was sent, and its reply the client", async () => {
  await using server = startServer();
  const client = await server.connect();
  const { status, headers, body } = await client.request({
    method: "DELETE",
    target: "/missing/../%zz?a b",
    host: "Example.org:8",
    headers: [["origin", "1"], ["origin", "2"]],
  });
  assert.equal(status, 404);
  assert.equal(headers.get("content-type"), "text/plain");
  assert.equal(text(body), "DELETE /missing/../%zz?a b Example.org:8 1, 2 127.0.0.1 HTTP/3");
  assert.equal(server.counts.connections, 1);
  const settings = await eventually("SETTINGS", () => client.controlFrames.get(Frame.SETTINGS));
  assert.deepEqual(settings, [Setting.MAX_FIELD_SECTION_SIZE, MAX_HEAD_BYTES]);
});

Deno.test("bodies of each size arrive whole, from arrays and from readers", async () => {
  await using server = startServer();
  const client = await server.connect();
  for (const length of [0, 1, 63, 64, 16_384, 65_536, 65_537, 3_000_000]) {
    for (const kind of ["bytes", "stream"]) {
      const { body } = await client.request({ target: `/${kind}/${length}` });
      assert.deepEqual(body, numbered(length));
    }
  }
  const head = await client.request({ method: "HEAD", target: "/bytes/9" });
  assert.deepEqual([head.headers.get("content-length"), head.body.length], ["9", 0]);
});

Deno.test("a body may lie in shared memory, and its answer come by a promise", async () => {
  const shared = new Uint8Array(new SharedArrayBuffer(100_000)).fill(7);
  const answer = new Answer().set(new Head(200, []), shared.length, new MemorySource(shared), 0);
  const respond = () => Promise.resolve(keep(answer));
  await using server = startServer({ respond });
  const { body } = await (await server.connect()).request();
  assert.deepEqual(body, new Uint8Array(shared));
});

Deno.test("a body that fails never looks whole, and is logged sparingly", async () => {
  const lines = [];
  setLogSink((level, message) => level === "error" && lines.push(message));
  await using server = startServer();
  const failing = ["broken/0/9", "broken/70000/99999", "broken/70000", "stream/9/10", "stream/9/8"];
  for (const path of failing) {
    const client = await server.connect();
    await assert.rejects(client.request({ target: `/${path}` }), path);
    // Deno cannot reset one stream.
    if (HAS_NGTCP2) assert.equal((await client.request()).status, 200);
    else assert.equal(await client.closed, ErrorCode.INTERNAL_ERROR);
  }
  assert.deepEqual(lines, ["Cannot read a body: bad sum"]);
});

Deno.test("a new certificate serves new connections, and old ones go on", async () => {
  await using server = startServer();
  const before = await server.connect();
  const certificate = await selfSignedCertificate("ed25519", ["localhost"]);
  server.endpoint.setCertificate(certificate);
  assert.throws(() => server.endpoint.setCertificate({ cert: certificate.cert, key: "none" }));
  await assert.rejects(server.connect());
  const after = await server.connect({ caCert: certificate.cert });
  for (const client of [before, after]) assert.equal((await client.request()).status, 200);
});

Deno.test(
  "on Deno's QUIC, a port that is in use is an error that names it",
  async () => {
    await using server = startServer();
    const { port } = server.endpoint;
    const message = `Cannot serve HTTP/3 on 127.0.0.1:${port}: address already in use`;
    assert.throws(
      () => serveHttp3({ address: { hostname: "127.0.0.1", port }, certificate: CERTIFICATE }),
      { message },
    );
  },
);

Deno.test("the load generator counts answers with status 200, and others as errors", async () => {
  await using server = startServer();
  const options = { ...server.target, seconds: 0.1, connections: 2, streams: 4 };
  const good = await loadHttp3({ ...options, path: "/" });
  assert.deepEqual(good, { requests: server.counts.requests, errors: 0 });
  const bad = await loadHttp3({ ...options, path: "/missing" });
  assert.deepEqual(bad, { requests: 0, errors: server.counts.requests - good.requests });
  assert.ok(good.requests > 0 && bad.errors > 0);
});

testWith(["gtlsclient"], "gtlsclient makes more requests than may be open at once", async () => {
  await using server = startServer();
  const { stderr } = await run(gtlsclient(server, "/", "-n250", "--exit-on-all-streams-close"));
  assert.equal(stderr.match(/\[:status: 200\]/g).length, 250);
  assert.match(stderr, /\[content-type: text\/plain\]/);
  assert.match(
    stderr,
    HAS_NGTCP2
      ? /remote transport_parameters max_idle_timeout=0\n/
      : /remote transport_parameters max_idle_timeout=\d{12}/,
  );
});

testWith(["gtlsclient"], "gtlsclient is answered when it sends a body", async () => {
  await using server = startServer();
  for (const length of [1000, 5_000_000]) {
    using folder = scratch({ body: new Uint8Array(length) });
    const flags = ["-mPOST", `-d${folder.path}/body`, "--exit-on-all-streams-close"];
    const { stderr } = await run(gtlsclient(server, "/", ...flags));
    assert.match(stderr, /\[:status: 200\]/);
  }
});

testWith(
  ["gtlsclient"],
  "gtlsclient gets all of a body across a stop and lost packets",
  async () => {
    await using server = startServer();
    using folder = scratch();
    const length = 4_000_000;
    const flags = [
      "-q",
      "--rx-loss=0.05",
      `--download=${folder.path}`,
      "--exit-on-all-streams-close",
    ];
    const finished = run(gtlsclient(server, `/stream/${length}`, ...flags));
    await eventually("the request has come", () => server.counts.requests);
    await Promise.all([server.endpoint.stop(), finished]);
    assert.deepEqual(Deno.readFileSync(`${folder.path}/${length}`), numbered(length));
  },
);
