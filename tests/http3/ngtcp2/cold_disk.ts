// HTTP/3 from an archive that is not in memory, on a disk that is slow or broken.

import assert from "node:assert/strict";
import { connectTo, readAll, textOf, TLS_FLAGS } from "../../support/clients.ts";
import { loopDisk } from "../../support/loop_disk.ts";
import { eventually } from "../../support/programs.ts";
import { startServer } from "../../support/server.ts";
import { archiveOf, digestOf, noise, sha256 } from "../../support/sites.ts";

const FILES = {
  "a.html": "the cached page",
  // A mapping reads this far around the header, and around the tables.
  "b.bin": noise(9 << 20, 1),
  "c.bin": noise(6 << 20, 2),
  "d.png": noise(20_000, 3),
  "e.bin": noise(6 << 20, 4),
  "f.bin": noise(9 << 20, 5),
  "f2.bin": noise(1 << 20, 8),
  "g.png": noise(20_000, 7),
  "z.bin": noise(9 << 20, 6),
};

for (const flags of [[], ["--archive-mmap"]]) {
  Deno.test(`a request whose bytes are on the disk steps aside ${flags}`, async () => {
    using site = await archiveOf(FILES);
    await using disk = await loopDisk(128 << 20);
    const archive = `${disk.path}/site.cdb`;
    Deno.copyFileSync(site.archive, archive);
    await disk.evict(archive);
    await using server = await startServer(
      ["--archive", archive, "--bind-quic", "127.0.0.1:0", ...TLS_FLAGS, ...flags],
    );
    using client = await connectTo(server, ["bind-quic", "h3"]);
    const assertServesPage = async () =>
      assert.equal(textOf(await client.request({ target: "/a.html" })), FILES["a.html"]);
    const assertServes = async (name) =>
      assert.equal(await digestOf(await client.open({ target: `/${name}` })), sha256(FILES[name]));
    await assertServesPage();
    {
      using slow = disk.slowDown([server.pid, ...server.workers()]);
      let ended = 0;
      const cold = ["c.bin", "d.png"].map((name) => assertServes(name).finally(() => ended++));
      for (let i = 0; i < 20; i++) await assertServesPage();
      assert.equal(ended, 0);
      slow.end();
      await Promise.all(cold);
    }
    await client.request({ target: "/e.bin", headers: { range: "bytes=0-99" } });
    {
      await using _broken = await disk.breakDown();
      assert.equal((await client.request({ target: "/g.png" })).status, 500);
      await assert.rejects(client.open({ target: "/e.bin" }).then(readAll));
      await assertServesPage();
    }
    // With a wait for each page that had failed, this would take minutes.
    let isServed = false;
    const recovery = assertServes("e.bin").finally(() => isServed = true);
    await eventually("the body has come", () => isServed, 30_000);
    await recovery;
    assert.doesNotMatch(server.log, /fault|SIGBUS/);
  });
}
