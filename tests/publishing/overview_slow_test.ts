// What is live, who changed it, and the second names and promotions of sites.

import assert from "node:assert/strict";
import { storeSites } from "../../bench/uploads.ts";
import { get, TLS_FLAGS } from "../support/clients.ts";
import { eventually, kawipiko, scratch } from "../support/programs.ts";
import { launch } from "../support/server.ts";
import { archiveOf, prose } from "../support/sites.ts";
import { assertRefused, bundleOf, inSeconds, publishingRig } from "./support.ts";

const kindsOf = ({ events }) => events.map(({ kind }) => kind).join();

Deno.test("the list has each site that the token covers, and all that was said of it", async () => {
  await using rig = publishingRig({ "dist/index.html": "shop" });
  using archive = await archiveOf({ "index.html": "by hand" }, { password: "a:unguessed" });
  for (const host of ["hand.test", "else.example"]) {
    Deno.copyFileSync(archive.archive, `${rig.sites}/${host}.cdb`);
  }
  Deno.symlinkSync("hand.test.cdb", `${rig.sites}/link.test.cdb`);
  await rig.start(["--bind", "127.0.0.1:0", "--bind-tls", "127.0.0.1:0", ...TLS_FLAGS]);
  const { token, headers } = await rig.makeToken(["--name", "Zoë's CI", "*.test", "localhost"]);
  const env = { KAWIPIKO_TOKEN: token, GITHUB_SHA: "ABCDEF0123".repeat(4) };
  const flags = [
    "--message",
    "Neue Größen\n\u001b[2J",
    "--alias",
    "www.test",
    "--alias",
    "Bücher.test",
  ];
  assert.equal((await rig.deploy("shop.test", ["dist", ...flags], { env })).code, 0);
  await rig.put("localhost", "preview", { ...inSeconds(3600), "basic-auth": "a:unguessed" });
  await rig.page("shop.test");

  const { sites, next, token: own } = await rig.call("GET", "", undefined, headers);
  assert.deepEqual([sites.map(({ host }) => host), next, own.name], [
    ["hand.test", "localhost", "shop.test"],
    null,
    "Zoë's CI",
  ]);
  const [hand, preview, shop] = sites;
  assert.deepEqual([hand.release, hand.protected, hand.aliases], [null, true, ["link.test"]]);
  assert.equal(hand.bytes, Deno.statSync(archive.archive).size);
  assert(preview.protected && Date.parse(preview.expires) > Date.now());
  assert(Date.parse(preview.certificate.expires) > Date.now() && !preview.certificate.trouble);
  assert.match(shop.certificate.trouble, /No certificate of the server is for this name/);
  const { tokenName, message, commit } = shop.release;
  assert.deepEqual([tokenName, message, commit], [
    "Zoë's CI",
    "Neue Größen [2J",
    "abcdef0123".repeat(4),
  ]);
  assert.deepEqual([shop.aliases, shop.protected], [["www.test", "xn--bcher-kva.test"], false]);
  assert.deepEqual(shop.visits, { pages: 1, requests: 1, bytes: 4 });

  const { stdout } = await rig.list([], { env });
  assert.match(
    stdout,
    /^shop\.test +1 +[\d.]+ KiB +20[-\d :]+ Zoë's CI +1 .*also www\.test.*abcdef0; "Neue Größen/m,
  );
  assert.deepEqual(JSON.parse((await rig.list(["--json"], { env })).stdout).sites, sites);
  assert.match(
    (await rig.list(["shop.test"], { env })).stdout,
    /Most read\n +1 +\/\n[^]*deploy +Zoë's CI +release 1/,
  );
  assert.match(
    (await rig.list([], { env: { KAWIPIKO_TOKEN: "wrong" } })).stderr,
    /not known here.*401/,
  );
});

