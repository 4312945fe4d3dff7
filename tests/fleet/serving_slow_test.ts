// Servers that follow one bucket: what they ask of it, and what their visitors get.

import assert from "node:assert/strict";
import { randomBytes } from "node:crypto";
import { readdirSync, statSync } from "node:fs";
import { assertRefused, bundleOf } from "../publishing/support.ts";
import { get, routesOf, textOf, TLS_FLAGS } from "../support/clients.ts";
import { eventually, sleep } from "../support/programs.ts";
import { ALL_ENDPOINTS } from "../support/server.ts";
import { archiveOf as buildIn } from "../support/sites.ts";
import { appOf, NEVER, QUICKLY, testOnMinio, twoDaysOn } from "./support.ts";

const downloads = ({ gate }, host = "") =>
  gate.requests.filter((line) => new RegExp(`^GET .*/releases/${host}.*site.cdb`).test(line));
const copiesOf = ({ path }) =>
  readdirSync(`${path}/state`, { recursive: true }).filter((name) =>
    /copies\/.*site\.cdb$/.test(name)
  ).map((name) => `${path}/state/${name}`);

/** An archive that keeps no file of an earlier release. */
async function archiveOf(files) {
  using built = await buildIn(files, { preset: "web", immutable: ["auto"] });
  return Deno.readFileSync(built.archive);
}

