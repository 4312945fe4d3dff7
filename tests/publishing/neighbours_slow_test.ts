// Whatever one token does, and whatever becomes of publishing, the other sites go on.

import assert from "node:assert/strict";
import { readdirSync } from "node:fs";
import { GreedyToken } from "../../bench/greedy_token.ts";
import { MemoryCap } from "../../bench/memory_cap.ts";
import { childrenOf } from "../../bench/processes.ts";
import { repeated, storeSites } from "../../bench/uploads.ts";
import { hashOf, idOf } from "../../lib/server/publishing/tokens.ts";
import { archiveSaying } from "../catalog/support.ts";
import { textOf } from "../support/clients.ts";
import { eventually, KAWIPIKO, run, sleep, testWith } from "../support/programs.ts";
import { archiveOf, noise, prose, sha256 } from "../support/sites.ts";
import { assertRefused, bundleOf, idsOf, inSeconds, publishingRig } from "./support.ts";

const AS_ROOT = ["/root/."];
const hostsOf = (count, domain) => Array.from({ length: count }, (_, i) => `${i}.${domain}`);
const uploadsOf = (rig) => readdirSync(`${rig.sites}/.releases/.work`).length;
/** Its logins take a slow hash each, so its build lasts some seconds. */
const SLOW_BUILD = {
  "index.html": "slow",
  _headers: `/x\n Basic-Auth: ${repeated(100, (i) => `u:${i}`).replaceAll("\n", " ")}`,
};
const buildRuns = (rig) => eventually("a build runs", () => childrenOf(rig.server.publisher())[0]);

/** Runs `act` while a visitor keeps asking, and gives every different answer that it got. */
async function pagesDuring(rig, host, act) {
  const seen = new Set();
  let isAsking = true;
  const visitor = (async () => {
    for (; isAsking; await sleep(5)) seen.add(await rig.page(host).catch(String));
  })();
  await act().finally(() => isAsking = false);
  await visitor;
  return [...seen].sort();
}

testWith(AS_ROOT, "under 512 MiB, one token that does its worst harms no other site", async () => {
  using cap = new MemoryCap(512 << 20);
  await using rig = publishingRig({}, ["*.greedy.test", "own.test"]);
  const own = rig.addToken();
  const { expires } = inSeconds(25);
  const previews = hostsOf(1000, "greedy.test");
  storeSites(rig.sites, previews, archiveSaying("preview"), {
    token: idOf(hashOf(rig.token)),
    expires,
  });
  const { server } = await rig.start(["--timeout-write", "10s"], { program: cap.around(KAWIPIKO) });
  await rig.put("own.test", "before", own);
  const greedy = new GreedyToken({
    visitorPort: server.port,
    publishingPort: rig.port,
    token: rig.token,
  });
  await greedy.prepare();
  const processes = childrenOf(server.pid);
  await sleep(Date.parse(expires) - Date.now() - 5000);

  const seen = await pagesDuring(rig, "own.test", async () => {
    const owner = (async () => {
      await sleep(4000);
      await rig.put("own.test", "during", own);
      const digests = repeated(2000, (i) => sha256(`${i}`));
      assert.equal((await rig.call("POST", "own.test/missing", digests, own)).missing.length, 2000);
      await eventually(
        "the previews have ended",
        async () => await rig.page(previews[999]) === 404,
      );
      const refused = ["wildcards", "large rules", "logins", "unfinished PUT", "unfinished POST"];
      const isRefused = (kind) => [408, 413].some((status) => greedy.outcomes[kind]?.has(status));
      await eventually("it has met every bound", () => refused.every(isRefused), 60_000);
      await rig.put("own.test", "after", own);
      await sleep(100);
    })();
    await greedy.run(owner);
    await owner;
  });
  assert.deepEqual(seen, ["after", "before", "during"], server.log);
  assert.deepEqual([...greedy.outcomes["costly sites"]], [201]);
  assert.deepEqual([...greedy.outcomes["misses"]].filter((status) => status !== 503), [404]);
  assert(greedy.outcomes["long paths"].has(503));
  assert.deepEqual(childrenOf(server.pid), processes, server.log);
  assert.equal(readdirSync(rig.sites).filter((name) => /^\d/.test(name)).length, 0);
});

