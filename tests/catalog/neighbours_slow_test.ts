// The immutable files of the releases just before and after the current one.

import assert from "node:assert/strict";
import { Catalog } from "../../lib/server/catalog/catalog.ts";
import { openHandler } from "../../mod.ts";
import { bucket, release, startOrigin } from "../remote/support.ts";
import { get, textOf } from "../support/clients.ts";
import { eventually, sleep } from "../support/programs.ts";
import { startServer } from "../support/server.ts";
import { sitesFolder } from "./support.ts";

const RULES = "/assets/forced-* /moved 301!\n/* /index.html 200\n";
const releaseOf = (n, options) =>
  release(`${n}`, {
    [`assets/app-${n}.js`]: `script ${n}`,
    [`assets/forced-${n}.js`]: `forced ${n}`,
    [`page-${n}.html`]: `page ${n}`,
    _redirects: RULES,
  }, { immutable: ["/assets"], ...options });
const [R41, R42, R43] = [await releaseOf(41), await releaseOf(42), await releaseOf(43)];

const textAt = async (server, target, host = "a.test") =>
  textOf(await get(server, { host, target }));
const serves = (server, text) =>
  eventually(`it serves ${text}`, async () => await textAt(server, "/") === text);
/** Which releases' scripts answer. A missing one gets the app's page, by the catch-all. */
async function scriptsOf(server) {
  const texts = await Promise.all([41, 42, 43].map((n) => textAt(server, `/assets/app-${n}.js`)));
  return texts.flatMap((text) => /^script (\d+)/.exec(text)?.[1] ?? []).join();
}

const MODES = [
  "--sites",
  "--sites --archive-mmap --processes 2 --seccomp-enable",
  "--archive --watch --threads 2",
  "--archive --archive-inmem",
  "--archive --archive-mmap --seccomp-enable",
];
for (const mode of MODES) {
  Deno.test(`after a rollback the withdrawn release's scripts still load, and nothing else: ${mode}`, async () => {
    using sites = sitesFolder();
    const [flag, ...flags] = mode.split(" ");
    sites.put("a.test.cdb", R41);
    sites.put("b.test.cdb", R43);
    const path = flag === "--sites" ? sites.path : `${sites.path}/a.test.cdb`;
    await using server = await startServer([flag, path, ...flags]);
    const deploy = async (bytes, text) => {
      sites.put("a.test.cdb", bytes);
      if (!/sites|watch/.test(mode)) server.signal("SIGHUP");
      await serves(server, text);
    };
    const hasScripts = (wanted) =>
      eventually(`scripts ${wanted} answer`, async () => await scriptsOf(server) === wanted);
    await deploy(R42, "42");
    await deploy(R41, "41");
    await hasScripts("41,42");
    const script = await get(server, { host: "a.test", target: "/assets/app-42.js" });
    assert.match(script.headers.get("cache-control"), /immutable/);
    assert.equal(await textAt(server, "/page-42.html"), "41");
    assert.equal(
      (await get(server, { host: "a.test", target: "/assets/forced-42.js" })).status,
      301,
    );
    if (flag === "--sites") assert.equal(await textAt(server, "/assets/app-42.js", "b.test"), "43");

    // Neither a rotated log nor a new worker loses them.
    const reloads = server.log.match(/^Reloaded/gm).length;
    server.signal("SIGHUP");
    await server.waitForLog("Reloaded", reloads + 1);
    for (const pid of server.workers()) {
      await Promise.try(() => Deno.kill(pid, "SIGKILL")).catch(() => {});
    }
    await eventually("a worker serves", () => scriptsOf(server).catch(() => false));
    await hasScripts("41,42");

    server.signal("SIGUSR2");
    await server.waitForLog("Withdrew the earlier release");
    await hasScripts("41");
    await deploy(R42, "42");
    await deploy(R43, "43");
    await hasScripts("42,43");
  });
}

Deno.test("an archive that is made to withdraw files has no neighbour", async () => {
  using sites = sitesFolder();
  sites.put("previous", R41, sites.root);
  const previous = `${sites.root}/previous`;
  await using server = await startServer(["--sites", sites.path]);
  for (const options of [{ keepDeploys: 0 }, { previous, exclude: ["app-41.js"] }]) {
    sites.put("a.test.cdb", R41);
    await serves(server, "41");
    sites.put("a.test.cdb", await releaseOf(42, options));
    await serves(server, "42");
    assert.equal(await scriptsOf(server), "42");
  }
});

