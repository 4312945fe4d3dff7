// The process that builds an upload: its limits, and what it may touch.

import assert from "node:assert/strict";
import { childrenOf } from "../../bench/processes.ts";
import { selfCommand } from "../../lib/program/launch.ts";
import { runBuild } from "../../lib/server/publishing/build/runner.ts";
import { BUILD_LIMITS } from "../../lib/server/publishing/limits.ts";
import { PACKERS, workshop } from "../archiver/packing.ts";
import { eventually, run, scratch, testWith } from "../support/programs.ts";
import { readProc } from "../support/server.ts";
import { prose } from "../support/sites.ts";
import { bundleOf, publishingRig } from "./support.ts";

const LARGE = bundleOf({ "a.txt": prose(20 << 20) });

async function build(upload, limits) {
  using folder = scratch({ upload });
  const order = { releases: [], limits: { ...BUILD_LIMITS, bytes: 1 << 30, ...limits } };
  return await runBuild(folder.path, order, new AbortController().signal);
}

testWith(PACKERS, "a build is ended when it passes its time, its memory or its files", async () => {
  await assert.rejects(build(LARGE, { seconds: 0.05 }), {
    status: 413,
    message: /more than 0.05 s/,
  });
  await assert.rejects(build(LARGE, { memoryMib: 32 }), {
    status: 413,
    message: /32 MiB of memory/,
  });
  using shop = workshop();
  await shop.python(`zip_of("three.zip", *[(name, name) for name in "abc"])`);
  const zip = Deno.readFileSync(`${shop.path}/three.zip`);
  await assert.rejects(build(zip, { files: 2 }), { status: 413, message: /limit of 2 files/ });
  assert.deepEqual(await build(zip, { files: 3 }), { warnings: [], proxiedHosts: [] });
  await assert.rejects(build(bundleOf({ "a/b/c/d": "x" }), { files: 3 }), { status: 413 });
});

Deno.test("a process with narrow access reads only what it is given", async () => {
  using folder = scratch({ "own/a.txt": "own", "other/a.txt": "other" });
  const own = `${folder.path}/own`;
  const archive = (sources) => {
    const args = ["archiver", "--sources", sources, "--archive", `${own}/site.cdb`];
    const command = selfCommand(args, [], { read: [own], write: [own] });
    return run([command.path, ...command.args], { env: command.env });
  };
  assert.match((await archive(own)).stderr, /^Archived 1 file/);
  assert.match((await archive(`${folder.path}/other`)).stderr, /Requires read access/);
});

Deno.test("a build gets narrow access and no secrets, and its death or the server's loses nothing", async () => {
  await using rig = await publishingRig().start([], { env: { AWS_SECRET_ACCESS_KEY: "hush" } });
  await rig.put("a.test", "good");
  const builder = () =>
    eventually(
      "a build runs",
      () =>
        childrenOf(rig.server.publisher()).find((pid) =>
          readProc(pid, "cmdline").includes("internal-build")
        ),
    );
  const first = rig.call("PUT", "a.test", LARGE);
  const pid = await builder();
  const flags = readProc(pid, "cmdline").split("\0").filter((word) => /^-(A|-allow)/.test(word));
  assert.deepEqual(flags.map((flag) => flag.split("=")[0]), [
    "--allow-read",
    "--allow-write",
    "--allow-env",
  ]);
  assert.doesNotMatch(readProc(pid, "environ"), /hush/);
  Deno.kill(pid, "SIGKILL");
  assert.deepEqual([(await first).status, await rig.page("a.test"), rig.litter()], [
    500,
    "good",
    [],
  ]);

  const second = assert.rejects(rig.call("PUT", "a.test", LARGE));
  const orphan = await builder();
  rig.server.signal("SIGKILL");
  await second;
  await eventually("the build has ended", () => readProc(orphan, "cmdline") === "");
  await rig.start();
  assert.deepEqual([await rig.page("a.test"), rig.litter()], ["good", []]);
});

Deno.test("the folder of sites may be reached by a link, and have any name", async () => {
  await using rig = publishingRig({ "Sítes, all/.keep": "" });
  Deno.symlinkSync("Sítes, all", rig.sites = `${rig.path}/link`);
  await rig.start();
  await rig.put("a.test", { "index.html": "first", "assets/index-B7x9Kq2m.js": "script" });
  const second = bundleOf(
    { "moved.html": "first", "index.html": "second" },
    ({ files }) => files[0].sent = false,
  );
  assert.deepEqual((await rig.call("PUT", "a.test", second)).warnings, []);
  assert.equal(await rig.page("a.test", "/moved"), "first");
});
