// Large bodies, and a large archive.

import assert from "node:assert/strict";
import { connectTo, get, routesOf, textOf, TLS_FLAGS } from "../support/clients.ts";
import { scratch, sleep } from "../support/programs.ts";
import { ALL_ENDPOINTS, startServer, usageOf } from "../support/server.ts";
import { archiveOf } from "../support/sites.ts";
import { writeSparseArchive } from "../support/sparse.ts";

const MAPPED = ["--archive-mmap"];
const INDEXED = [...MAPPED, "--index-all", "--native-disable"];

for (
  const [title, size, modes] of [
    ["3 GiB", 3_300_000_000, [[], MAPPED, INDEXED, ["--archive-inmem"]]],
    ["1 TiB", 2 ** 40 + 100_000, [[], MAPPED, INDEXED, ["--index-all"], ["--native-disable"]]],
  ]
) {
  Deno.test(`an archive of over ${title} is served in each mode`, async () => {
    using folder = scratch();
    const archive = `${folder.path}/huge.cdb`;
    await writeSparseArchive(archive, { "/hole": size, "/": "behind the hole" });
    const tcp = ["--bind", "127.0.0.1:0", "--bind-tls", "127.0.0.1:0"];
    for (const flags of [...modes.map((mode) => [...ALL_ENDPOINTS, ...mode]), tcp]) {
      await using server = await startServer(["--archive", archive, ...TLS_FLAGS, ...flags]);
      for (const route of routesOf(server)) {
        const root = await get(server, "/", route);
        assert.deepEqual([textOf(root), root.headers.get("etag")], ["behind the hole", '"/"']);
        const head = await get(server, { method: "HEAD", target: "/hole" }, route);
        assert.equal(head.headers.get("content-length"), String(size));
        const headers = { range: "bytes=-300000" };
        const tail = await get(server, { target: "/hole", headers }, route);
        const range = `bytes ${size - 300_000}-${size - 1}/${size}`;
        assert.equal(tail.headers.get("content-range"), range);
        assert.equal(textOf(tail), `${"\0".repeat(299_997)}end`);
      }
    }
  });
}

/** Has 50 clients read slowly, and gives the most by which the server's own memory rose. */
async function slowDownloads(server, route, target) {
  const before = usageOf(server).memory;
  const clients = [];
  while (clients.length < 50) clients.push(await connectTo(server, route));
  const downloads = await Promise.all(clients.map((client) => client.open({ target })));
  let rise = 0;
  for (let round = 0; round < 25; round++) {
    await Promise.all([sleep(100), ...downloads.map(({ read }) => read())]);
    assert.equal((await get(server, "/", route)).status, 200);
    rise = Math.max(rise, usageOf(server).memory - before);
  }
  for (const client of clients) client.close();
  return rise;
}

for (const mode of [[], ["--archive-mmap", "--native-disable"]]) {
  Deno.test(`50 slow downloads of 200 MB cost under 100 MiB ${mode.join(" ")}`, async (t) => {
    using folder = scratch();
    await writeSparseArchive(`${folder.path}/large.cdb`, { "/hole": 200_000_000, "/": "a page" });
    for (
      const route of routesOf({
        ports: Object.fromEntries(ALL_ENDPOINTS.map((flag) => [flag.slice(2), 1])),
      })
    ) {
      await t.step(route.join(" "), async () => {
        const bind = [
          `--${route[0]}`,
          "127.0.0.1:0",
          .../tls|quic/.test(route[0]) ? TLS_FLAGS : [],
        ];
        await using server = await startServer([
          "--archive",
          `${folder.path}/large.cdb`,
          ...bind,
          ...mode,
        ]);
        const rise = await slowDownloads(server, route, "/hole");
        assert(rise < 100, `${rise} MiB`);
      });
    }
  });
}

Deno.test("so do 50 that must each be decoded", async () => {
  using site = await archiveOf({
    "index.html": "x".repeat(999),
    "a.txt": new Uint8Array(200_000_000),
  }, { compress: "gzip" });
  await using server = await startServer(["--archive", site.archive]);
  const rise = await slowDownloads(server, ["bind", "h1"], "/a.txt");
  assert(rise < 100, `${rise} MiB`);
});
