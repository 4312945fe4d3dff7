// What publishing says of passwords, and how it keeps them through second names and mistakes.

import assert from "node:assert/strict";
import { readdirSync } from "node:fs";
import { repeated } from "../../bench/uploads.ts";
import { documented } from "../program/support.ts";
import { eventually, run, testWith } from "../support/programs.ts";
import { archiveOf } from "../support/sites.ts";
import { idsOf, inSeconds, publishingRig } from "./support.ts";

const ADMIN = "/admin/*\n  Basic-Auth: alice:secret\n";
const PROTECT = { "basic-auth": "site:secret" };
const SCRIPT = "assets/index-B7x9Kq2m.js";

testWith(
  ["curl", "tar"],
  "the documented curl cannot lose its password, and answers say protected",
  async () => {
    await using rig = await publishingRig({ "dist/index.html": "draft" }).start();
    const script = documented("publishing.md", "Basic-Auth:")
      .replace(/https:\S+\/sites\/[\w.]+/, `${rig.base}/a.test`);
    const curl = async (env) => {
      const options = { cwd: rig.path, env: { KAWIPIKO_TOKEN: rig.token, ...env } };
      return JSON.parse(
        (await run(["sh", "-c", `tar -czf site.tgz dist\n${script}`], options)).stdout,
      );
    };
    assert.match((await curl({})).error, /user:password/);
    assert.equal(await rig.page("a.test"), 404);
    assert.equal((await curl({ PASSWORD: "secret" })).protected, true);
    assert.equal(await rig.page("a.test", "/", "preview:secret"), "draft");

    const sites = [
      [{ a: "a", _headers: "/*\n Basic-Auth: a:b" }, true],
      [{ a: "a", "admin/a": "a", _headers: ADMIN }, false],
      [{ a: "a" }, false],
    ];
    for (const [site, wanted] of sites) {
      assert.equal(
        (await rig.put("a.test", site)).protected,
        wanted,
      );
    }
    const list = await rig.call("GET", "a.test");
    assert.deepEqual([list, ...list.releases].map((each) => each.protected), [
      false,
      false,
      false,
      true,
      true,
    ]);
    assert.equal((await rig.call("POST", "a.test/rollback?release=1")).protected, true);
    assert.match((await rig.deploy("a.test", ["--list"])).stdout, /^ +1 .* protected +current$/m);
  },
);

Deno.test("the first warning says what has become public, or permanent", async () => {
  await using rig = await publishingRig().start();
  const pages = { "index.html": "home", "admin/a.html": "a", "admin/b.html": "b" };
  using open = await archiveOf(pages);
  const none = /^The site had a password in the release before, and now has none$/;
  const ways = [
    [() => rig.call("PUT", "a.test", Deno.readFileSync(open.archive)), none],
    [() => rig.put("a.test", { ...pages, _redirects: repeated(150, (i) => `/bad${i}`) }), none],
    [() => rig.call("POST", "a.test/rollback"), none],
    [
      () => rig.put("a.test", { ...pages, _headers: `${ADMIN}/admin/b\n ! Basic-Auth` }),
      /had a password .* pages that are now public, such as "\/(admin\/b|index)\.html"/,
    ],
  ];
  await rig.put("a.test", pages);
  for (const protect of [[pages, PROTECT], [{ ...pages, _headers: ADMIN }]]) {
    for (const [act, warning] of ways) {
      await rig.put("a.test", ...protect);
      assert.match((await act()).warnings[0], warning);
      if (warning !== none) await rig.put("a.test", pages);
    }
  }
  await rig.put("a.test", { ...pages, _headers: ADMIN });
  assert.deepEqual((await rig.put("a.test", { ...pages, c: "c", _headers: ADMIN })).warnings, []);
  const { releases } = await rig.call("GET", "a.test");
  const { stderr } = await rig.deploy("a.test", ["--rollback", "--release", `${releases[2].id}`]);
  assert.match(stderr, /^warning: The site had a password/);

  await rig.put("b.test", "preview", inSeconds(3600));
  const { warnings } = await rig.put("b.test", { a: "a", _redirects: "/bad" });
  assert.match(warnings[0], /^b.test was a preview until .*; now it is permanent$/);
});