Deno.test("a neighbour leaves after an hour", async () => {
  using sites = sitesFolder();
  const path = `${sites.path}/a.cdb`;
  const context = { workers: { apply: () => ({}) }, reloads: {}, onHost() {} };
  const catalog = new Catalog({ watch: true, archives: {}, archiveOptions: {} }, context);
  sites.put("a.cdb", R41);
  catalog.offer("", { path, kind: "flag" });
  await catalog.start(() => {});
  sites.put("a.cdb", R42);
  await catalog.reloadAll();
  const start = performance.now();
  const neighboursAfter = (minutes) => {
    performance.now = () => start + minutes * 60_000;
    catalog.look();
    delete performance.now;
    return catalog.listings()[0].neighbours.length;
  };
  assert.deepEqual([59, 61].map(neighboursAfter), [1, 0]);
  await catalog.stop();
  catalog.close();
});

/** Like a bucket, with the time of the upload. */
function uploaded(bytes) {
  const [answer, date] = [bucket(bytes), new Date().toUTCString()];
  return (request) => {
    const response = answer(request);
    response.headers.set("last-modified", date);
    return response;
  };
}

Deno.test("a page from one replica finds its script on every other, with no sticky sessions", async () => {
  await using cleanUp = new AsyncDisposableStack();
  const sites = cleanUp.use(sitesFolder());
  const origin = cleanUp.use(startOrigin(uploaded(R41)));
  const replicas = [];
  for (const flags of [[], ["--archive-mmap", "--seccomp-enable"], ["--archive-inmem"]]) {
    const following = ["--archive", origin.url, "--watch", "--watch-interval", "2s"];
    const state = ["--state-dir", `${sites.root}/${replicas.length}`];
    replicas.push(cleanUp.use(await startServer([...following, ...state, ...flags])));
  }
  for (const [bytes, text] of [[R42, "42"], [R43, "43"], [R42, "42"]]) {
    origin.answer = uploaded(bytes);
    await eventually(`all serve ${text}`, async () => {
      const pages = await Promise.all(replicas.map((replica) => textAt(replica, "/")));
      for (const page of new Set(pages)) {
        for (const replica of replicas) {
          assert.equal(await textAt(replica, `/assets/app-${page}.js`), `script ${page}`);
        }
      }
      return pages.every((page) => page === text);
    });
  }
  assert.match(replicas[0].log, /its immutable files answer now, and its pages in \d+ s/);
});

Deno.test("SIGHUP ends a replica's wait, and an upload that is taken back never shows", async () => {
  using sites = sitesFolder();
  // With no date, the wait begins when the file is first seen.
  using origin = startOrigin(bucket(R41));
  const flags = ["--archive", origin.url, "--watch", "--watch-interval", "200ms"];
  await using server = await startServer([...flags, "--state-dir", sites.root]);
  const seen = new Set();
  const until = (scripts) =>
    eventually(`scripts ${scripts} answer`, async () => {
      seen.add(await textAt(server, "/"));
      return await scriptsOf(server) === scripts;
    });
  origin.answer = bucket(R42);
  await until("41,42");
  origin.answer = bucket(R41);
  await until("41");
  await sleep(2500);
  await until("41");
  assert.deepEqual([...seen], ["41"]);

  await server.stop();
  origin.answer = uploaded(R42);
  await using waiting = await startServer([...flags.slice(0, -1), "1h", "--state-dir", sites.root]);
  await eventually("its scripts answer", async () => await scriptsOf(waiting) === "41,42");
  assert.equal(await textAt(waiting, "/"), "41");
  waiting.signal("SIGHUP");
  await serves(waiting, "42");
  assert.equal(await scriptsOf(waiting), "41,42");
});

Deno.test("a handler reloads, and keeps its archive if the new one is bad", async () => {
  using sites = sitesFolder();
  sites.put("a.cdb", R41);
  using handler = openHandler(`${sites.path}/a.cdb`);
  const page = async () => await (await handler(new Request("http://a.test/"))).text();
  sites.put("a.cdb", new Uint8Array(9000));
  assert.throws(() => handler.reload(), /Cannot open archive/);
  assert.equal(await page(), "41");
  sites.put("a.cdb", R42);
  handler.reload();
  assert.equal(await page(), "42");
  handler.close();
  assert.throws(() => handler.reload(), /closed/);
});
