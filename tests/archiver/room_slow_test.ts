// Building and downloading onto a disk that is too small.

import assert from "node:assert/strict";
import { statfsSync } from "node:fs";
import { buildArchive } from "../../lib/archiver/build.ts";
import { RoomCheck } from "../../lib/archiver/output/room.ts";
import { encodeHeader } from "../../lib/cdb/header.ts";
import { bucket, release, startOrigin } from "../remote/support.ts";
import { LOOP_DISK_NEEDS, loopDisk } from "../support/loop_disk.ts";
import { eventually, run, scratch, testWith } from "../support/programs.ts";
import { startServer } from "../support/server.ts";
import { namesIn, noise } from "./support.ts";

const MIB = 1 << 20;

testWith(
  [...LOOP_DISK_NEEDS, "zip"],
  "only a site that is sure not to fit is refused",
  async () => {
    await using disk = await loopDisk(24 * MIB);
    const archive = `${disk.path}/site.cdb`;
    const build = async (files, options) => {
      using sources = scratch(files);
      return await buildArchive({ sources: sources.path, archive, jobs: 1, ...options });
    };
    const zeroes = { a: new Uint8Array(15 * MIB), b: new Uint8Array(16 * MIB) };
    const reason = /it needs at least 31.0 MiB, and its disk has [\d.]+ MiB free$/;
    await assert.rejects(build(zeroes), reason);
    await assert.rejects(build(zeroes, { compress: "gzip,none" }), reason);
    assert.equal((await build(zeroes, { compress: "gzip" })).files, 2);
    assert.equal((await build(zeroes, { exclude: ["b"] })).files, 1);
    Deno.removeSync(archive);
    assert.equal((await build({ a: zeroes.a, b: zeroes.a, c: zeroes.a })).files, 3);
    Deno.removeSync(archive);

    // Large files that lie behind thousands of small ones are met once the work is worth a look.
    const small = Array.from({ length: 2010 }, (_, i) => [`a/${i}`, ""]);
    const late = {
      ...Object.fromEntries(small),
      "0": noise(5 * MIB),
      "z/a": new Uint8Array(26 * MIB),
    };
    await assert.rejects(build(late), reason);

    using folder = scratch(zeroes);
    await run(["zip", "site.zip", "a", "b"], { cwd: folder.path });
    await assert.rejects(
      buildArchive({ sources: `${folder.path}/site.zip`, archive }),
      /site.zip": it unpacks to 31.0 MiB, and the archive's disk has [\d.]+ MiB free$/,
    );
    assert.deepEqual(namesIn(disk.path), ["lost+found"]);
  },
);

Deno.test("where the disk's room is unknown, the format's limit still holds", async () => {
  using folder = scratch();
  const check = (...sizes) =>
    new RoomCheck(sizes.values(), `${folder.path}/none`, false).advance(0);
  await check(2 ** 43, 2 ** 43, 2 ** 43);
  await assert.rejects(check(2 ** 43, 2 ** 43 + 1), /it would pass 16 TiB/);
});

testWith(LOOP_DISK_NEEDS, "a download that cannot fit ends before the disk is full", async () => {
  await using disk = await loopDisk(96 * MIB);
  using origin = startOrigin(bucket(await release("first")));
  await using server = await startServer(["--archive", origin.url, "--state-dir", disk.path]);
  const free = () => statfsSync(disk.path).bavail * statfsSync(disk.path).bsize;
  const header = (size) => encodeHeader(true, size, Array(256).fill(0));

  origin.answer = () => new Response(header(2 ** 43));
  server.signal("SIGHUP");
  await server.waitForLog(/it has 8.0 TiB, and the disk of the state folder .* has room for \d/);

  // This one would fit, but another program takes the room meanwhile.
  const before = free();
  async function* pieces() {
    yield header(60 * MIB);
    yield new Uint8Array(2 * MIB);
    await eventually("the download has begun", () => free() < before - MIB);
    Deno.writeFileSync(`${disk.path}/other`, new Uint8Array(45 * MIB));
    for (let i = 0; i < 57; i++) yield new Uint8Array(MIB);
  }
  origin.answer = () => new Response(ReadableStream.from(pieces()));
  server.signal("SIGHUP");
  await server.waitForLog(
    /it has 60.0 MiB, and the disk .* has room for .*last good archive stays/,
  );
  assert.equal(await (await fetch(server.url)).text(), "first");
});
