// Another site under a path, by a proxy rule.

import assert from "node:assert/strict";
import { lineFor, newToken } from "../../lib/server/publishing/tokens.ts";
import { writeTiles } from "../archiver/tile_sets.ts";
import { get, routesOf, textOf, TLS_FLAGS } from "../support/clients.ts";
import { kawipiko } from "../support/programs.ts";
import { ALL_ENDPOINTS } from "../support/server.ts";
import { archiveOf, noise, prose, sha256 } from "../support/sites.ts";
import { bundleOf, publishingRig } from "./support.ts";

const mount = (path, host) => `${path}/* https://${host}/:splat 200\n`;

async function shown(rig, target, { host = "main.test", route, ...request } = {}) {
  const answer = await get(rig.server, { host, target, ...request }, route);
  const detail = answer.headers.get("location") ?? (answer.status >= 500 ? "" : textOf(answer));
  return `${answer.status} ${detail}`.trim();
}

const FILM = noise(300_000);
const DOCS = {
  "index.html": "docs",
  "guide/index.html": "guide",
  "café.html": "café",
  "404.html": "no such chapter",
  "film.mp4": FILM,
  "long.txt": prose(5000),
  "staff/a.html": "secret",
  "_headers": "/staff/*\n  Basic-Auth: a:unguessed\n/*\n  Access-Control-Allow-Origin: *\n",
  "_redirects": "/old /guide/ 302\n/own https://docs.test/guide/\n/away https://else.test/x\n" +
    "/peek /staff/a.html 200\nhttp://docs.test/* https://docs.test/:splat 301!\n",
};
const ANSWERS = {
  "/docs?a=1": "308 /docs/?a=1",
  "/docs/": "200 docs",
  "/docs/caf%C3%A9": "200 café",
  "/docs/guide?a=1": "308 /docs/guide/?a=1",
  "/docs/old": "302 /docs/guide/",
  "/docs/own": "301 /docs/guide/",
  "/docs/away": "301 https://else.test/x",
  "/docs/nope": "404 no such chapter",
  "/docs/shadow": "200 of the main site",
  "/docs/staff/a": "403 403 Forbidden",
  "/docs/peek": "403 403 Forbidden",
  "/docs/..%2Fstaff/a": "404 no such chapter",
  "/g/": "200 guide",
  "/moved": "302 https://docs.test/guide/",
  "/api/me": "502",
  "/loop/x": "508",
  "/app/route": "200 main",
};

Deno.test("a site answers under another's path, on every protocol", async () => {
  await using rig = await publishingRig().start([...ALL_ENDPOINTS, ...TLS_FLAGS]);
  await rig.put("docs.test", DOCS);
  const { warnings } = await rig.put("main.test", {
    "index.html": "main",
    "docs/shadow.html": "of the main site",
    "_headers": "/*\n  X-Frame-Options: DENY\n",
    "_redirects": mount("/docs", "docs.test") + mount("/g", "docs.test/guide") +
      mount("/api", "api.example") + mount("/loop", "main.test/loop") + mount("/new", "new.test") +
      "/moved https://docs.test/old 200\n/* /index.html 200\n",
  });
  assert.deepEqual(warnings.toSorted(), [
    'The proxy rule for "api.example" answers 502, since the token is not for it',
    'The proxy rule for "new.test" answers 502, since this server has no such site',
  ]);
  const login = { authorization: `Basic ${btoa("a:unguessed")}` };
  for (const route of routesOf(rig.server)) {
    for (const [target, wanted] of Object.entries(ANSWERS)) {
      assert.equal(
        await shown(rig, target, { route, headers: login }),
        wanted,
        `${route} ${target}`,
      );
    }
    const ask = (target, headers, method) =>
      get(rig.server, { host: "main.test", target, headers, method }, route);
    const film = await ask("/docs/film.mp4");
    assert.equal(sha256(film.body), sha256(FILM));
    assert.equal(film.headers.get("x-frame-options"), "DENY");
    assert.deepEqual((await ask("/docs/film.mp4", { range: "bytes=5-9" })).body, FILM.slice(5, 10));
    assert.equal(
      (await ask("/docs/film.mp4", { "if-none-match": film.headers.get("etag") })).status,
      304,
    );
    assert.equal((await ask("/docs/film.mp4", {}, "HEAD")).headers.get("content-length"), "300000");
    const coded = await ask("/docs/long.txt", { "accept-encoding": "br" });
    assert.equal(coded.headers.get("content-encoding"), "br");
    const preflight = { origin: "https://x.test", "access-control-request-method": "GET" };
    assert.equal((await ask("/docs/", preflight, "OPTIONS")).status, 204);
  }
  await rig.put("docs.test", "second");
  await rig.put("new.test", "new");
  assert.deepEqual([await shown(rig, "/docs/"), await shown(rig, "/new/")], [
    "200 second",
    "200 new",
  ]);
  await rig.call("DELETE", "docs.test");
  assert.equal(await shown(rig, "/docs/"), "502");
});

