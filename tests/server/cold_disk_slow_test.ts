// Archives that are not in memory, on a disk of their own that can be slowed down and broken.

import assert from "node:assert/strict";
import { diskBytesOf } from "../../bench/processes.ts";
import { Archive } from "../../lib/archive/reader.ts";
import { utf8 } from "../../lib/bytes.ts";
import { FileSource } from "../../lib/cdb/file_source.ts";
import { HASH_SEED, hashBytes } from "../../lib/cdb/format.ts";
import { openCachedReads, stopGuessing } from "../../lib/system/cached_reads.ts";
import { OpenFile } from "../../lib/system/files.ts";
import { connectTo, get, readAll, routesOf, textOf } from "../support/clients.ts";
import { LOOP_DISK_NEEDS, loopDisk } from "../support/loop_disk.ts";
import { testWith } from "../support/programs.ts";
import { archiveOf, noise, prose, sha256 } from "../support/sites.ts";
import { startOn } from "../support/stacks.ts";

const SIZES = [50, 3000, 20_000, 65_000, 70_000, 300_000];
const TILES = Array.from({ length: 240 }, (_, i) => `tiles/${i}.png`);
const FILES = {
  "a.html": utf8("the cached page"),
  // A mapping reads this far around the header, and around the tables.
  "b.bin": noise(9 << 20, 1000),
  "large.bin": noise(12 << 20, 1001),
  "text.txt": utf8(prose(2_000_000)),
  ...Object.fromEntries(TILES.map((name, i) => [name, noise(SIZES[i % SIZES.length], i + 1)])),
  "z.bin": noise(9 << 20, 1002),
};
const site = await archiveOf(FILES, { compress: "gzip", includeEtag: true });
addEventListener("unload", () => site[Symbol.dispose]());

const WAYS = ["io_uring", "epoll", "seccomp"].flatMap((stack) =>
  [[], ["--archive-mmap"]].map((flags) => ({ stack, flags }))
);

/** Runs `use` on a server of each kind, which has nothing in memory but the page and the tables. */
async function onEachWay(t, use) {
  await using disk = await loopDisk(128 << 20);
  const archive = `${disk.path}/site.cdb`;
  Deno.copyFileSync(site.archive, archive);
  for (const { stack, flags } of WAYS) {
    await t.step([stack, ...flags].join(" "), async () => {
      await disk.evict(archive);
      await using server = await startOn(stack, ["--archive", archive, ...flags]);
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

// Not through a server: a loop device is often so quick that no body is ever seen to be missing.
testWith(
  LOOP_DISK_NEEDS,
  "a record brings its body along, while bodies are being missed",
  async () => {
    await using disk = await loopDisk(128 << 20);
    const path = `${disk.path}/site.cdb`;
    Deno.copyFileSync(site.archive, path);
    openCachedReads();
    using file = new OpenFile(path);
    stopGuessing(file.descriptor);
    const archive = new Archive(new FileSource(file.descriptor, file.facts.size));
    const find = (name) => {
      const key = utf8(`f:/${name}`);
      assert(archive.findPath(key, key.length, hashBytes(HASH_SEED, key, 0, key.length)));
    };
    const bytesToFind = async () => {
      // The reader then has the page of the hash table, and no longer the record.
      for (const name of ["tiles/100.png", "a.html"]) find(name);
      await disk.evict(path);
      const before = diskBytesOf(Deno.pid);
      find("tiles/100.png");
      return diskBytesOf(Deno.pid) - before;
    };
    assert(await bytesToFind() <= 12 * 1024);
    for (let miss = 0; miss < 30; miss++) archive.source.fetchBody(0, 0);
    assert(await bytesToFind() >= 20 * 1024);
    for (let hit = 0; hit < 400; hit++) find("a.html");
    assert(await bytesToFind() <= 12 * 1024);
    archive.source.release();
  },
);

test("a cached page is served while others wait for a slow disk", async (server, disk) => {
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
