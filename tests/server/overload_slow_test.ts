// Clients that behave badly. Meanwhile a good one is served, and afterwards all is given back.

import assert from "node:assert/strict";
import { connectRaw, connectTo, get, headOf, routesOf, textOf } from "../support/clients.ts";
import { eventually, sleep } from "../support/programs.ts";
import { usageOf } from "../support/server.ts";
import { archiveOf, digestOf, noise, prose, sha256 } from "../support/sites.ts";
import { startOn, startOnDeno } from "../support/stacks.ts";

const FILES = { "index.html": "home", "medium.bin": noise(20_000), "big.bin": noise(8_000_000) };
const SETUPS = {
  "io_uring": (args) => startOn("io_uring", [...args, "--archive-mmap"]),
  "epoll": (args) => startOn("epoll", args),
  "portable": (args) => startOn("portable", args),
  "Deno": (args) => startOnDeno([...args, "--archive-mmap"]),
};
const isHttp1 = ([, protocol]) => protocol === "h1";
const times = (length, act) => Promise.all(Array.from({ length }, (_, i) => act(i)));

/** Runs `misbehave` on each route. It gives the clients that it leaves open. */
function overloadTest(name, { routes = isHttp1, allowedMib, files = FILES, options }, misbehave) {
  Deno.test(name, async (t) => {
    using site = await archiveOf(files, options);
    for (const [setup, start] of Object.entries(SETUPS)) {
      await using server = await start(["--archive", site.archive, "--timeout-write", "5s"]);
      for (const route of routesOf(server).filter(routes)) {
        await t.step(`${setup} ${route.join(" ")}`, async () => {
          const before = usageOf(server);
          const clients = await misbehave(server, route) ?? [];
          assert.equal(textOf(await get(server, "/", route)), "home");
          const rise = usageOf(server).memory - before.memory;
          for (const client of clients) client.close();
          assert(rise < allowedMib, `${rise} MiB`);
          await eventually(
            "the sockets are closed",
            () => usageOf(server).sockets <= before.sockets,
          );
        });
      }
      assert(
        server.log.split("\n").length < 20 && !/failed|starting another/.test(server.log),
        server.log,
      );
    }
  });
}

overloadTest("10,000 idle connections", { allowedMib: 200 }, async (server, [name]) => {
  const clients = [];
  while (clients.length < 10_000) {
    clients.push(...await times(200, () => connectRaw(server.ports[name])));
  }
  await eventually("they are accepted", () => usageOf(server).sockets > 10_000);
  return clients;
});

overloadTest(
  "heads sent a byte at a time",
  { allowedMib: 60 },
  (server, route) =>
    times(100, async () => {
      const client = await connectTo(server, route);
      for (const byte of headOf({ headers: { cookie: "x".repeat(100) } })) await client.send(byte);
      assert.equal(textOf(await client.response()), "home");
      return client;
    }),
);

overloadTest("clients that pipeline and never read", { allowedMib: 60 }, async (server, route) => {
  const clients = await times(20, () => connectTo(server, route));
  const flood = headOf({ target: "/medium.bin" }).repeat(100_000);
  for (const client of clients) client.send(flood).catch(() => {});
  await sleep(1500);
  const { cpuSeconds } = usageOf(server);
  await sleep(1000);
  assert(usageOf(server).cpuSeconds - cpuSeconds < 0.5, "it spins");
  return clients;
});

overloadTest(
  "resets in mid-answer, while descriptors are reused",
  { allowedMib: 150 },
  async (server, route) => {
    const hash = sha256(FILES["medium.bin"]);
    await times(8, async () => {
      for (let i = 0; i < 25; i++) {
        const quitter = await connectTo(server, route);
        await quitter.open({ target: "/big.bin" });
        quitter.close();
        assert.equal(sha256((await get(server, "/medium.bin", route)).body), hash);
      }
    });
  },
);

overloadTest("streams opened and cancelled in a loop", {
  routes: (route) => !isHttp1(route),
  allowedMib: 200,
}, async (server, route) => {
  await times(4, async () => {
    let client = await connectTo(server, route);
    for (let i = 0; i < 250; i++) {
      // The server may end a connection that does this.
      await client.open({ target: "/big.bin" }).then(({ cancel }) => cancel(), async () => {
        client.close();
        client = await connectTo(server, route);
      });
    }
    client.close();
  });
});

overloadTest("hundreds of streams that are never read", {
  routes: (route) => !isHttp1(route),
  allowedMib: 120,
}, async (server, route) => {
  const clients = await times(8, () => connectTo(server, route));
  for (const client of clients) {
    times(100, () => client.open({ target: "/big.bin" })).catch(() => {});
  }
  await sleep(1500);
  using patient = await connectTo(server, route);
  const bodies = await times(10, () => patient.request({ target: "/big.bin" }));
  for (const { body } of bodies) assert.equal(sha256(body), sha256(FILES["big.bin"]));
  return clients;
});

overloadTest("a flood of bad requests", { allowedMib: 60 }, async (server, route) => {
  await times(10, async () => {
    for (let i = 0; i < 50; i++) {
      using client = await connectRaw(server.ports[route[0]]);
      await client.send(["\0\xff\r\n\r\n\r\n", "GET /%zz HTTP/1.0\r\n\r\n"][i % 2]);
      await client.rest();
    }
  });
});

const PAGES = Array.from({ length: 60 }, (_, i) => prose(i % 10 ? 700_000 : 3_000_000, `page${i}`));
overloadTest("many requests that each need decoding", {
  routes: () => true,
  allowedMib: 250,
  files: {
    "index.html": "home",
    ...Object.fromEntries(PAGES.map((page, i) => [`${i}.txt`, page])),
  },
  options: { compress: "brotli", compressLevel: 2, includeEtag: true },
}, async (server, route) => {
  await times(120, async (i) => {
    const { headers, body } = await get(server, `/${i % 60}.txt`, route);
    assert.equal(headers.get("etag"), `"${sha256(body)}"`);
  });
});

Deno.test("with its descriptors used up, the server neither spins nor floods the log, and recovers", async () => {
  using site = await archiveOf(FILES);
  const flags = ["--limit-descriptors", "128", "--trusted-proxy", "127.0.0.1"];
  for (const start of Object.values(SETUPS)) {
    await using server = await start(["--archive", site.archive, ...flags]);
    // Only answers under way are safe from being closed, and only those of a proxy.
    using early = await connectTo(server, routesOf(server)[0]);
    const download = await early.open({ target: "/big.bin" });
    const ports = routesOf(server).filter(isHttp1).map(([name]) => server.ports[name]);
    const clients = await times(400, async (i) => {
      const client = await connectRaw(ports[i % ports.length]);
      if (i % ports.length === 0) await client.send(headOf({ target: "/big.bin" })).catch(() => {});
      return client;
    });
    await server.waitForLog("Cannot accept connections: .*oo many open files");
    // The downloads fill their sockets first.
    await sleep(1500);
    const { cpuSeconds } = usageOf(server);
    await sleep(1500);
    assert(usageOf(server).cpuSeconds - cpuSeconds < 0.5, "it spins");
    assert.equal(await digestOf(download), sha256(FILES["big.bin"]));
    for (const client of clients) client.close();
    for (const route of routesOf(server)) {
      assert.equal(textOf(await get(server, "/", route)), "home");
    }
    assert(server.log.split("\n").length < 15, server.log);
  }
});
