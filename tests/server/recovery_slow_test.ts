// Whatever happens to the archive or the workers, service returns and stays.

import assert from "node:assert/strict";
import fc from "fast-check";
import { connectTo, get, TLS_FLAGS } from "../support/clients.ts";
import { runs } from "../support/fuzz.ts";
import { eventually, KAWIPIKO, ROOT, run, scratch, sleep, testWith } from "../support/programs.ts";
import { answersDuring, servesSteadily, twoVersions, visit } from "../support/reloading.ts";
import { startServer } from "../support/server.ts";
import { deploy, digestOf } from "../support/sites.ts";

const BOTH = ["version 1", "version 2"];
/** Root may read any file, unless it gives that up. */
const BOUND_BY_MODES = Deno.uid() === 0
  ? ["setpriv", "--bounding-set=-dac_override,-dac_read_search", ...KAWIPIKO]
  : KAWIPIKO;

const touch = (path) => Deno.utimeSync(path, new Date(), new Date());
const overwrite = (source, path) => Deno.writeFileSync(path, Deno.readFileSync(source));

function mishaps(site, server) {
  const { live, archives } = site;
  return {
    rename: (n) => deploy(archives[n], live),
    overwrite: (n) => overwrite(archives[n], live),
    cut: (n) => Deno.truncateSync(live, 3000 * n),
    touch: () => touch(live),
    chmod: (n) => Deno.chmodSync(live, n * 0o644),
    delete: () => Deno.removeSync(live),
    sighup: () => server.signal("SIGHUP"),
    kill: (n) => server.workers().slice(0, n + 1).forEach((pid) => Deno.kill(pid, "SIGKILL")),
  };
}

const CONFIGURATIONS = [
  "",
  "--processes 2 --watch",
  "--seccomp-enable",
  "--archive-inmem --processes 2",
  "--archive-inmem --seccomp-enable --watch",
  "--archive-mmap --threads 2",
  "--archive-mmap --seccomp-enable --processes 2",
  "--archive-mmap --seccomp-enable --watch",
];

CONFIGURATIONS.forEach((flags, index) => {
  testWith(["setpriv"], `service returns and stays after a run of mishaps: ${flags}`, async () => {
    using site = await twoVersions(300_000);
    const args = ["--archive", site.live, "--debug", ...flags.split(" ").filter(Boolean)];
    await using server = await startServer(args, { program: BOUND_BY_MODES });
    const actions = mishaps(site, server);
    const step = fc.tuple(
      fc.constantFrom(...Object.keys(actions)),
      fc.nat(1),
      fc.constantFrom(0, 0, 30, 120, 250),
    );
    const { seed, numRuns } = runs(2);
    const rounds = fc.sample(
      fc.tuple(fc.array(step, { minLength: 8, maxLength: 12 }), fc.nat(1), fc.boolean()),
      { seed: seed + index, numRuns, unbiased: true },
    );
    for (const [steps, version, inPlace] of rounds) {
      server.log += `Next: ${steps.join(" ")}; then version ${version + 1}, in place: ${inPlace}\n`;
      await answersDuring(server, async () => {
        for (const [name, n, pause] of steps) {
          try {
            actions[name](n);
          } catch (error) {
            // The file is deleted or locked, or the worker is dead already.
            if (!/NotFound|PermissionDenied/.test(error.name)) throw error;
          }
          await sleep(pause);
        }
      });
      await Deno.chmod(site.live, 0o644).catch(() => {});
      actions[inPlace ? "overwrite" : "rename"](version);
      // Without --watch, nothing says that the server must leave an old version that is intact.
      await servesSteadily(server, flags.includes("--watch") ? BOTH[version] : BOTH);
    }
    await eventually("it comes to rest", async () => {
      const look = () => `${server.workers()} ${server.log.length}`;
      return look() === await sleep(700).then(look);
    });
    assert.equal(await server.stop(), 0);
  });
});

Deno.test("under seccomp, a touch and a SIGHUP each replace the worker once, and no request fails", async () => {
  using site = await twoVersions(10);
  const flags = ["--archive-mmap", "--seccomp-enable", "--debug", "--metrics-bind", "127.0.0.1:0"];
  await using server = await startServer(["--archive", site.live, ...flags]);
  const seen = await answersDuring(server, async () => {
    touch(site.live);
    await server.waitForLog("Reloaded");
    await servesSteadily(server, "version 1");
    deploy(site.archives[1], site.live);
    server.signal("SIGHUP");
    await servesSteadily(server, "version 2");
  });
  assert.deepEqual(seen, BOTH);
  // A look just after the touch cannot tell it from a write that goes on, and loads once more.
  assert(server.log.match(/is serving/g).length <= 4, server.log);
  await eventually("the old workers are gone", () => server.workers().length === 1);
});

