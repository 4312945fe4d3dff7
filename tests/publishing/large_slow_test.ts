// Large sites: the limits that grow, uploads that break off, and how many releases are kept.

import assert from "node:assert/strict";
import { readdirSync } from "node:fs";
import { connectRaw, get, headOf } from "../support/clients.ts";
import { eventually, kawipiko } from "../support/programs.ts";
import { archiveOf, noise, sha256 } from "../support/sites.ts";
import { assertRefused, bundleOf, idsOf, publishingRig } from "./support.ts";

const VIDEO = noise(24 << 20);

/** Passes connections on, and cuts each once `line.cutAfter` bytes of it have gone to the server. */
function breakingLine(port) {
  const listener = Deno.listen({ hostname: "127.0.0.1", port: 0 });
  const line = { port: listener.addr.port, bytes: 0, cuts: 0, cutAfter: Infinity, onCut() {} };
  const pass = async (client) => {
    using _client = client;
    using server = await Deno.connect({ hostname: "127.0.0.1", port });
    server.readable.pipeTo(client.writable).catch(() => {});
    const buffer = new Uint8Array(65536);
    for (let passed = 0, count; (count = await client.read(buffer));) {
      for (let at = 0; at < count;) at += await server.write(buffer.subarray(at, count));
      line.bytes += count;
      if ((passed += count) > line.cutAfter) return line.onCut(++line.cuts);
    }
  };
  (async () => {
    for await (const client of listener) pass(client).catch(() => {});
  })();
  return Object.assign(line, { [Symbol.dispose]: () => listener.close() });
}

const videoAt = async (rig) =>
  sha256((await get(rig.server, { host: "a.test", target: "/v.mp4" })).body);

for (const kind of ["a folder", "an archive"]) {
  Deno.test(`the upload of ${kind} goes on after each break, and sends nothing twice`, async () => {
    await using rig = await publishingRig({ "public/v.mp4": VIDEO }).start();
    using built = await archiveOf({ "v.mp4": VIDEO });
    using line = Object.assign(breakingLine(rig.port), { cutAfter: 7 << 20 });
    rig.base = `http://127.0.0.1:${line.port}/sites`;
    const { code, stderr } = await rig.deploy("a.test", [
      kind === "a folder" ? "public" : built.archive,
    ]);
    assert.equal(code, 0, stderr);
    assert.equal(stderr.match(/Going on after the/g).length, 3);
    assert(line.bytes < 1.05 * VIDEO.length, `${line.bytes} bytes`);
    assert.equal(await videoAt(rig), sha256(VIDEO));
    await eventually("nothing is left", () => rig.litter().length === 0);
  });
}

Deno.test("a later run goes on with the upload of one that was stopped", async () => {
  await using rig = await publishingRig({ "public/v.mp4": VIDEO }).start();
  using line = Object.assign(breakingLine(rig.port), { cutAfter: 16 << 20 });
  const direct = rig.base;
  rig.base = `http://127.0.0.1:${line.port}/sites`;
  // Its next question is cut too, and the one after that gets an answer that ends it.
  line.onCut = () => Deno.writeTextFileSync(rig.tokens, `# ${Deno.readTextFileSync(rig.tokens)}`);
  assert.equal((await rig.deploy("a.test", ["public"])).code, 1);
  Deno.writeTextFileSync(rig.tokens, Deno.readTextFileSync(rig.tokens).slice(2));
  rig.base = direct;
  const { code, stderr } = await rig.deploy("a.test", ["public"]);
  assert.equal(code, 0, stderr);
  assert.match(stderr, /Going on after the 16\.\d MiB[^]*sent [78]\.\d MiB/);
  assert.equal(await videoAt(rig), sha256(VIDEO));
});

Deno.test("broken uploads are few, a token's own, and count towards the limit", async () => {
  await using rig = await publishingRig().start(["--limit-upload", "4"]);
  const other = rig.addToken();
  const bundle = bundleOf({ "v.mp4": VIDEO.subarray(0, 3 << 20) });
  const unfinished = async (headers) =>
    (await rig.call("POST", "a.test/missing", "", headers)).unfinished;
  for (const id of ["first", "second", "third"]) {
    const client = await connectRaw(rig.port);
    const headers = {
      "authorization": `Bearer ${rig.token}`,
      "content-length": bundle.length,
      "upload-id": id,
    };
    await client.send(headOf({ method: "PUT", target: "/sites/a.test", headers }));
    await ReadableStream.from([bundle.subarray(0, 2 << 20)]).pipeTo(client.socket.writable);
    await eventually(
      "it is kept",
      async () => (await unfinished()).some((it) => it.id === id && !it.arriving),
    );
  }
  const kept = ["second", "third"].map((id) => ({ id, bytes: 2 << 20, arriving: false }));
  assert.deepEqual([await unfinished(), await unfinished(other)], [kept, []]);
  await eventually(
    "the first is gone",
    () => readdirSync(`${rig.sites}/.releases/.work`).length === 2,
  );

  const goOn = (host, id, offset, more, body = bundle.subarray(offset)) =>
    rig.call("PUT", host, body, { "upload-id": id, "upload-offset": offset, ...more });
  for (
    const args of [["a.test", "first", 2 << 20], ["b.test", "third", 2 << 20], [
      "a.test",
      "third",
      1 << 20,
    ], ["a.test", "third", 2 << 20, other]]
  ) {
    assertRefused(await goOn(...args), 422, /does not have the first \d.0 MiB of this upload/);
  }
  assertRefused(await goOn("a.test", "third", "-1"), 422, /Upload-Offset a number/);
  assertRefused(await goOn("a.test", "third", 2 << 20, {}, bundle), 413, /--limit-upload/);
  assert.equal((await goOn("a.test", "third", 2 << 20)).status, 201);
  assert.equal(await rig.server.stop(), 0);
  assert.deepEqual(rig.litter(), []);
});

Deno.test("--limit-upload raises the other limits, and deploy refuses before it sends", async () => {
  await using rig = await publishingRig({ "public/v.mp4": VIDEO }).start(["--limit-upload", "8"]);
  const limits = async () => (await rig.call("POST", "a.test/missing", "")).limits;
  assert.deepEqual(await limits(), { bytes: 8 << 20, files: 100_000, seconds: 600 });
  const { code, stderr } = await rig.deploy("a.test", ["public"]);
  assert.equal(code, 1);
  assert.match(stderr, /limit of 8.0 MiB; the server's --limit-upload raises that/);
  assert.doesNotMatch(stderr + rig.server.log, /sending|Refused/);
  await rig.server.stop();
  await rig.start(["--limit-upload", "4096"]);
  assert.deepEqual(await limits(), { bytes: 2 ** 32, files: 400_000, seconds: 2400 });
});

Deno.test("--keep-releases sets how many are kept", async () => {
  await using rig = await publishingRig().start(["--keep-releases", "2"]);
  for (const page of ["one", "two", "three"]) await rig.put("a.test", page);
  assert.equal(idsOf(await rig.call("GET", "a.test")), "3*,2");
  await rig.server.stop();
  await rig.start(["--keep-releases", "7"]);
  for (let i = 0; i < 6; i++) await rig.put("a.test", `page ${i}`);
  assert.equal(idsOf(await rig.call("GET", "a.test")), "9*,8,7,6,5,4,3");
  const flags = [
    "--sites",
    rig.sites,
    "--publish-tokens",
    rig.tokens,
    "--publish-bind",
    "127.0.0.1:0",
  ];
  assert.match(
    (await kawipiko(["server", ...flags, "--port", "0", "--keep-releases", "1"])).stderr,
    /from 2 to 1000/,
  );
});
