// Archives that are not in memory, on a disk of their own that can be slowed down and broken.

import assert from "node:assert/strict";
import { diskBytesOf } from "../../bench/processes.ts";
import { utf8 } from "../../lib/bytes.ts";
import { connectTo, get, readAll, routesOf, textOf } from "../support/clients.ts";
import { LOOP_DISK_NEEDS, loopDisk } from "../support/loop_disk.ts";
import { KAWIPIKO, testWith } from "../support/programs.ts";
import { archiveOf, digestOf, noise, prose, sha256 } from "../support/sites.ts";
import { startOn } from "../support/stacks.ts";

const SIZES = [50, 3000, 20_000, 65_000, 70_000, 300_000];
const TILES = Array.from({ length: 240 }, (_, i) => `tiles/${i}.png`);
const PHOTOS = Array.from({ length: 1200 }, (_, i) => `photos/${String(i).padStart(4, "0")}.jpg`);
/** No two are neighbours. */
const CRAWLED = Array.from({ length: 400 }, (_, i) => PHOTOS[i * 919 % 400 * 3]);
const FILES = {
  "a.html": utf8("the cached page"),
  // A mapping reads this far around the header, and around the tables.
  "b.bin": noise(9 << 20, 1000),
  "large.bin": noise(12 << 20, 1001),
  // It is stored only compressed, and still takes megabytes.
  "long.txt": utf8(noise(6_000_000, 999).toHex()),
  "text.txt": utf8(prose(2_000_000)),
  ...Object.fromEntries(TILES.map((name, i) => [name, noise(SIZES[i % SIZES.length], i + 1)])),
  ...Object.fromEntries(PHOTOS.map((name, i) => [name, noise(4000 + i * 7919 % 24_000, 2000 + i)])),
  "z.bin": noise(9 << 20, 1002),
};
const site = await archiveOf(FILES, { compress: "gzip", includeEtag: true });
addEventListener("unload", () => site[Symbol.dispose]());

const WAYS = ["io_uring", "old kernel", "epoll", "seccomp"].flatMap((stack) =>
  [[], ["--archive-mmap"]].map((flags) => ({ stack, flags }))
);

/** Told that its kernel is old, the server does not count on refused reads to start a fetch. */
const start = (stack, args) =>
  stack === "old kernel"
    ? startOn("io_uring", args, { program: ["setarch", "--uname-2.6", ...KAWIPIKO] })
    : startOn(stack, args);

/** Runs `use` on a server of each kind, which has nothing in memory but the page and the tables. */
async function onEachWay(t, use) {
  await using disk = await loopDisk(128 << 20);
  const archive = `${disk.path}/site.cdb`;
  Deno.copyFileSync(site.archive, archive);
  for (const { stack, flags } of WAYS) {
    await t.step([stack, ...flags].join(" "), async () => {
      await disk.evict(archive);
      await using server = await start(stack, ["--archive", archive, ...flags]);
      for (const route of routesOf(server)) await assertServes(server, "a.html", route);
      await use(server, disk);
    });
  }
}

async function assertServes(server, name, route) {
  const { status, body } = await get(server, `/${name}`, route);
  assert.deepEqual([status, sha256(body)], [200, sha256(FILES[name])], `${name} on ${route}`);
}

const test = (name, use) => testWith(LOOP_DISK_NEEDS, name, (t) => onEachWay(t, use));

test("cold files come whole, and little else is read", async (server) => {
  const before = diskBytesOf(server.pid);
  const routes = routesOf(server);
  const names = [...TILES.filter((_, i) => i % 5 === 0), "large.bin", "text.txt"];
  await Promise.all(names.map((name, i) => assertServes(server, name, routes[i % routes.length])));
  const wanted = names.reduce((sum, name) => sum + FILES[name].length, 0);
  const read = diskBytesOf(server.pid) - before;
  assert(read > wanted / 2 && read < 1.5 * wanted, `${read} bytes were read for ${wanted}`);

  using client = await connectTo(server, ["bind-tls", "h2"]);
  await Promise.all(
    TILES.slice(0, 100).map(async (name) => {
      const range = "bytes=10-49";
      const { body } = await client.request({ target: `/${name}`, headers: { range } });
      assert.deepEqual(body, FILES[name].slice(10, 50));
    }),
  );
  assert.doesNotMatch(server.log, /Cannot|Damaged|fault/);
});

