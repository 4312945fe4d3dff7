// The bounds on what an upload may hold: real sites fit, and others are refused by the bound's name.

import assert from "node:assert/strict";
import zlib from "node:zlib";
import { repeated } from "../../bench/uploads.ts";
import { PACKERS, workshop } from "../archiver/packing.ts";
import { get } from "../support/clients.ts";
import { testWith } from "../support/programs.ts";
import { archiveOf } from "../support/sites.ts";
import { assertRefused, bundleOf, publishingRig } from "./support.ts";

async function archiveBytesOf(files) {
  using site = await archiveOf(files);
  return Deno.readFileSync(site.archive);
}

Deno.test("100,000 redirects and 10,000 header blocks work, built here or uploaded", async () => {
  await using rig = await publishingRig().start(["--limit-memory", "128"]);
  const shapes = [
    (i) => `/*.type${i}`,
    (i) => `/page${i}-*`,
    (i) => `/:lang/part${i}/*`,
    (i) => `/exact/${i}`,
  ];
  const site = {
    ...Object.fromEntries(Array.from({ length: 2000 }, (_, i) => [`file.type${4 * i}`, "a"])),
    _redirects: repeated(100_000, (i) => `/old/${i % 300}/article-${i} /new/${i} 301`),
    _headers: repeated(10_000, (i) => `${shapes[i % 4](i)}\n  X-Block: ${i}`),
  };
  assert.deepEqual((await rig.put("built.test", site)).warnings, []);
  assert.equal((await rig.call("PUT", "whole.test", await archiveBytesOf(site))).status, 201);
  const wanted = {
    "/file.type400": [200, "400"],
    "/none.type9996": [404, "9996"],
    "/page77-x": [404, "77"],
    "/de/part9998/x": [404, "9998"],
    "/exact/3": [404, "3"],
    "/old/99/article-99999": [301, null],
    "/none": [404, null],
  };
  for (const host of ["built.test", "whole.test"]) {
    for (const [target, answer] of Object.entries(wanted)) {
      const { status, headers } = await get(rig.server, { host, target });
      assert.deepEqual([status, headers.get("x-block") ?? null], answer, target);
    }
  }
});

Deno.test("rules past a bound are refused, in files and in archives", async () => {
  await using rig = await publishingRig().start();
  const logins = (count, user) => repeated(count, (i) => `${user}:${i}`).replaceAll("\n", " ");
  const both = [
    [{ _headers: `/${"*a".repeat(2000)}\n X-A: 1` }, /limit of 16 wildcards in one path/],
    [{ _headers: repeated(20_001, (i) => `/${i}/*\n X-A: 1`) }, /limit of 20,000 header blocks/],
    [
      { _headers: repeated(9000, (i) => `/*.x${i}\n X-A: ${"a".repeat(999)}`) },
      /8.0 MiB of header blocks for one folder/,
    ],
    [{ _redirects: repeated(200_001, (i) => `/${i}/:a /`) }, /limit of 200,000 redirects/],
  ];
  const built = [
    [{ _headers: "#".repeat(37_000_000) }, /"_headers": .* limit of 16.0 MiB of rule files/],
    [{ _headers: repeated(1001, () => "/*\n X-A: 1") }, /1,000 header blocks for one path/],
    [{ _headers: `/*\n Basic-Auth: ${logins(120, "a")}` }, /line 1: .* limit of 100 logins/],
    [{ _headers: repeated(2, (i) => `/${i}\n Basic-Auth: ${logins(60, i)}`) }, /100 logins/],
  ];
  for (const [files, reason] of [...both, ...built]) {
    assertRefused(await rig.call("PUT", "a.test", bundleOf({ a: "a", ...files })), 413, reason);
  }
  for (const [files, reason] of both) {
    assertRefused(
      await rig.call("PUT", "a.test", await archiveBytesOf({ a: "a", ...files })),
      413,
      reason,
    );
  }
  assert.deepEqual([await rig.page("a.test"), rig.litter()], [404, []]);
});

testWith(PACKERS, "files are counted before the work, and as what they decode to", async () => {
  await using rig = await publishingRig().start(["--limit-upload", "8"]);
  using shop = workshop();
  await shop.python(`
    import gzip
    with gzip.open("many.tgz", "wb", 1) as out:
        for i in range(210000): out.write(tarfile.TarInfo(str(i)).tobuf())
        out.write(bytes(1024))`);
  const many = Deno.readFileSync(`${shop.path}/many.tgz`);
  assertRefused(await rig.call("PUT", "a.test", many), 413, /limit of 100,000 files/);
  const bomb = { "a.svgz": zlib.gzipSync(Buffer.alloc(300 << 20, " ")) };
  for (const upload of [bundleOf(bomb), await archiveBytesOf(bomb)]) {
    assertRefused(
      await rig.call("PUT", "a.test", upload),
      413,
      /decodes to more than this server's limit of 8.0 MiB/,
    );
  }

  // Its folders would take more than its cap of the disk, were they made there.
  const folders = Object.fromEntries(Array.from({ length: 20_000 }, (_, i) => [`${i}/a`, "a"]));
  await rig.put("a.test", folders);
  assert.equal(await rig.page("a.test", "/19999/a"), "a");
  await shop.python(`zip_of("folders.zip", *[(f"{i}/a", "") for i in range(50001)])`);
  const { stderr } = await rig.deploy("a.test", [`${shop.path}/folders.zip`]);
  assert.match(stderr, /^kawipiko: .*limit of 100,000 files and folders/);
});
