// What `Basic-Auth` and `Role=` protect, however it is asked for.

import assert from "node:assert/strict";
import { fixture, scratch } from "../support/programs.ts";
import { buildSite, deployments, lines, named, openSite, prose } from "./support.ts";

const as = (login) => ({ authorization: `Basic ${Buffer.from(login).toString("base64")}` });
const [ADMIN, STAFF] = [as("admin:sésame"), as("staff:a:b")];
const statusesOf = (site, target, ...logins) =>
  Promise.all(logins.map(async (login) => (await site.get(target, login)).status));

Deno.test("no spelling, alias, rewrite, fallback, range or condition gets round a password", async () => {
  const secrets = ["admin/index.html", "admin/é.html", "admin/200.html", "memo.html", "plan.txt"];
  secrets.push("%61dmin/escaped.html");
  using site = await buildSite({
    ...Object.fromEntries(secrets.map((name) => [name, prose(50, "SECRET")])),
    "index.html": "open",
    _headers: lines(
      ...["/admin/*", "/memo.html", "/plan"].flatMap((path) => [path, " Basic-Auth: admin:sésame"]),
      "/*",
      " Cache-Control: public, s-maxage=60, max-age=5",
      " CDN-Cache-Control: max-age=60",
    ),
    _redirects: lines(
      "/door /admin/ 200",
      "/files/* /:splat 200",
      "/gone /memo.html 410",
      "https://other.test/* /admin/:splat 200!",
    ),
  }, { preset: "web" });
  assert.deepEqual(site.warnings, []);
  const targets = [
    ...["/admin/", "/admin/index.html", "/admin/index", "/admin/missing", "/%61dmin/?x"],
    ...["/admin/%C3%A9", "/admin/e%CC%81.html", "/memo", "/memo.html", "/plan", "/plan.txt"],
    ...["/door", "/files/admin/", "/files/memo", "/files/admin/e%CC%81", "/gone"],
    ...["/admin/escaped", "/%2561dmin/escaped.html"],
  ];
  const { etag } = (await site.get("/memo", ADMIN)).headers;
  const ways = [
    {},
    as("admin:wrong"),
    as("admin:"),
    { authorization: "Basic !!" },
    { method: "HEAD" },
    { range: "bytes=0-99" },
    { "if-none-match": etag },
    { "if-match": '"x"' },
    { "accept-encoding": "br" },
  ];
  for (const target of targets) {
    for (const way of ways) {
      const { status, headers } = await site.get(target, way);
      assert.deepEqual([target, status, headers.etag], [target, 401, undefined]);
      assert.match(headers["www-authenticate"], /^Basic realm=".+", charset="UTF-8"$/);
    }
    const { text, headers } = await site.get(target, ADMIN);
    assert.match(text, /SECRET/, target);
    assert.equal(headers["cache-control"], "private, max-age=5");
    assert.deepEqual([headers["cdn-cache-control"], headers["!lock"]], [undefined, undefined]);
  }
  const oddities = ["//admin/", "/admin//index", "/x/../admin/", "/./memo", "/admin%2F", "/memo/"];
  for (const target of [...oddities, "/ADMIN/", "/memo%00", "/files//memo", "/files/x/../memo"]) {
    assert.doesNotMatch((await site.get(target)).text, /SECRET/, target);
  }
  assert.equal((await site.get("/index.html", { host: "other.test" })).status, 401);
  for (const [way, status] of [[{ range: "bytes=0-9" }, 206], [{ "if-none-match": etag }, 304]]) {
    const answer = await site.get("/memo", { ...ADMIN, ...way });
    assert.deepEqual([answer.status, answer.headers["cache-control"]], [
      status,
      "private, max-age=5",
    ]);
  }
  await site.expect({ "/": "200 open" });

  const bytes = Buffer.from(Deno.readFileSync(site.path));
  assert(!bytes.includes("sésame") && !bytes.includes("admin:"));
  assert(site.archive.cdb.isWide, "readers that know no passwords must not open it");
});

Deno.test("the last rule decides a file's password, and listings show only what their readers may open", async () => {
  using site = await buildSite({
    ...named("a.txt", "admin.html", "login.html", "open/b.txt", "open/c.html", "open/d/e.txt"),
    _headers: lines(
      ...["/*", " Basic-Auth: staff:a:b other:x # two of them", " Basic-Auth: third:y"],
      ...["/admin.html", " Basic-Auth: admin:se\u0301same", "/login.html", " ! Basic-Auth"],
      ...["/open/*", " ! Basic-Auth", "/typo/*", " basic-auth: a:b"],
    ),
    "open/_headers": lines("./c", " Basic-Auth: a:b", "./d/*", " Basic-Auth: a:b"),
  }, { includeFolderListing: true });
  assert.deepEqual(site.warnings, ['"_headers", line 10: its password protects no file']);
  assert.deepEqual(await statusesOf(site, "/a", {}, STAFF, as("third:y"), ADMIN), [
    401,
    200,
    200,
    401,
  ]);
  for (const target of ["/admin", "/admin.html"]) {
    assert.deepEqual(await statusesOf(site, target, {}, STAFF, ADMIN), [401, 401, 200]);
  }
  await site.expect({ "/login": "200 login.html", "/": "401", "/none": "401", "/open/d/": "401" });
  const listed = async (...request) =>
    JSON.parse((await site.get(...request)).text).entries.map(({ name }) => name);
  assert.deepEqual(await listed("/open/"), ["b.txt"]);
  assert.deepEqual(await listed("/", STAFF), ["a.txt", "login.html", "open"]);
});