Deno.test("long lists of digests, unfinished or unread, fit into 128 MiB", async () => {
  await using rig = await publishingRig().start(["--limit-memory", "128", "--timeout-write", "2s"]);
  await rig.put("a.test", "7");
  const publisher = rig.server.publisher();
  const digests = repeated(100_000, (i) => sha256(`${i}`));
  using clients = new DisposableStack();
  for (let i = 0; i < 30; i++) {
    const client = clients.use(await rig.begin("POST", "a.test/missing", digests.length + i % 2));
    client.socket.writable.getWriter().write(Buffer.from(digests)).catch(() => {});
  }
  await sleep(3000);
  const { missing, limits } = await rig.call("POST", "a.test/missing", digests, rig.addToken());
  assert.deepEqual(missing, digests.trim().split("\n").toSpliced(7, 1));
  assert.deepEqual([limits.files, rig.server.publisher()], [100_000, publisher]);
});

Deno.test("a token's uploads fill only its own share, must keep a least rate, and end with it", async () => {
  await using rig = await publishingRig().start(["--timeout-write", "4s"]);
  const other = rig.addToken();
  using clients = new DisposableStack();
  const dripping = async () => {
    const client = clients.use(await rig.begin("PUT", "a.test", 1000));
    clients.adopt(setInterval(() => client.send("x").catch(() => {}), 300), clearInterval);
    return client;
  };
  const slow = await Promise.all(Array.from({ length: 16 }, dripping));
  await eventually("all are let in", () => uploadsOf(rig) === 16);
  assertRefused(await rig.call("PUT", "a.test", bundleOf("x")), 503, /This token has 16 uploads/);
  await rig.put("b.test", "through", other);
  for (const client of slow) assert.match(textOf(await client.response()), /least rate of 4.0 KiB/);

  const last = await dripping();
  await eventually("it is let in", () => uploadsOf(rig) === 1);
  rig.revoke();
  assert.equal((await last.response()).status, 401);
  assert.deepEqual(rig.litter(), []);
});

Deno.test("tokens take turns to build, and a preview ends during its host's build", async () => {
  await using rig = await publishingRig().start();
  const other = rig.addToken();
  await rig.put("a.test", "preview", inSeconds(3));
  const ended = [];
  const slow = ["a.test", "b.test", "c.test"].map(async (host, i) => {
    await sleep(100 * i);
    await rig.put(host, SLOW_BUILD);
    ended.push(host);
  });
  await sleep(500);
  await rig.put("other.test", "quick", other);
  await eventually("the preview has ended", async () => await rig.page("a.test") !== "preview");
  assert.deepEqual([await rig.page("a.test"), ended], [404, []]);
  await slow[0];
  assert.equal(await rig.page("a.test"), "slow");
  rig.revoke();
  for (const { reason } of await Promise.allSettled(slow.slice(1))) {
    assert.match(reason.message, /revoked/);
  }
});

Deno.test("a token that is revoked while its change waits does nothing", async () => {
  await using rig = await publishingRig().start();
  const other = rig.addToken();
  for (const text of ["first", "second"]) await rig.put("a.test", text);
  const building = rig.put("a.test", SLOW_BUILD, other);
  await buildRuns(rig);
  const deletion = rig.call("DELETE", "a.test");
  using rollback = await rig.begin("POST", "b.test/rollback", 2, "{");
  await sleep(200);
  rig.revoke();
  await rollback.send("}");
  assert.deepEqual([(await rollback.response()).status, (await deletion).status], [401, 401]);
  await building;
  assert.equal(idsOf(await rig.call("GET", "a.test", null, other)), "3*,2,1");
});

