// Tries any build of the program from end to end: deno run -A tests/smoke.ts PROGRAM [ARGUMENT...]

import assert from "node:assert/strict";
import { writeTiles } from "./archiver/tile_sets.ts";
import { bucket, startOrigin } from "./remote/support.ts";
import { get, routesOf, textOf, TLS_FLAGS } from "./support/clients.ts";
import { eventually, fixture, run, scratch } from "./support/programs.ts";
import { ALL_ENDPOINTS, startServer } from "./support/server.ts";
import { noise, prose } from "./support/sites.ts";

/** Runs in an empty folder. `options` are those of `Deno.Command`. */
export async function smokeTest(program, options = {}) {
  using folder = scratch();
  options = { ...options, cwd: folder.path };
  Deno.mkdirSync(`${folder.path}/site`);
  const archive = async (compressor) => {
    Deno.writeTextFileSync(`${folder.path}/site/index.html`, prose(5000, compressor));
    const flags = ["--sources", "site", "--archive", "site.cdb", "--compress", compressor];
    const { code, stderr } = await run([
      ...program,
      "archiver",
      ...flags,
      "--compress-cache",
      "cache",
    ], options);
    assert.equal(code, 0, stderr);
  };
  const codings = { identity: null, gzip: "gzip", zopfli: "gzip", brotli: "br", zstd: "zstd" };

  await archive("identity");
  for (const workers of [["--threads", "2"], ["--processes", "2", "--archive-mmap"]]) {
    const flags = ["--archive", "site.cdb", ...ALL_ENDPOINTS, ...TLS_FLAGS, ...workers];
    await using server = await startServer(flags, { program, ...options });
    let reloads = 0;
    for (const [compressor, coding] of Object.entries(codings)) {
      await archive(compressor);
      server.signal("SIGHUP");
      await server.waitForLog("Reloaded", ++reloads);
      for (const route of routesOf(server)) {
        assert.equal(textOf(await get(server, "/", route)), prose(5000, compressor));
        const { headers } = await get(server, { headers: { "accept-encoding": "*" } }, route);
        assert.equal(headers.get("content-encoding"), coding);
      }
    }
    assert.match(textOf(await get(server, "/__/kawipiko/manual.txt")), /--archive-mmap/);
    assert.match(textOf(await get(server, "/__/kawipiko/sbom.txt")), /^deno +\d[^]*^mime-db +\d/m);
    assert.equal(await server.stop(), 0);
  }
  const confined = Deno.build.os === "linux" ? ["--seccomp-enable", "--limit-memory", "256"] : [];
  const flags = ["--archive", "site.cdb", "--bind", "127.0.0.1:0", "--bind-tls", "127.0.0.1:0"];
  await using selfSigned = await startServer([...flags, ...confined], { program, ...options });
  assert.equal((await get(selfSigned, "/")).status, 200);
  await tryLateModules(program, options);
}

/** Features whose code is loaded only when they are used, and so could be missing from a build. */
async function tryLateModules(program, options) {
  const at = (name) => `${options.cwd}/${name}`;
  const succeed = async (...args) => {
    const { code, stdout, stderr } = await run([...program, ...args], options);
    assert.equal(code, 0, stderr);
    return stdout + stderr;
  };
  Deno.mkdirSync(at("site/assets"));
  Deno.writeTextFileSync(at("netlify.toml"), '[[redirects]]\nfrom = "/old"\nto = "/"\n');
  const flags = ["--sources", "site", "--archive", "site.cdb", "--preset", "web"];
  flags.push("--rules", "netlify.toml", "--immutable", "auto", "--previous", "site.cdb");
  const script = noise(20_000).toHex();
  Deno.writeTextFileSync(at("site/assets/app-Bx7kQ2mZ.js"), script);
  await succeed("archiver", ...flags);
  Deno.removeSync(at("site/assets/app-Bx7kQ2mZ.js"));
  Deno.writeTextFileSync(at("site/assets/app-D9fLp3Wa.js"), `${script};`);
  assert.match(await succeed("archiver", ...flags), /1 delta/);
  writeTiles(at("map.mbtiles"), [[0, 0, 0, noise(10)], [1, 0, 0, noise(10)]]);
  for (
    const sources of [fixture("packed/site.zip"), fixture("packed/site.tar.zst"), "map.mbtiles"]
  ) {
    const log = await succeed("archiver", "--sources", sources, "--archive", "packed.cdb");
    assert.match(log, sources === "map.mbtiles" ? /Archived 3 files/ : /Archived 1 file \(350 B/);
  }

  // The origin is also a CA that refuses, which takes the ACME client as far as its first request.
  const archive = bucket(Deno.readFileSync(at("site.cdb")));
  using origin = startOrigin((request) =>
    request.url.endsWith(".cdb") ? archive(request) : new Response(null, { status: 503 })
  );
  await using server = await startServer([
    ...["--archive", origin.url, "--state-dir", "state", "--bind", "127.0.0.1:0"],
    ...["--bind-tls", "127.0.0.1:0", "--domain", "example.org"],
    ...["--acme-directory", `http://${origin.host}/directory`],
  ], { program, ...options });
  await eventually("the CA is asked", () => origin.statuses.includes(503));
  assert.match(await succeed("inspect", "site.cdb", "--get", "/old"), /^301/);
  assert.match(server.log, /Downloaded release/);
}

if (import.meta.main) {
  const [program, ...args] = Deno.args;
  await smokeTest([program.includes("/") ? Deno.realPathSync(program) : program, ...args]);
  console.log("The smoke test passed");
}
