// What an earlier version has stored keeps working: `fixtures/published-*`.

import assert from "node:assert/strict";
import { gunzipSync } from "node:zlib";
import { get } from "../support/clients.ts";
import { fixture, run } from "../support/programs.ts";
import { sha256 } from "../support/sites.ts";
import { assertRefused, bundleOf, idsOf, publishingRig } from "./support.ts";

/** The token whose hash the fixture has. It is good for nothing else. */
const TOKEN = `kawipiko_${"0".repeat(64)}`;

Deno.test("stored tokens, releases and previews still work, and so does a stored upload", async () => {
  await using rig = publishingRig();
  assert.equal((await run(["cp", "-a", `${fixture("published-1")}/.`, rig.path])).code, 0);
  await rig.start();
  const call = (method, target, body) =>
    rig.call(method, target, body, { authorization: `Bearer ${TOKEN}` });
  assert.deepEqual(
    await Promise.all(["site.test", "open.test", "over.test"].map((host) => rig.page(host))),
    ["third", "preview", 404],
  );
  assert.equal((await call("GET", "open.test")).expires, "2999-01-01T00:00:00.000Z");
  assert.equal(idsOf(await call("GET", "site.test")), "3*,2,1");
  // The second was rolled back before the third came.
  assert.equal((await call("POST", "site.test/rollback")).id, 1);
  assert.equal(await rig.page("site.test"), "first");

  const digests = ["second", "unknown"].map(sha256);
  assert.deepEqual((await call("POST", "site.test/missing", digests.join("\n"))).missing, [
    digests[1],
  ]);
  const leftOut = bundleOf("second", ({ files }) => files[0].sent = false);
  assert.equal((await call("PUT", "site.test", leftOut)).id, 4);
  assert.equal(await rig.page("site.test"), "second");
  assert.equal((await call("PUT", "site.test", Deno.readFileSync(`${rig.path}/bundle`))).id, 5);
  assert.equal(await rig.page("site.test"), "bundled");
  assert.deepEqual(rig.litter(), []);
});

Deno.test("a stored release that notes its bodies lends them to the next", async () => {
  await using rig = publishingRig();
  assert.equal((await run(["cp", "-a", `${fixture("published-2")}/.`, rig.path])).code, 0);
  await rig.start();
  const kept = Array.from({ length: 400 }, (_, i) => `${i + 1} of the kept page\n`).join("");
  assert.equal(await rig.page("site.test"), "first");
  const site = { "index.html": "second", "kept.txt": kept };
  const bundle = bundleOf(site, ({ files }) => files[1].sent = false);
  const answer = await rig.call("PUT", "site.test", bundle, { authorization: `Bearer ${TOKEN}` });
  assert.deepEqual([answer.id, answer.warnings], [2, []]);
  const request = { host: "site.test", target: "/kept", headers: { "accept-encoding": "gzip" } };
  assert.equal(gunzipSync((await get(rig.server, request)).body).toString(), kept);
});

Deno.test("stored history, visits, aliases and the limits of tokens still hold", async () => {
  await using rig = publishingRig();
  assert.equal((await run(["cp", "-a", `${fixture("published-3")}/.`, rig.path])).code, 0);
  // Visits are kept for 30 days, so the fixture's day becomes today.
  const visits = `${rig.sites}/.releases/.visits/site.test`;
  const today = Math.floor(Date.now() / 86_400_000);
  Deno.writeTextFileSync(visits, Deno.readTextFileSync(visits).replaceAll("20817", today));
  await rig.start();
  const callWith = (digit, method, target, body) =>
    rig.call(method, target, body, { authorization: `Bearer ${TOKEN.replaceAll("0", digit)}` });

  const { totals, missing } = await callWith("1", "GET", "site.test/stats");
  assert.deepEqual([totals, missing], [
    { pages: 1, requests: 2, bytes: 20 },
    [{ path: "/gone", count: 1, from: "/" }],
  ]);
  const [{ aliases, release }] = (await callWith("1", "GET", "")).sites;
  assert.deepEqual([aliases, release.tokenName, release.promotedFrom.host], [
    ["www.test"],
    "shop CI",
    "preview.test",
  ]);
  const { events } = await callWith("1", "GET", "site.test/history");
  assert.deepEqual(events.map(({ kind, message, commit }) => [kind, message, commit]), [
    ["promotion", undefined, undefined],
    ["deploy", "Größer", "0123456789abcdef"],
  ]);
  assert.deepEqual([await rig.page("site.test"), await rig.page("www.test")], ["second", 301]);
  assertRefused(await callWith("1", "DELETE", "site.test"), 403, /read-only/);
  assertRefused(await callWith("2", "PUT", "new.test", bundleOf("new")), 403, /previews/);
  assert.equal((await callWith("0", "POST", "site.test/rollback")).id, 1);
});