Deno.test("a token has at most 10,000 sites", async () => {
  await using rig = publishingRig({}, ["*.test", "*.many.test"]);
  const record = { token: idOf(hashOf(rig.token)), expires: null };
  storeSites(rig.sites, hostsOf(10_000, "many.test"), new Uint8Array(1), record);
  await rig.start();
  assertRefused(await rig.call("PUT", "a.test", bundleOf("x")), 413, /limit of 10,000 sites/);
  await rig.put("0.many.test", "again");
  await rig.put("b.test", "another's", rig.addToken());
  await rig.call("DELETE", "1.many.test");
  await rig.put("a.test", "in its place");
});

for (const flags of [[], ["--seccomp-enable", "--limit-memory", "256"]]) {
  Deno.test(`visitors are served while the publishing process dies ${flags.join(" ")}`, async () => {
    await using rig = await publishingRig().start(flags);
    await rig.put("a.test", "first");
    const workers = rig.server.workers();
    const seen = await pagesDuring(rig, "a.test", async () => {
      const cut = assert.rejects(rig.call("PUT", "a.test", bundleOf(SLOW_BUILD)));
      await buildRuns(rig);
      Deno.kill(rig.server.publisher(), "SIGKILL");
      await cut;
      await rig.server.waitForLog("Publishing at", 2);
      await rig.put("a.test", "second");
      await sleep(100);
    });
    assert.deepEqual([seen, rig.server.workers(), rig.litter()], [
      ["first", "second"],
      workers,
      [],
    ]);
    assert.match(rig.server.log, /the sites stay up: Publishing process \d+ was killed by SIGKILL/);
  });
}

/** A rig whose folder of sites is a small file system of its own. */
async function rigOnDisk(size) {
  const rig = publishingRig();
  const mount = async (...args) =>
    assert.equal((await run(["mount", ...args, rig.sites])).stderr, "");
  await mount("-t", "tmpfs", "-o", `size=${size},nr_inodes=200`, "none");
  const dispose = rig[Symbol.asyncDispose];
  return Object.assign(rig, {
    remount: (options) => mount("-o", `remount,${options}`),
    async [Symbol.asyncDispose]() {
      await rig.server?.stop();
      await run(["umount", "-l", rig.sites]);
      await dispose();
    },
  });
}

testWith(
  ["mount", ...AS_ROOT],
  "on a full or read-only disk it starts, serves and lists",
  async () => {
    await using rig = await rigOnDisk("4m");
    const fill = () =>
      assert.throws(() => {
        for (let i = 0; i < 300; i++) Deno.mkdirSync(`${rig.sites}/filler-${crypto.randomUUID()}`);
      }, /No space/);
    const restart = async (prepare) => {
      await rig.server?.stop();
      await prepare();
      await rig.start();
    };
    // Nothing has ever been published here.
    Deno.writeFileSync(`${rig.sites}/hand.test.cdb`, archiveSaying("by hand"));
    await restart(fill);
    assert.equal((await rig.page("hand.test")).trim(), "by hand");
    assert.equal((await rig.call("DELETE", "hand.test")).status, 200);
    await restart(() => run(["sh", "-c", "rmdir filler-*"], { cwd: rig.sites }));
    for (const host of ["a.test", "b.test"]) await rig.put(host, host);

    await restart(() => rig.remount("ro"));
    assert.deepEqual([await rig.page("a.test"), idsOf(await rig.call("GET", "a.test"))], [
      "a.test",
      "1*",
    ]);
    assertRefused(await rig.call("PUT", "a.test", bundleOf("x")), 507, /disk is read-only/);
    assertRefused(await rig.call("DELETE", "a.test"), 507, /disk is read-only/);
    assert.match(rig.server.log, /read-only file system; uploads will be refused/);

    await restart(() => rig.remount("rw").then(fill));
    assert.deepEqual([await rig.page("a.test"), idsOf(await rig.call("GET", "a.test"))], [
      "a.test",
      "1*",
    ]);
    assertRefused(await rig.call("PUT", "a.test", bundleOf("x")), 507, /disk is full/);
    assert.equal((await rig.call("DELETE", "a.test")).status, 200);
    assert.deepEqual([await rig.page("a.test"), await rig.page("b.test")], [404, "b.test"]);
  },
);