Deno.test("under seccomp, HTTP/3 comes back after a reload, and TCP never goes", async () => {
  using site = await twoVersions(10);
  const binds = ["--bind", "127.0.0.1:0", "--bind-quic", "127.0.0.1:0", ...TLS_FLAGS];
  await using server = await startServer([
    "--archive",
    site.live,
    "--seccomp-enable",
    "--debug",
    ...binds,
  ]);
  const seen = await answersDuring(server, async () => {
    deploy(site.archives[1], site.live);
    server.signal("SIGHUP");
    await server.waitForLog("is serving", 3);
    await eventually("one worker is left", () => server.workers().length === 1);
  });
  assert.deepEqual(seen, BOTH);
  assert.equal(await visit(server, "/", ["bind-quic", "h3"]), "version 2");
});

Deno.test("a new worker serves the archive that was in service, whatever its path names now", async () => {
  using site = await twoVersions(10);
  await using server = await startServer(["--archive", site.live, "--archive-mmap"]);
  for (
    const change of [() => deploy(site.archives[1], site.live), () => Deno.removeSync(site.live)]
  ) {
    change();
    Deno.kill(server.workers()[0], "SIGKILL");
    await servesSteadily(server, "version 1", { quietMs: 300 });
  }
});

Deno.test("one site's broken archive leaves the other sites in service", async () => {
  using site = await twoVersions(10);
  const archives = ["--archive", site.archives[1], "--archive-for", `a.test=${site.live}`];
  await using server = await startServer([...archives, "--archive-mmap", "--seccomp-enable"]);
  Deno.truncateSync(site.live);
  await server.waitForLog("the file is empty; its site gets 503");
  Deno.kill(server.workers()[0], "SIGKILL");
  await servesSteadily(server, "version 2", { quietMs: 300 });
  assert.equal((await get(server, { host: "a.test" })).status, 503);
  overwrite(site.archives[0], site.live);
  await servesSteadily(server, "version 1", { quietMs: 300, request: { host: "a.test" } });
});

testWith(
  ["setpriv"],
  "a reload that lacked permission is logged once, and tried again",
  async () => {
    using site = await twoVersions(10);
    await using server = await startServer(["--archive", site.live, "--watch"], {
      program: BOUND_BY_MODES,
    });
    const seen = await answersDuring(server, async () => {
      Deno.chmodSync(site.archives[1], 0);
      Deno.renameSync(site.archives[1], site.live);
      await server.waitForLog("permission denied; the old one stays in service");
      await sleep(1500);
      Deno.chmodSync(site.live, 0o644);
      await servesSteadily(server, "version 2", { quietMs: 200 });
    });
    assert.deepEqual(seen, BOTH);
    assert.equal(server.log.match(/permission denied/g).length, 1);
  },
);

/** Copies Deno and the sources into a folder, where a test may break them. */
async function copyProgram(folder) {
  const at = (name) => `${folder.path}/${name}`;
  const files = ["main.ts", "thread.ts", "lib", "deno.json", "package.json"];
  await run(["cp", "-r", ...files, Deno.execPath(), folder.path], { cwd: ROOT });
  Deno.symlinkSync(`${ROOT}node_modules`, at("node_modules"));
  return { at, program: [at("deno"), "run", "-A", at("main.ts")] };
}

Deno.test("while one worker fails to start the other takes its clients, and then both serve", async () => {
  using folder = scratch({});
  using site = await twoVersions(10);
  const { at, program } = await copyProgram(folder);
  const flags = ["--archive", site.live, "--processes", "2", "--debug"];
  await using server = await startServer(flags, { program });
  const answers = async () =>
    new Set(await Promise.all(Array.from({ length: 40 }, () => visit(server))));
  Deno.writeTextFileSync(at("main.ts"), 'console.error("a failed start"); Deno.exit(1);');
  Deno.kill(server.workers()[0], "SIGKILL");
  await server.waitForLog("a failed start", 3);
  assert.deepEqual(await answers(), new Set(["version 1"]));
  deploy(`${ROOT}main.ts`, at("main.ts"));
  await server.waitForLog("is serving", 3);
  assert.deepEqual(await answers(), new Set(["version 1"]));
});

Deno.test("a replaced executable still gives new workers; with no program left, the server exits", async () => {
  using folder = scratch({ "not-deno": "" });
  const { at, program } = await copyProgram(folder);
  await using server = await startServer(["--dummy", "--limit-memory", "256", "--debug"], {
    program,
  });
  Deno.renameSync(at("not-deno"), at("deno"));
  Deno.kill(server.workers()[0], "SIGKILL");
  await server.waitForLog("is serving", 2);
  assert.equal((await get(server, "/")).status, 200);

  Deno.removeSync(at("main.ts"));
  Deno.kill(server.workers()[0], "SIGKILL");
  await server.waitForLog("kawipiko: No worker process is running, and none can be started");
  assert.equal((await server.child.status).code, 1);
});

Deno.test("a worker that is told to stop is replaced while it still finishes a download", async () => {
  using site = await twoVersions(30_000_000);
  await using server = await startServer(["--archive", site.live, "--archive-mmap", "--debug"]);
  using client = await connectTo(server);
  const download = await client.open({ target: "/big.bin" });
  Deno.kill(server.workers()[0], "SIGTERM");
  await server.waitForLog("is serving", 2);
  assert.equal(await visit(server), "version 1");
  assert.equal(`"${await digestOf(download)}"`, download.headers.get("etag"));
});
