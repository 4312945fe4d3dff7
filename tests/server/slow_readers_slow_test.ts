// Clients that are slow, or read in an order of their own, are served, and hold up nobody else.

import assert from "node:assert/strict";
import * as f from "../http2/frames.ts";
import { connectFrames } from "../http2/raw_client.ts";
import { connectTo, get, routesOf } from "../support/clients.ts";
import { sleep } from "../support/programs.ts";
import { archiveOf, digestOf, noise, prose, sha256 } from "../support/sites.ts";
import { DRIVERS, startOn, startOnDeno } from "../support/stacks.ts";

/** Each is too large to be kept decoded, and for a socket's buffers. */
const TEXTS = Array.from({ length: 8 }, (_, i) => prose(i === 0 ? 20_000_000 : 2_000_000, `t${i}`));
const LARGE = noise(3_000_000);
const site = await archiveOf(
  { large: LARGE, ...Object.fromEntries(TEXTS.map((text, i) => [`${i}.txt`, text])) },
  { compress: "brotli", compressLevel: 1 },
);
addEventListener("unload", () => site[Symbol.dispose]());

/** Reads frames into `bodies`, by stream, until `isEnough` says so of the last one. */
async function readUntil(client, bodies, isEnough) {
  for (;;) {
    const frame = await client.next();
    assert.doesNotMatch(frame.text, /^(closed|RST_STREAM|GOAWAY)/);
    if (frame.type !== "DATA") continue;
    (bodies[frame.id] ??= []).push(frame.payload);
    if (isEnough(frame)) return;
  }
}

const ends = (id) => (frame) => frame.id === id && frame.text.endsWith("END");
const lengthOf = (pieces) => pieces.reduce((sum, { length }) => sum + length, 0);

for (const stack of DRIVERS) {
  Deno.test(`on ${stack}, decoded bodies all end, in whichever order their windows open`, async () => {
    await using server = await startOn(stack, ["--archive", site.archive]);
    using client = await connectFrames(server, f.greeting() + f.windowUpdate(0, 1 << 30));
    const ids = TEXTS.map((_, i) => 2 * i + 1);
    await client.send(ids.map((id, i) => f.request(id, `/${i}.txt`)).join(""));
    const bodies = {};
    // The first four have all the places, and stall.
    await readUntil(client, bodies, () => lengthOf(Object.values(bodies).flat()) >= 4 * 65_535);
    for (const id of ids.toReversed()) {
      await client.send(f.windowUpdate(id, 1 << 30));
      await readUntil(client, bodies, ends(id));
      assert.equal(sha256(Buffer.concat(bodies[id])), sha256(TEXTS[id >> 1]));
    }
  });
}

Deno.test("downloads that are not read keep no decoder from others, and later end whole", async () => {
  const args = ["--archive", site.archive, "--timeout-write", "100s"];
  for (const start of [() => startOn("io_uring", args), () => startOnDeno(args)]) {
    await using server = await start();
    for (const route of routesOf(server)) {
      using clients = new DisposableStack();
      const stalled = [];
      // A thread has six brotli decoders for downloads.
      for (let i = 0; i < 7; i++) {
        stalled.push(await clients.use(await connectTo(server, route)).open({ target: "/0.txt" }));
      }
      const start = performance.now();
      assert.equal(sha256((await get(server, "/1.txt", route)).body), sha256(TEXTS[1]));
      assert(performance.now() - start < 50_000, "it has waited for the others to time out");
      const digests = await Promise.all(stalled.map((answer) => digestOf(answer)));
      assert.deepEqual(new Set(digests), new Set([sha256(TEXTS[0])]), route.join(" "));
    }
    assert.doesNotMatch(server.log, /error/);
  }
});

Deno.test("a client that widens a large window only in large steps is not cut off", async () => {
  const args = ["--archive", site.archive, "--timeout-write", "500ms"];
  const starts = [
    ...DRIVERS.map((stack) => () => startOn(stack, args)),
    () => startOnDeno(args, false),
  ];
  await Promise.all(starts.map(async (start) => {
    await using server = await start();
    const ports = { "bind-tls": server.ports["bind-tls-2"] ?? server.ports["bind-tls"] };
    using client = await connectFrames({ ports }, null);
    const step = 1_000_000;
    await client.send(
      f.greeting([f.INITIAL_WINDOW, step]) + f.windowUpdate(0, 1 << 30) + f.request(1, "/large"),
    );
    const bodies = {};
    await readUntil(client, bodies, () => lengthOf(bodies[1]) === step);
    await sleep(3000);
    await client.send(f.ping() + f.windowUpdate(1, 1 << 30));
    await readUntil(client, bodies, ends(1));
    assert.equal(sha256(Buffer.concat(bodies[1])), sha256(LARGE));
  }));
});

Deno.test("a server that stops waits for a client to read what its kernel has taken", async () => {
  // Small enough for any kernel's buffer, and six seconds' work for the slowest reader.
  const body = noise(96_000);
  using site = await archiveOf({ body });
  const isFarewell = ({ type, flags }) => type === "PING" && flags === 0;
  const stopWhileReading = async (stack, answersFarewell) => {
    await using server = await startOn(stack, ["--archive", site.archive]);
    using client = await connectFrames(server, null);
    await client.send(f.WIDE_OPEN + f.request(1, "/body"));
    const bodies = {};
    await readUntil(client, bodies, () => true);
    const stopped = server.stop();
    await server.waitForLog("Stopping");
    await sleep(200);
    if (answersFarewell) await client.send(f.frame("PING", 1, 0, "farewell"));
    await sleep(3300);
    // A closed socket would answer the first with a reset, and the others would fail.
    for (let i = 0; i < 3; i++) {
      await client.send(f.windowUpdate(0, 1));
      await sleep(50);
    }
    // The warning may come before the body's end, if the stop overtook the server's last send.
    const frames = [];
    while (!frames.some(ends(1)) || !frames.some(isFarewell)) {
      frames.push(await client.next());
      assert.doesNotMatch(frames.at(-1).text, /^(closed|RST_STREAM|GOAWAY \d+ (?!NO_ERROR))/);
    }
    const rest = frames.filter(({ type }) => type === "DATA").map(({ payload }) => payload);
    assert.equal(sha256(Buffer.concat([...bodies[1], ...rest])), sha256(body));
    client.close();
    assert.equal(await stopped, 0);
    assert.doesNotMatch(server.log, /timeout has passed/);
  };
  await Promise.all(
    DRIVERS.flatMap((stack) => [false, true].map((answers) => stopWhileReading(stack, answers))),
  );
});