/** Asks for many files at once, after which the server takes most records to be missing. */
async function crawl(server, names) {
  using client = await connectTo(server, ["bind-tls", "h2"]);
  for (let first = 0; first < names.length; first += 50) {
    await Promise.all(
      names.slice(first, first + 50).map(async (name, i) => {
        const method = i % 10 === 9 ? "HEAD" : "GET";
        const { status, headers, body } = await client.request({ method, target: `/${name}` });
        assert.deepEqual([status, Number(headers.get("content-length"))], [
          200,
          FILES[name].length,
        ]);
        assert.equal(sha256(body), sha256(method === "GET" ? FILES[name] : new Uint8Array(0)));
      }),
    );
  }
}

test("in a crawl, one read brings a record, its body and little else", async (server, disk) => {
  await crawl(server, CRAWLED.slice(0, 200));
  const [before, readsBefore] = [diskBytesOf(server.pid), disk.reads()];
  await crawl(server, CRAWLED.slice(200));
  const reads = disk.reads() - readsBefore;
  assert(reads >= 190 && reads <= 250, `${reads} reads for 200 requests`);
  const wanted = CRAWLED.slice(200).reduce((sum, name) => sum + FILES[name].length, 0);
  const read = diskBytesOf(server.pid) - before;
  assert(read > 0.9 * wanted && read < 1.5 * wanted, `${read} bytes were read for ${wanted}`);
  assert.doesNotMatch(server.log, /Cannot|Damaged|fault/);
});

test("a cached page is served while others wait for a slow disk", async (server, disk) => {
  await crawl(server, CRAWLED.slice(0, 50));
  using slow = disk.slowDown([server.pid, ...server.workers()]);
  const routes = routesOf(server);
  let ended = 0;
  const cold = routes.flatMap((route, i) =>
    [`tiles/${15 + 60 * i}.png`, `tiles/${41 + 60 * i}.png`, "large.bin"].map((name) =>
      assertServes(server, name, route).finally(() => ended++)
    )
  );
  // Even on the connection of a request that waits.
  using shared = await connectTo(server, ["bind-tls", "h2"]);
  cold.push(shared.request({ target: "/tiles/200.png" }).finally(() => ended++));
  using abandoned = await connectTo(server);
  await abandoned.send("GET /tiles/210.png HTTP/1.1\r\nHost: a\r\n\r\n");
  for (let i = 0; i < 10; i++) {
    assert.equal(textOf(await shared.request({ target: "/a.html" })), "the cached page");
    for (const route of routes) await assertServes(server, "a.html", route);
    if (i === 5) abandoned.socket.closeWrite();
  }
  assert.equal(ended, 0);
  slow.end();
  await Promise.all(cold);
  assert.doesNotMatch(server.log, /Cannot|Damaged|fault/);
});

test("a read error fails only the requests that need those bytes", async (server, disk) => {
  await crawl(server, CRAWLED.slice(0, 50));
  const range = { target: "/large.bin", headers: { range: "bytes=0-99" } };
  assert.equal((await get(server, range)).status, 206);
  using shared = await connectTo(server, ["bind-tls", "h2"]);
  {
    await using _broken = await disk.breakDown();
    for (const route of routesOf(server)) {
      assert.equal((await get(server, "/tiles/100.png", route)).status, 500);
      using client = await connectTo(server, route);
      const answer = await client.open({ target: "/large.bin" });
      const whole = await readAll(answer).catch(() => null);
      assert(answer.status === 200 && !(whole?.body.length >= FILES["large.bin"].length));
      await assertServes(server, "a.html", route);
    }
    assert.equal((await shared.request({ target: "/tiles/101.png" })).status, 500);
    await server.waitForLog(/Cannot read an archive/);
  }
  assert.equal((await shared.request({ target: "/tiles/100.png" })).status, 200);
  await assertServes(server, "large.bin");
  assert.doesNotMatch(server.log, /fault|SIGBUS/);
});

test(
  "a slow download is whole, if it is decoded or has several ranges, as its pages leave",
  async (server, disk) => {
    const evict = () => disk.evict(`${disk.path}/site.cdb`);
    for (const route of routesOf(server)) {
      using client = await connectTo(server, route);
      const download = await client.open({ target: "/long.txt" });
      let size = 0;
      const digest = await digestOf(download, async ({ length }) => {
        if ((size += length) % 2_000_000 < length) await evict();
      });
      assert.equal(digest, sha256(FILES["long.txt"]), `${route}`);
      await evict();
      const headers = { range: "bytes=1000000-4000000,7000000-11000000" };
      const { status, body } = await client.request({ target: "/large.bin", headers });
      assert.equal(status, 206);
      assert(Buffer.from(body).includes(FILES["large.bin"].subarray(7_000_000, 11_000_001)));
    }
    assert.doesNotMatch(server.log, /^error/m);
  },
);