Deno.test("a rollback undoes a date that was given by mistake", async () => {
  await using rig = await publishingRig().start();
  await rig.put("a.test", "for good");
  await rig.put("clock.test", "preview", inSeconds(5));
  await rig.put("a.test", "mistake", inSeconds(3));
  assert.equal((await rig.call("POST", "a.test/rollback")).expires, null);
  await eventually("the date has passed", async () => await rig.page("clock.test") === 404);
  assert.deepEqual([await rig.page("a.test"), idsOf(await rig.call("GET", "a.test"))], [
    "for good",
    "2,1*",
  ]);
});

Deno.test("second names have followed when the API answers, and lend nothing to their own deploys", async () => {
  await using rig = publishingRig();
  const names = ["www.test", "far.test"];
  Deno.symlinkSync("a.test.cdb", `${rig.sites}/www.test.cdb`);
  Deno.symlinkSync(`${rig.sites}/www.test.cdb`, `${rig.sites}/far.test.cdb`);
  await rig.start();
  const pages = (target) => Promise.all(names.map((host) => rig.page(host, target)));
  assert.deepEqual(await pages(), [404, 404]);
  await rig.put("a.test", "open");
  assert.deepEqual(await pages(), ["open", "open"]);
  await rig.put("a.test", "closed", PROTECT);
  assert.deepEqual(await pages(), [401, 401]);
  const { stderr } = await rig.deploy("far.test", ["--list"]);
  assert.equal(stderr, "far.test is a second name of a.test, protected\n");
  await rig.call("POST", "a.test/rollback");
  assert.deepEqual(await pages(), ["open", "open"]);
  await rig.call("DELETE", "a.test");
  assert.deepEqual(await pages(), [404, 404]);

  await rig.put("a.test", { [SCRIPT]: "a's" });
  assert.deepEqual(await pages(`/${SCRIPT}`), ["a's", "a's"]);
  assert.equal((await rig.put("www.test", "its own")).id, 1);
  assert.deepEqual([await pages(), await pages(`/${SCRIPT}`)], [["its own", "its own"], [
    404,
    404,
  ]]);
  assert.doesNotMatch(rig.server.log, /^error/m);
});

Deno.test("an earlier release's script answers only to the logins that it had", async () => {
  await using rig = await publishingRig().start();
  const asks = (...logins) =>
    Promise.all(logins.map((login) => rig.page("a.test", `/${SCRIPT}`, login)));
  await rig.put("a.test", { [SCRIPT]: "script" }, { "basic-auth": "old:1" });
  // An archive keeps no file, so the release before answers as its neighbour.
  for (const [password, wanted] of [["old:1", [401, "script", 401]], ["new:2", [401, 401, 404]]]) {
    using site = await archiveOf({ a: "a" }, { password });
    await rig.call("PUT", "a.test", Deno.readFileSync(site.archive));
    assert.deepEqual(await asks(undefined, "old:1", "new:2"), wanted);
    await rig.call("POST", "a.test/rollback");
  }
});

Deno.test("deploy keeps a link's password, warns of one that leads out, and prints names as text", async () => {
  const files = { "dist/admin/index.html": "admin", "dist/_headers": ADMIN, ".env": "secret" };
  await using rig = await publishingRig({
    ...files,
    "dist/index.html": "",
    "dist/a\u009b/_redirects": "bad",
  }).start();
  Deno.symlinkSync("admin", `${rig.path}/dist/latest`);
  Deno.symlinkSync("../.env", `${rig.path}/dist/notes.txt`);
  const { stdout, stderr } = await rig.deploy("a.test", ["dist", "--json"]);
  assert.deepEqual(stderr.match(/The link .*/g).length, 1);
  assert.match(
    stderr,
    /^warning: The link "dist\/notes.txt" publishes ".*\/\.env", which is no part/m,
  );
  assert.match(JSON.parse(stdout).warnings[0], /^"a\\u009b\/_redirects"/);
  assert.doesNotMatch(stdout + stderr, /\u009b/);
  assert.equal(await rig.page("a.test", "/latest/"), 401);
  assert.equal(await rig.page("a.test", "/latest/", "alice:secret"), "admin");
});

Deno.test("no other user can read an upload", async () => {
  await using rig = await publishingRig().start();
  using _client = await rig.begin("PUT", "a.test", 100, "x");
  const work = `${rig.sites}/.releases/.work`;
  const name = await eventually("it is let in", () => readdirSync(work)[0]);
  assert.equal(Deno.statSync(`${work}/${name}`).mode & 0o777, 0o700);
});