Deno.test("a rule reaches only the hosts of the token that sent it, however it came", async () => {
  await using rig = await publishingRig({}, ["*"]).start();
  const token = newToken();
  Deno.writeTextFileSync(rig.tokens, `${lineFor(token, ["*.own.test"])}\n`, { append: true });
  const narrow = { authorization: `Bearer ${token}` };
  const site = {
    "index.html": "main",
    "_redirects": mount("/theirs", "theirs.test") + mount("/mine", "docs.own.test") +
      "/any/:name/* https://:name.test/:splat 200\n",
  };
  using archive = await archiveOf(site);
  await rig.put("docs.own.test", "mine", narrow);
  for (const [host, body] of [["a", bundleOf(site)], ["b", Deno.readFileSync(archive.archive)]]) {
    const { warnings } = await rig.call("PUT", `${host}.own.test`, body, narrow);
    assert.match(warnings.join(), /"theirs.test" answers 502, since the token is not for it$/);
  }
  // It comes later, so no check at the upload could have known of it.
  await rig.put("theirs.test", "theirs");
  Deno.symlinkSync("a.own.test.cdb", `${rig.sites}/second.test.cdb`);
  Deno.copyFileSync(archive.archive, `${rig.sites}/operator.test.cdb`);
  await rig.server.stop();
  await rig.start();
  const answersOf = (host) =>
    Promise.all(["/mine/", "/theirs/", "/any/theirs/"].map((path) => shown(rig, path, { host })));
  for (const host of ["a.own.test", "b.own.test", "second.test"]) {
    assert.deepEqual(await answersOf(host), ["200 mine", "502", "502"], host);
  }
  assert.deepEqual(await answersOf("operator.test"), ["200 mine", "200 theirs", "200 theirs"]);
  await rig.put("a.own.test", site);
  assert.equal(await shown(rig, "/theirs/", { host: "a.own.test" }), "200 theirs");
  await rig.call("POST", "a.own.test/rollback");
  assert.equal(await shown(rig, "/theirs/", { host: "a.own.test" }), "502");
});

Deno.test("a password of the main site covers what it mounts, and tiles are described under the path", async () => {
  await using rig = publishingRig();
  writeTiles(`${rig.path}/map`, [[0, 0, 0, Buffer.from("tile")]]);
  await kawipiko([
    "archiver",
    "--sources",
    `${rig.path}/map`,
    "--archive",
    `${rig.sites}/tiles.test.cdb`,
  ]);
  await rig.start();
  const login = "a:unguessed";
  await rig.put("main.test", { "index.html": "", _redirects: mount("/map", "tiles.test") }, {
    "basic-auth": login,
  });
  assert.equal(await rig.page("main.test", "/map/0/0/0.pbf"), 401);
  assert.equal(await rig.page("main.test", "/map/0/0/0.pbf", login), "tile");
  const { tiles } = JSON.parse(await rig.page("main.test", "/map/metadata.json", login));
  assert.deepEqual(tiles, ["http://main.test/map/{z}/{x}/{y}.pbf"]);
});