testOnMinio("servers that share a bucket", {
  async "an idle server asks for the next number, and one that only serves only reads"(fleet) {
    const [writer, reader] = [await fleet.member().start(QUICKLY), fleet.member()];
    await writer.put("a.test", "one");
    await reader.serve(QUICKLY);
    assert.equal(await reader.page("a.test"), "one");
    await writer.put("a.test", "two");
    await eventually("it follows", async () => await reader.page("a.test") === "two");
    assert.deepEqual(reader.gate.requests.filter((line) => !/^(GET|HEAD) /.test(line)), []);
    for (const { gate } of [writer, reader]) {
      gate.requests.length = 0;
      await eventually("it polls", () => gate.requests.length >= 10);
      assert.match(
        [...new Set(gate.requests.filter((line) => !line.includes("batches")))].join(),
        /^GET \S+\/journal\/0+3$/,
      );
    }
  },

  async "a site inherits no visits at a server that has slept through its forerunner's deletion"(
    fleet,
  ) {
    const [writer, behind] = [await fleet.member().start(), await fleet.member().start(NEVER)];
    await behind.put("a.test", "first site");
    assert.equal(await behind.page("a.test"), "first site");
    await writer.call("DELETE", "a.test");
    await writer.put("a.test", "second site");
    // It begins again from a snapshot, and so learns of both changes as one.
    behind.gate.meddler = twoDaysOn;
    assert.equal((await behind.call("GET", "a.test/stats")).totals.requests, 0);
    await eventually("it follows", async () => await behind.page("a.test") === "second site");
    assert((await behind.call("GET", "a.test/stats")).totals.requests > 0);
  },

  async "a new server fetches a site once, when it is first asked for, on any protocol"(fleet) {
    const writer = await fleet.member().start();
    const hosts = Array.from({ length: 8 }, (_, i) => `s${i}.test`);
    const archive = await archiveOf({ "index.html": "the page" });
    for (const host of hosts) await writer.call("PUT", host, archive);
    const reader = await fleet.member().serve([...ALL_ENDPOINTS, ...TLS_FLAGS, "--threads", "2"]);
    assert.deepEqual(downloads(reader), []);
    const routes = routesOf(reader.server);
    const answers = await Promise.all(
      routes.flatMap((route, i) =>
        [1, 2, 3].map(() => get(reader.server, { host: hosts[i] }, route))
      ),
    );
    assert.deepEqual(new Set(answers.map(textOf)), new Set(["the page"]));
    assert.equal(downloads(reader).length, routes.length);
    assert.equal(await reader.page("other.test"), 404);

    const validators = async ({ server }) => {
      const { headers } = await get(server, { host: hosts[0] });
      return [headers.get("etag"), headers.get("last-modified")];
    };
    await sleep(1000);
    assert.deepEqual(await validators(reader), await validators(writer));
  },

  async "a page from one server finds its scripts on any other, between polls too"(fleet) {
    const [writer, behind] = [await fleet.member().start(NEVER), await fleet.member().serve(NEVER)];
    const apps = [1, 2, 3].map(appOf);
    await writer.call("PUT", "a.test", await archiveOf(apps[0].files));
    assert.equal(await behind.page("a.test", apps[0].script), "// 1");
    await writer.call("PUT", "a.test", await archiveOf(apps[1].files));
    assert.equal(await behind.page("a.test"), apps[0].files["index.html"]);
    assert.equal(await behind.page("a.test", apps[1].script), "// 2");

    await writer.call("PUT", "a.test", await archiveOf(apps[2].files));
    const fresh = await fleet.member().serve(NEVER);
    assert.equal(await fresh.page("a.test"), apps[2].files["index.html"]);
    assert.equal(downloads(fresh).length, 1);
    for (const [i, { script }] of apps.entries()) {
      assert.equal(await fresh.page("a.test", script), `// ${i + 1}`);
    }
    assert.equal(await fresh.page("a.test", appOf(9).script), 404);

    fresh.server.signal("SIGUSR2");
    await fresh.server.waitForLog(/Withdrew the earlier release of a.test/);
    assert.equal(await fresh.page("a.test", apps[0].script), 404);
    await writer.call("DELETE", "a.test");
    await writer.put("a.test", "somebody else's");
    for (const rig of [writer, behind]) assert.equal(await rig.page("a.test", apps[2].script), 404);
  },

  async "strangers cause a bounded number of requests, and missing tiles none"(fleet) {
    const rig = await fleet.member().start(NEVER);
    await rig.put("a.test", "page");
    rig.gate.requests.length = 0;
    for (let i = 0; i < 20; i++) assert.equal(await rig.page("a.test", `/7/${i}/3.png`), 404);
    assert.deepEqual(rig.gate.requests, []);

    const start = performance.now();
    for (let round = 0; round < 14; round++) {
      await Promise.all(Array.from({ length: 20 }, async (_, i) => {
        assert.equal(await rig.page("a.test", `/${round}-${i}.js`), 404);
        assert.equal(await rig.page(`${round}-${i}.test`), 404);
        assert.equal(
          (await rig.call("GET", "a.test", undefined, { authorization: `Bearer ${i}` })).status,
          401,
        );
      }));
    }
    const seconds = (performance.now() - start) / 1000;
    const count = (pattern) => rig.gate.requests.filter((line) => pattern.test(line)).length;
    assert(
      count(/journal/) <= 11 + 2 * seconds && count(/tokens/) <= 21 + 5 * seconds,
      rig.gate.requests.join("\n"),
    );
    assert.equal(count(/journal|tokens|batches/), rig.gate.requests.length);
  },

  async "copies stay within their room, and a busy site keeps its place"(fleet) {
    const writer = await fleet.member().start();
    const hosts = Array.from({ length: 14 }, (_, i) => `s${i}.test`);
    const archive = await archiveOf({ "index.html": "page", "data": randomBytes(220_000) });
    for (const host of hosts) await writer.call("PUT", host, archive);
    const rig = await fleet.member().start(["--limit-cache", "2"]);
    for (const host of [...hosts, ...hosts]) {
      for (const asked of [host, hosts[0]]) assert.equal(await rig.page(asked), "page");
      assert(copiesOf(rig).reduce((sum, path) => sum + statSync(path).size, 0) <= 2 << 20);
    }
    assert.equal(downloads(rig, "s0.test").length, 1);
    assert.deepEqual(
      new Set(await Promise.all(hosts.map((host) => rig.page(host)))),
      new Set(["page"]),
    );
    const large = bundleOf({ "index.html": "", data: randomBytes(3 << 20) });
    assertRefused(
      await rig.call("PUT", "large.test", large),
      413,
      /room for 2(\.0)? MiB \(--limit-cache\)/,
    );
    assert.deepEqual(await fleet.keys("releases/large.test"), []);
  },

  async "a copy that is deleted is fetched again, and a damaged release is never served"(fleet) {
    const writer = await fleet.member().start();
    await writer.put("a.test", "sound");
    await writer.put("b.test", "first");
    await writer.put("b.test", "second");
    const rig = await fleet.member().serve(QUICKLY);
    assert.equal(await rig.page("a.test"), "sound");
    await rig.server.stop();
    await rig.serve(QUICKLY);
    for (const path of copiesOf(rig)) Deno.removeSync(path);
    await eventually("it is back", async () => await rig.page("a.test") === "sound");

    const [first, second] = (await fleet.keys("releases/b.test")).filter((key) =>
      key.endsWith(".cdb")
    );
    await fleet.bucket.write(second, await archiveOf({ "index.html": "forged" }));
    for (let i = 0; i < 3; i++) assert.equal(await rig.page("b.test"), 503);
    assert.match(rig.server.log, /b\.test: .* is damaged in the bucket/);
    assert.equal(downloads(rig, "b.test").length, 1);
    assert.equal((await writer.call("POST", "b.test/rollback")).id, 1);
    await eventually("the rollback mends it", async () => await rig.page("b.test") === "first");
    await writer.put("b.test", "third");
    await fleet.bucket.remove(first);
    assertRefused(await writer.call("POST", "b.test/rollback"), 422, /the bucket has lost it/);
  },

  async "a server that cannot fetch a release keeps the old one, unless the new one has a password"(
    fleet,
  ) {
    const [writer, rig] = [
      await fleet.member().start(),
      await fleet.member().serve([...QUICKLY, "--metrics-bind", "127.0.0.1:0"]),
    ];
    await writer.put("a.test", "old");
    assert.equal(await rig.page("a.test"), "old");
    rig.gate.meddler = ({ url }, pass) =>
      url.includes("/releases/") ? new Response(null, { status: 403 }) : pass();
    await writer.put("a.test", "new");
    await rig.server.waitForLog(/Cannot fetch a site/);
    assert.equal(await rig.page("a.test"), "old");
    const metrics = await (await fetch(/Metrics are at (\S+)/.exec(rig.server.log)[1])).text();
    assert.match(metrics, /^kawipiko_bucket_change 2$[^]*^kawipiko_bucket_sites_behind 1$/m);
    await writer.put("a.test", "secret", { "basic-auth": "a:b" });
    await eventually("it closes", async () => await rig.page("a.test") === 503);
    rig.gate.meddler = undefined;
    await eventually("it recovers", async () => await rig.page("a.test", "/", "a:b") === "secret");
  },

  async "large releases go up in parts, and a broken one leaves nothing"(fleet) {
    const [writer, reader] = [await fleet.member().start(), await fleet.member().serve()];
    const data = randomBytes(20 << 20);
    const archive = await archiveOf({ "index.html": "page", "data.zip": data });
    writer.gate.meddler = ({ url }, pass) =>
      url.includes("partNumber=2") ? new Response(null, { status: 500 }) : pass();
    assertRefused(await writer.call("PUT", "a.test", archive), 503, /cannot reach its bucket/);
    assert(writer.gate.requests.some((line) => /^DELETE .*uploadId/.test(line)));
    await eventually("nothing is left", async () => (await fleet.keys("releases/")).length === 0);

    writer.gate.requests.length = 0;
    // The answer to the last step is lost.
    writer.gate.meddler = async ({ method, url }, pass) => {
      const response = await pass();
      return method === "POST" && url.includes("uploadId") && response.ok
        ? new Response(await response.text(), { status: 500 })
        : response;
    };
    assert.equal((await writer.call("PUT", "a.test", archive)).status, 201);
    assert.equal(writer.gate.requests.filter((line) => line.includes("partNumber")).length, 3);
    assert(data.equals((await get(reader.server, { host: "a.test", target: "/data.zip" })).body));
  },

  async "a release that is no longer kept leaves the bucket and the disks"(fleet) {
    const writer = await fleet.member().start(["--keep-releases", "2"]);
    for (let i = 0; i < 4; i++) await writer.put("a.test", `page ${i}`);
    const counts = async () =>
      `${(await fleet.keys("releases/")).length} ${copiesOf(writer).length}`;
    await eventually("two are left", async () => await counts() === "4 2");
    await writer.call("DELETE", "a.test");
    await eventually("none is left", async () => await counts() === "0 0");
  },
});
