// One table of cases, for the store in a folder and the store in a bucket. With a bucket, each step of a
// case goes to another of two servers.

import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { randomBytes } from "node:crypto";
import { MINIO, startMinio } from "../../bench/minio.ts";
import { assertRefused, bundleOf, idsOf, inSeconds, publishingRig } from "../publishing/support.ts";
import { get } from "../support/clients.ts";
import { eventually, testWith } from "../support/programs.ts";
import { appOf, fleetOn, QUICKLY } from "./support.ts";

const LOGIN = { "basic-auth": "user:secret" };
const kindsOf = ({ events }) => events.map(({ kind, release }) => `${kind}${release ?? ""}`).join();

/** `any` gives the next server. `sees` waits until every server gives that page or status. */
const CASES = {
  async "deploys are numbered, listed and served"({ any, sees }) {
    assert.deepEqual([
      (await any().put("a.test", "one")).status,
      (await any().put("a.test", "two")).status,
    ], [201, 200]);
    await sees("a.test", "two");
    assert.equal(idsOf(await any().call("GET", "a.test")), "2*,1");
    const { host, release, bytes } = (await any().call("GET", "")).sites.find(({ host }) =>
      host === "a.test"
    );
    assert.deepEqual([host, release.id, release.bytes], ["a.test", 2, bytes]);
    assert.deepEqual(Object.keys(release), ["id", "created", "token", "bytes"]);
    assert.match((await any().list([])).stdout, /a\.test/);
  },
  async "a rollback goes to the release that was replaced, and five are kept"({ any, sees }) {
    for (let i = 1; i <= 5; i++) await any().put("b.test", `page ${i}`);
    assert.equal((await any().call("POST", "b.test/rollback?release=1")).id, 1);
    await sees("b.test", "page 1");
    await any().put("b.test", "page 6");
    assert.equal(idsOf(await any().call("GET", "b.test")), "6*,5,4,3,1");
    assert.equal((await any().call("POST", "b.test/rollback")).id, 1);
    assertRefused(await any().call("POST", "b.test/rollback?release=2"), 422, /has no release 2/);
    assertRefused(await any().call("POST", "b.test/rollback"), 422, /no earlier release/);
  },
  async "a deleted site leaves its history, and no visit or alias"({ any, all, sees }) {
    await any().put("c.test?alias=www-c.test", "one");
    await sees("www-c.test", 301);
    await sees("c.test", "one");
    for (const rig of all) await rig.call("GET", "c.test/stats");
    // These are still in the threads when the site goes.
    await sees("c.test", "one");
    assert.equal((await any().call("DELETE", "c.test")).status, 200);
    for (const host of ["c.test", "www-c.test"]) await sees(host, 404);
    assertRefused(await any().call("GET", "c.test"), 404, /no site/);
    assertRefused(await any().call("POST", "c.test/rollback"), 404, /no site/);
    assert.equal(kindsOf(await any().call("GET", "c.test/history")), "refusal,deletion,deploy1");
    assert.equal((await any().put("c.test", "anew")).id, 1);
    for (const rig of all) assert.equal((await rig.call("GET", "c.test/stats")).totals.requests, 0);
  },
  async "a preview ends, once"({ any, sees }) {
    await any().put("d.test", "soon over", inSeconds(3));
    await sees("d.test", "soon over");
    assert.equal(
      (await get(any().server, { host: "d.test" })).headers.get("x-robots-tag"),
      "noindex",
    );
    await sees("d.test", 404);
    await eventually(
      "it is deleted",
      async () => (await any().call("GET", "d.test")).status === 404,
    );
    assert.equal(kindsOf(await any().call("GET", "d.test/history")), "expiry,deploy1");
  },
  async "a password holds, and its loss is told"({ any, sees }) {
    await any().put("e.test", "open");
    await sees("e.test", "open");
    assert.equal((await any().put("e.test", "closed", LOGIN)).protected, true);
    await sees("e.test", 401);
    assert.equal(await any().page("e.test", "/", "user:secret"), "closed");
    const list = await any().call("GET", "e.test");
    assert.deepEqual([list.protected, ...list.releases.map((it) => it.protected)], [
      true,
      true,
      false,
    ]);
    assertRefused(await any().call("PUT", "e.test?strict", bundleOf("open")), 422, /strict/);
    assert.match((await any().call("POST", "e.test/rollback")).warnings[0], /had a password/);
  },
  async "a preview is promoted with no upload"({ any, sees }) {
    await any().put("f-preview.test", "approved", { ...LOGIN, ...inSeconds(600) });
    const { promotedFrom, expires } = await any().call(
      "POST",
      "f.test/promote?from=f-preview.test&unprotect",
    );
    assert.deepEqual([promotedFrom, expires], [{ host: "f-preview.test", release: 1 }, null]);
    await any().call("DELETE", "f-preview.test");
    await sees("f.test", "approved");
  },
  async "deploy sends only what has changed, and old scripts stay"({ any, sees }) {
    const [old, next, shared] = [appOf(1), appOf(2), { "large.bin": randomBytes(100_000) }];
    const deploy = async (rig, { files }, ...flags) => {
      const folder = Deno.makeTempDirSync({ dir: rig.path });
      Deno.mkdirSync(`${folder}/assets`);
      for (const [name, content] of Object.entries({ ...files, ...shared })) {
        Deno.writeFileSync(`${folder}/${name}`, Buffer.from(content));
      }
      const { code, stderr, stdout } = await rig.deploy("g.test", [folder, ...flags]);
      assert.equal(code, 0, stderr);
      return stderr + stdout;
    };
    await deploy(any(), old);
    assert.match(await deploy(any(), next, "--dry-run"), /index\.html|\/$/m);
    assert.match(await deploy(any(), next), /sending 2 files/);
    await sees("g.test", next.files["index.html"]);
    assert.equal(await any().page("g.test", old.script), "// 1");
  },
  async "a rule reaches another site"({ any, sees }) {
    await any().put("h-docs.test", "the manual");
    const { warnings } = await any().put("h.test", {
      "index.html": "",
      _redirects: "/docs/* https://h-docs.test/:splat 200",
    });
    assert.deepEqual(warnings, []);
    await sees("h.test", "the manual", "/docs/");
  },
  async "a token is made, limited and revoked"({ any }) {
    const { token, headers } = await any().makeToken(["--quota", "1", "--name", "CI", "i.test"]);
    const put = (bytes) =>
      any().call("PUT", "i.test", bundleOf({ "index.html": "", a: randomBytes(bytes) }), headers);
    assert.equal((await put(600_000)).tokenName, "CI");
    assert.match((await put(600_000)).warnings.join(), /1 earlier release can no longer/);
    assertRefused(await put(1_200_000), 413, /quota/);
    assert.equal(idsOf(await any().call("GET", "i.test")), "2*");
    await any().makeToken(["--revoke", token]);
    assertRefused(await put(1), 401, /revoked/);
  },
  async "visits are summed, and outlive a restart"({ any, all, restart }) {
    await any().put("j.test", "page");
    for (let i = 0; i < 6; i++) assert.equal(await any().page("j.test"), "page");
    await any().page("j.test", "/gone");
    await restart();
    for (const rig of all) {
      const { totals, missing } = await rig.call("GET", "j.test/stats");
      assert.deepEqual([totals.pages, totals.requests, missing.map(({ path }) => path)], [6, 7, [
        "/gone",
      ]]);
      assert.deepEqual(
        (await rig.call("GET", "")).sites.find(({ host }) => host === "j.test").visits,
        totals,
      );
    }
  },
};

async function runCases(t, all, flags) {
  let turn = 0;
  const start = () => Promise.all(all.map((rig) => rig.start(flags)));
  const store = {
    all,
    any: () => all[turn++ % all.length],
    sees: (host, wanted, target = "/") =>
      Promise.all(
        all.map((rig) =>
          eventually(`${host} gives ${wanted}`, async () => await rig.page(host, target) === wanted)
        ),
      ),
    restart: () => Promise.all(all.map(({ server }) => server.stop())).then(start),
  };
  await start();
  for (const [title, run] of Object.entries(CASES)) {
    await t.step(title, async () => {
      await run(store);
      for (const { server } of all) assert.doesNotMatch(server.log, /^error/m);
    });
  }
}

Deno.test("the store in a folder", async (t) => {
  await using rig = publishingRig();
  await runCases(t, [rig], []);
});

testWith(MINIO, "the store in a bucket", async (t) => {
  await using minio = await startMinio();
  await using fleet = await fleetOn(minio);
  await runCases(t, [fleet.member(), fleet.member()], [...QUICKLY, "--seccomp-enable"]);
});