Deno.test("pages behind a role are closed to all", async () => {
  using site = await buildSite({
    ...named("index.html", "a/x.html", "a.html", "b/x.html", "c/x.html"),
    _redirects: lines(
      "/a/* 200! Role=admin",
      "https://example.test/b/* /b/:splat 200! Country=de Role=admin,editor",
      "/c/* /a/ 302 Role=admin",
      "/door /a/x 200",
    ),
    _headers: lines("/a/*", " ! Basic-Auth"),
  });
  assert.match(site.warnings[0], /line 1: roles are not supported, so its pages answer 403/);
  const closed = ["/a/x", "/a.html", "/b/x.html", "/door"].map((target) => [target, "403"]);
  await site.expect({ ...Object.fromEntries(closed), "/c/x": "200 c/x.html" }, ADMIN);
});

Deno.test("a password that cannot be honoured stops the build, and is never shown", async () => {
  const refused = (building, reason) =>
    assert.rejects(building, ({ message }) => reason.test(message) && !/hunter2/.test(message));
  const files = {
    "Basic-Auth: a:hunter2": /line 1: cannot protect its pages, because no valid path/,
    "admin/*\n Basic-Auth: a:hunter2": /no valid path/,
    "/x\n X-A: 1\nadmin\n Basic-Auth: a:hunter2": /no valid path/,
    "/{a,b}/*\n Basic-Auth: a:hunter2": /no valid path/,
    "/*\n Basic-Auth: hunter2": /user:password/,
    "/*\n Basic-Auth: a: hunter2": /user:password/,
    "/*\n Basic-Auth:\n  a:hunter2": /user:password/,
    "/*\n Basic-Auth: a:b\n  c:hunter2": /line 3: .* a login belongs after Basic-Auth/,
    "/*\n Basic-Auth a:hunter2": /must be written/,
    "/*\n Basic_Auth: a:hunter2": /must be written/,
    "/* Basic-Auth: a:hunter2": /a line of its own/,
  };
  for (const [_headers, reason] of Object.entries(files)) {
    await refused(buildSite({ _headers }), reason);
  }
  const latin1 = Buffer.from("/*\n Basic-Auth: a:hunter2é", "latin1");
  await refused(buildSite({ _headers: latin1 }), /not UTF-8/);
  await refused(buildSite({ _redirects: "admin/* 200! Role=a" }), /does not begin with/);

  const entry =
    '[[headers]]\nfor = "/*"\n[headers.values]\nBasic-Auth = ["a:hunter2", "staff:a:b"]';
  const tomls = {
    good: entry,
    host: entry.replace("/*", "https://a.test/*"),
    flat: entry.replace("[headers.values]\n", ""),
    single: entry.replace("[[headers]]", "[headers]"),
  };
  using folder = scratch(tomls);
  const withToml = (name, files) => buildSite(files, { rules: `${folder.path}/${name}` });
  for (const name of ["host", "flat", "single"]) {
    await refused(withToml(name, {}), /cannot protect/);
  }
  await refused(buildSite({ "netlify.toml": entry }), /would be served as a file; add --rules/);
  await refused(withToml("good", { "netlify.toml": entry }), /would be served/);
  using site = await withToml("good", named("a"));
  assert.deepEqual(await statusesOf(site, "/a", {}, STAFF), [401, 200]);
});

Deno.test("the files and deltas of a protected release are kept only behind a password", async () => {
  const script = (hash) => `/assets/app-${hash}.js`;
  const releaseOf = (hash, more) => ({ [script(hash).slice(1)]: prose(200) + hash, ...more });
  const [first, second, third] = ["B1x9kQ2a", "C7m3pZ8d", "D4r6tY1f"];
  const ways = [[{}, { password: "staff:a:b" }], [{ _headers: "/*\n Basic-Auth: staff:a:b" }, {}]];
  for (const [files, options] of ways) {
    using site = deployments();
    using _one = await site.deploy(releaseOf(first, files), options);
    using two = await site.deploy(releaseOf(second, files), options);
    assert.deepEqual(await statusesOf(two, script(first), {}, STAFF), [401, 200]);
    const digest = await crypto.subtle.digest("SHA-256", Buffer.from(prose(200) + first));
    const delta = {
      "accept-encoding": "dcz",
      "available-dictionary": `:${new Uint8Array(digest).toBase64()}:`,
    };
    assert.equal((await two.get(script(second), delta)).status, 401);
    const { headers } = await two.get(script(second), { ...delta, ...STAFF });
    assert.equal(headers["content-encoding"], "dcz");
    assert.match(headers["cache-control"], /^private, .*immutable/);

    using open = await site.deploy(releaseOf(third));
    await open.expect({ [script(first)]: "404", [script(second)]: "404" });
    assert.equal(/had a password/.test(open.warnings.join()), "password" in options);
  }
});

Deno.test("the first archive with passwords still opens to them", async () => {
  using site = openSite(fixture("wide-1/locked.cdb"));
  const logins = [{}, STAFF, ADMIN];
  assert.deepEqual(await statusesOf(site, "/", ...logins), [401, 200, 401]);
  assert.deepEqual(await statusesOf(site, "/admin", ...logins), [401, 401, 200]);
  assert.deepEqual(await statusesOf(site, "/role", ...logins), [403, 403, 403]);
});
