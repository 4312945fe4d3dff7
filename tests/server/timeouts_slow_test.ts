import assert from "node:assert/strict";
import { connectRaw, connectTo, headOf, routesOf, TLS_FLAGS } from "../support/clients.ts";
import { eventually, sleep } from "../support/programs.ts";
import { startServer, usageOf } from "../support/server.ts";
import { archiveOf, digestOf, noise, sha256 } from "../support/sites.ts";
import { DRIVERS, startOn, startOnDeno } from "../support/stacks.ts";

// HTTP/3's timeouts are tested beside its own code.
const SETUPS = [
  (args) => startOnDeno(args, false),
  ...DRIVERS.map((stack) => (args) => startOn(stack, args)),
];
const BIG = noise(40_000_000);

/** Runs `stall` on every route, and waits until the server has closed all those sockets. */
async function assertDropped(flags, stall, routeFilter = () => true) {
  using site = await archiveOf({ "index.html": "home", "big.bin": BIG });
  await Promise.all(SETUPS.map(async (start) => {
    await using server = await start(["--archive", site.archive, ...flags]);
    const before = usageOf(server).sockets;
    const clients = await Promise.all(
      routesOf(server).filter(routeFilter).map((route) => stall(server, route)),
    );
    await eventually("the connections are there", () => usageOf(server).sockets > before);
    await eventually("the sockets are closed", () => usageOf(server).sockets === before);
    for (const client of clients) client.close();
  }));
}

const isHttp1 = ([, protocol]) => protocol === "h1";

Deno.test("a client that says nothing, or half a TLS hello, loses its socket", async () => {
  await assertDropped(["--timeout-head", "500ms"], async (server, [name, protocol]) => {
    const client = await connectRaw(server.ports[name]);
    if (protocol === "h2") await client.send("\x16\x03\x01\x02\x00\x01");
    return client;
  });
});

Deno.test("a client that is silent after its handshake loses its socket", async () => {
  await assertDropped(["--timeout-head", "500ms"], connectTo);
});

Deno.test("a head that trickles in is cut off, be it the first or a later one", async () => {
  for (const requestsFirst of [0, 1]) {
    await assertDropped(["--timeout-head", "800ms"], async (server, route) => {
      const client = await connectTo(server, route);
      if (requestsFirst) await client.request();
      (async () => {
        await client.send("GET / HTTP/1.1\r\nX: ");
        for (let i = 0; i < 600; i++) await sleep(50).then(() => client.send("x"));
      })().catch(() => {});
      return client;
    }, isHttp1);
  }
});

Deno.test("an idle connection is closed", async () => {
  await assertDropped(
    ["--timeout-idle", "500ms", "--timeout-write", "1s"],
    async (server, route) => {
      const client = await connectTo(server, route);
      await client.request();
      return client;
    },
  );
});

Deno.test("a client that stops reading loses its socket", async () => {
  // Deno's stack hides a client's window, so there all that it has buffered earns the client time.
  await assertDropped(
    ["--timeout-write", "500ms", "--timeout-idle", "8s"],
    async (server, route) => {
      const client = await connectTo(server, route);
      await client.open({ target: "/big.bin" });
      return client;
    },
  );
});

Deno.test("a slow reader is not cut off, nor an idle one by the head's timeout", async () => {
  using site = await archiveOf({ "index.html": "home", "big.bin": BIG.subarray(0, 12_000_000) });
  await Promise.all(SETUPS.map(async (start) => {
    const timeouts = ["--timeout-write", "2s", "--timeout-head", "1s"];
    await using server = await start(["--archive", site.archive, ...timeouts]);
    await Promise.all(
      routesOf(server).map(async (route) => {
        using client = await connectTo(server, route);
        const slowUntil = Date.now() + 4500;
        const pause = (piece) => Date.now() < slowUntil && sleep(piece.length / 400);
        const digest = await digestOf(await client.open({ target: "/big.bin" }), pause);
        assert.equal(digest, sha256(BIG.subarray(0, 12_000_000)));
        await sleep(1800);
        assert.equal((await client.request()).status, 200);
      }),
    );
  }));
});

Deno.test("--timeout-disable keeps a half-sent head past the usual 30 seconds", async () => {
  const binds = ["--bind", "--bind-2", "--bind-tls-2"].flatMap((name) => [name, "127.0.0.1:0"]);
  const flags = ["--dummy", ...binds, ...TLS_FLAGS];
  await using usual = await startServer(flags);
  await using patient = await startServer([...flags, "--timeout-disable"]);
  const stall = (server) =>
    Promise.all(
      routesOf(server).filter(isHttp1).map(async (route) => {
        const client = await connectTo(server, route);
        await client.send(headOf().slice(0, -2));
        return client;
      }),
    );
  const kept = await stall(patient);
  await sleep(1500);
  const start = performance.now();
  for (using client of await stall(usual)) assert.equal(await client.rest(), "");
  assert(performance.now() - start > 29_000);
  for (using waiting of kept) {
    await waiting.send("\r\n");
    assert.equal((await waiting.response()).status, 200);
  }
});