Deno.test("10,000 sites come in pages, each once", async () => {
  await using rig = publishingRig();
  using archive = await archiveOf({ "index.html": "" });
  const hosts = Array.from({ length: 10_000 }, (_, i) => `site-${i}.test`);
  storeSites(rig.sites, hosts, Deno.readFileSync(archive.archive), {
    token: "00000000",
    expires: null,
  });
  await rig.start();
  const seen = [];
  for (let after = "", pages = 0; after !== null && pages < 20; pages++) {
    const { sites, next } = await rig.call("GET", `?after=${after}`);
    assert.equal(sites.length, 1000);
    seen.push(...sites.map(({ host }) => host));
    after = next;
  }
  assert.deepEqual(seen, hosts.toSorted());
  assert.equal((await rig.list([])).stdout.trim().split("\n").length, 10_001);
  assertRefused(await rig.call("GET", "?limit=0"), 422, /limit takes 1 to/);
});

Deno.test("a folder that is named sites is still served by its name", async () => {
  using folder = scratch({ "sites/index.html": "served" });
  await using server = await launch(["sites", "--bind", "127.0.0.1:0"], 1, { cwd: folder.path });
  assert.equal((await get(server, "/")).status, 200);
});

Deno.test("the history outlives restarts and its site, and refusals push no change out", async () => {
  await using rig = await publishingRig().start();
  const stranger = await rig.makeToken(["--name", "stranger", "secret.example"]);
  await rig.put("a.test", "one", { "deploy-message": "First" });
  await rig.put("a.test", "two");
  await rig.call("POST", "a.test/rollback");
  await rig.call("PUT", "a.test", "no site");
  await rig.call("PUT", "a.test?dry-run", "no site");
  await rig.call("PUT", "a.test", "", { authorization: "Bearer unknown" });
  for (const host of ["a.test", "none.test"]) await rig.call("DELETE", host, "", stranger.headers);
  await rig.call("DELETE", "a.test");
  await rig.put("b.test", "preview", inSeconds(1));
  await eventually("it has ended", async () => await rig.page("b.test") === 404);
  await rig.server.stop();
  // As a crash in the middle of a write would leave it.
  Deno.writeTextFileSync(`${rig.sites}/.releases/.history/a.test`, '\n{"time":"20', {
    append: true,
  });
  await rig.start();
  await rig.put("a.test", "three");

  const history = await rig.call("GET", "a.test/history");
  assert.equal(kindsOf(history), "deploy,deletion,refusal,refusal,rollback,deploy,deploy");
  const [, , foreign, bad, rollback, , first] = history.events;
  assert.deepEqual([foreign.tokenName, foreign.status, foreign.reason], [
    "stranger",
    403,
    "The token is not for this site",
  ]);
  assert.deepEqual([bad.status, rollback.release, first.message], [422, 1, "First"]);
  assert(
    history.events.every(({ time, token }) => Date.parse(time) <= Date.now() && token.length === 8),
  );
  assert.equal(kindsOf(await rig.call("GET", "b.test/history")), "expiry,deploy");
  assertRefused(await rig.call("GET", "none.test/history"), 404, /no site/);
  assertRefused(
    await rig.call("GET", "a.test/history", undefined, stranger.headers),
    403,
    /not for/,
  );

  for (let i = 0; i < 150; i++) await rig.call("DELETE", "a.test", "", stranger.headers);
  const { events } = await rig.call("GET", "a.test/history");
  assert.deepEqual([events.length, events.at(-1).message], [55, "First"]);
});