testWith(
  ["mount", ...AS_ROOT],
  "uploads leave a reserve, and room for another token's",
  async () => {
    await using rig = await (await rigOnDisk("100m")).start();
    const freeMib = async () =>
      Number((await run(["df", "-k", "--output=avail", rig.sites])).stdout.match(/\d+/)) / 1024;
    const endless = new Blob([noise(120 << 20)]).stream();
    assertRefused(await rig.call("PUT", "a.test", endless), 507, /its reserve of 5.0 MiB/);
    using client = await rig.begin("PUT", "a.test", (89 << 20) + 1);
    await client.socket.writable.getWriter().write(noise(89 << 20));
    await eventually("it has arrived", async () => await freeMib() < 11.2);
    assertRefused(await rig.call("PUT", "b.test", bundleOf({ a: noise(2 << 20) })), 507, /reserve/);
    await rig.put("b.test", { a: noise(512 << 10) }, rig.addToken());
    assert(await freeMib() >= 5);
  },
);

testWith(AS_ROOT, "builds fit into 512 MiB, or are refused for their memory", async () => {
  using cap = new MemoryCap(512 << 20);
  await using rig = await publishingRig().start([], { program: cap.around(KAWIPIKO) });
  const other = rig.addToken();
  const processes = childrenOf(rig.server.pid);
  const script = prose(14 << 20);
  const releaseOf = (hash, size) => ({ [`assets/index-${hash}.js`]: script.slice(0, size) + hash });
  for (const [i, hash] of ["B1x9kQ2a", "C7m3pZ8d", "D4r6tY1f"].entries()) {
    const [large, small] = await Promise.all([
      rig.put("a.test", releaseOf(hash, 14 << 20)),
      rig.put("b.test", releaseOf(hash, 3 << 20), other),
    ]);
    assert.equal(/gets no delta, since the server lacks the memory/.test(large.warnings), i > 0);
    assert.deepEqual(small.warnings, []);
  }
  // Each segment of a rule's path takes a node of a tree.
  const heavy = bundleOf({
    a: "a",
    _redirects: repeated(3500, (i) => `/${i}${"/a".repeat(2000)} /`),
  });
  const [refused] = await Promise.all([
    rig.call("PUT", "c.test", heavy),
    rig.put("b.test", "small", other),
  ]);
  assertRefused(refused, 413, /memory/);
  assert.deepEqual([childrenOf(rig.server.pid), rig.litter()], [processes, []]);
});

Deno.test("flags that load or index archives spend no worker's memory on uploads", async () => {
  await using rig = publishingRig({ "own.cdb": archiveSaying("own") });
  const own = `${rig.path}/own.cdb`;
  const loading = ["--archive-inmem", "--archive-preload", "--index-all"];
  await rig.start([...loading, "--limit-memory", "256", "--archive-for", `own.example=${own}`]);
  await rig.put("quiet.test", "quiet", rig.addToken());
  const workers = rig.server.workers();
  using built = await archiveOf({ "index.html": "large", "video.bin": noise(40 << 20) });
  const large = Deno.readFileSync(built.archive);
  const seen = await pagesDuring(rig, "quiet.test", async () => {
    for (const host of hostsOf(8, "test")) {
      assert.equal((await rig.call("PUT", host, large)).status, 201, rig.server.log);
      assert.equal(await rig.page(host), "large");
    }
  });
  assert.deepEqual([seen, rig.server.workers()], [["quiet"], workers]);
  assert.match(rig.server.log, /do not apply to the sites of --sites/);

  // The operator's own archive is still a copy in memory, which no write to its file harms.
  Deno.truncateSync(own, 100);
  assert.equal((await rig.page("own.example")).trim(), "own");
});
