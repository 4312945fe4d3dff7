// Tries any build of the program from end to end: deno run -A tests/smoke.ts PROGRAM [ARGUMENT...]

import assert from "node:assert/strict";
import { get, routesOf, textOf, TLS_FLAGS } from "./support/clients.ts";
import { run, scratch } from "./support/programs.ts";
import { ALL_ENDPOINTS, startServer } from "./support/server.ts";
import { prose } from "./support/sites.ts";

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
}

if (import.meta.main) {
  const [program, ...args] = Deno.args;
  await smokeTest([program.includes("/") ? Deno.realPathSync(program) : program, ...args]);
  console.log("The smoke test passed");
}