Deno.test("an alias redirects to its site, takes no other's place, and ends with it", async () => {
  await using rig = await publishingRig().start();
  const locationOf = async (host) => {
    const { status, headers } = await get(rig.server, { host, target: "/a%20b/?c=d" });
    return headers.get("location")?.replace(`:${rig.server.port}`, "") ?? status;
  };
  await rig.put("other.test", "other");
  for (
    const [alias, status, reason] of [
      ["www.example", 403, /and not for www.example/],
      ["other.test", 422, /a site of its own/],
      ["a.test", 422, /its own alias/],
      ["a b", 422, /no host name/],
    ]
  ) assertRefused(await rig.call("PUT", `a.test?alias=${alias}`, bundleOf("a")), status, reason);
  await rig.call("PUT", "a.test?alias=www.test&dry-run", bundleOf("a"));
  assert.deepEqual([await rig.page("a.test"), await locationOf("www.test")], [404, 404]);

  assert.deepEqual((await rig.put("a.test?alias=www.test&alias=old.test", "a")).warnings, []);
  await rig.put("a.test", "again");
  assert.equal(await locationOf("www.test"), "http://a.test/a%20b/?c=d");
  assert.equal((await rig.call("GET", "www.test")).aliasOf, "a.test");
  const { stdout } = await kawipiko(["inspect", `${rig.sites}/www.test.cdb`, "--verify", "--json"]);
  assert.deepEqual(JSON.parse(stdout).problems, []);
  await rig.put("other.test?alias=old.test", "other");
  await rig.server.stop();
  await rig.start();
  await rig.call("DELETE", "a.test");
  assert.equal(await locationOf("www.test"), 404);
  assert.match(await locationOf("old.test"), /^http:\/\/other\.test/);

  await rig.put("preview.test?alias=short.test", "preview", inSeconds(1));
  await eventually("the alias has ended", async () => await locationOf("short.test") === 404);
  assert.equal(kindsOf(await rig.call("GET", "short.test/history")), "expiry,alias");
  await eventually("nothing is left over", () => rig.litter().length === 0);
});

Deno.test("a preview is promoted with no upload, and keeps its password unless that is asked", async () => {
  await using rig = await publishingRig().start();
  const login = "a:unguessed";
  const site = { "index.html": "approved", "long.txt": prose(2_000_000) };
  const terms = { ...inSeconds(3600), "basic-auth": login, "deploy-message": "New prices" };
  await rig.put("pr.test", site, terms);
  await rig.put(
    "pr.test",
    { ...site, "staff.html": "", _headers: "/staff\n Basic-Auth: b:other" },
    terms,
  );
  await rig.put("shop.test", "old");

  const promote = (...flags) => rig.deploy("shop.test", ["--promote", "pr.test", ...flags]);
  assert.match((await promote("--dry-run")).stdout, /^added +\/long\.txt$/m);
  assert.match((await promote("--strict")).stderr, /keeps the password[^]*nothing has changed/);
  assert.equal(await rig.page("shop.test"), "old");
  assert.match(
    (await promote()).stderr,
    /Release 2 of shop.test is live, protected: it was release 2 of pr.test/,
  );
  assert.deepEqual([await rig.page("shop.test"), await rig.page("shop.test", "/", login)], [
    401,
    "approved",
  ]);
  await promote("--unprotect");
  assert.deepEqual([await rig.page("shop.test"), await rig.page("shop.test", "/staff")], [
    "approved",
    401,
  ]);
  await promote("--unprotect", "--release", "1", "--alias", "www.test");
  await rig.call("DELETE", "pr.test");

  const { headers } = await get(rig.server, { host: "shop.test" });
  assert.deepEqual([headers.get("x-robots-tag"), await rig.page("www.test")], [null, 301]);
  assert.equal(await rig.page("shop.test", "/long.txt"), site["long.txt"]);
  assert.equal((await kawipiko(["inspect", `${rig.sites}/shop.test.cdb`, "--verify"])).code, 0);
  const { expires, releases: [{ message, promotedFrom }] } = await rig.call("GET", "shop.test");
  assert.deepEqual([expires, message, promotedFrom], [null, "New prices", {
    host: "pr.test",
    release: 1,
  }]);
  await rig.call("POST", "copy.test/promote?from=shop.test");
  const next = bundleOf({ ...site, "index.html": "next" }, ({ files }) => files[1].sent = false);
  assert.deepEqual((await rig.call("PUT", "copy.test", next)).warnings, []);

  const narrow = await rig.makeToken(["mine.test"]);
  assertRefused(
    await rig.call("POST", "mine.test/promote?from=shop.test", "", narrow.headers),
    403,
    /not for shop/,
  );
  assertRefused(await rig.call("POST", "a.test/promote?from=pr.test"), 404, /no current release/);
  assertRefused(
    await rig.call("POST", "a.test/promote?from=shop.test&release=9"),
    422,
    /no release 9/,
  );
  assertRefused(await rig.call("POST", "a.test/promote"), 422, /Name what to promote/);
});
