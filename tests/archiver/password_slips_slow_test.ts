// Ordinary slips around passwords: each is honoured, or stops the run.

import assert from "node:assert/strict";
import { fixture, run, testWith } from "../support/programs.ts";
import { workshop } from "./packing.ts";
import { buildSite, deployments, lines, named, openSite } from "./support.ts";

const as = (login) => ({ authorization: `Basic ${btoa(login)}` });
const ADMIN = lines("/admin/*", "  Basic-Auth: alice:hunter2", "");
const [ALICE, GUEST, OWNER] = ["alice:hunter2", "guest:g", "owner:o"].map(as);
const PAGES = named("index.html", "admin/index.html");
const linking = (links) => (root) =>
  Object.entries(links).forEach(([link, target]) => Deno.symlinkSync(target, `${root}/${link}`));

Deno.test("a guest's login reaches no page of the site's password, by a rewrite, a fallback or a link", async () => {
  for (const way of [{ _redirects: "/demo/* /:splat 200" }, named("200.html")]) {
    using site = await buildSite({
      ...named("secret.html", "demo/a.html", "demo/b.html"),
      _headers: lines("/demo/*", " Basic-Auth: guest:g", "/demo/b", " ! Basic-Auth"),
      ...way,
    }, {
      password: "owner:o",
      includeFolderListing: true,
      prepare: linking({ "demo/c.html": "../secret.html" }),
    });
    await site.expect({
      "/demo/secret.html": "401",
      "/demo/c": "401",
      "/demo/a": "200 demo/a.html",
      "/demo/a/": "308 /demo/a",
    }, GUEST);
    assert.deepEqual(
      JSON.parse((await site.get("/demo/", GUEST)).text).entries.map(({ name }) => name),
      ["a.html"],
    );
    await site.expect({ "/secret": "200 secret.html", "/demo/b": "200 demo/b.html" }, OWNER);
  }
});

Deno.test("an archive of the release before keeps its site's password from a guest", async () => {
  using site = openSite(fixture("wide-1/guest.cdb"));
  await site.expect({ "/demo/a": "200 a", "/demo/secret": "401" }, GUEST);
  await site.expect({ "/secret": "200 secret" }, OWNER);
});

Deno.test("a glob leaves out a rule file only by naming it", async () => {
  const files = {
    ...PAGES,
    _headers: ADMIN,
    _draft: "x",
    ".old/a.html": "a",
    ".old/_headers": "./*\n Basic-Auth: a:b",
  };
  for (const glob of ["_*", "*s", "**/_h*"]) {
    using site = await buildSite(files, { exclude: [glob, "_draft"], include: [".old/*.html"] });
    await site.expect({ "/admin/": "401", "/.old/a": "401", "/_headers": "404", "/_draft": "404" });
  }
  for (const glob of ["_headers", "/_headers", "**/_headers", "{_headers,x}"]) {
    using site = await buildSite(files, { exclude: [glob] });
    await site.expect({ "/admin/": "200 admin/index.html" });
  }
});

Deno.test("a password in the wrong file, or spelt wrongly, stops the run and is never shown", async () => {
  const misnamed = [
    "_headers.txt",
    "_Headers",
    "_HEADERS",
    "_headers (1)",
    "_header",
    "headers",
    "admin/_headers.bak",
  ];
  const misspelt = [
    "Basic-Authentication",
    "BasicAuth",
    "X-Basic-Auth",
    "Basic-Atuh",
    "Basic\u2013Auth",
    "Authorization",
    '"Basic-Auth"',
  ];
  const slips = [
    ...misnamed.map((
      name,
    ) => [{ [name]: ADMIN }, /would be served as a file; name it exactly _headers/]),
    ...misspelt.map((
      name,
    ) => [{ _headers: ADMIN.replace("Basic-Auth", name) }, /line 2: .* must be written/]),
    [{ "_headers.txt": Buffer.from(`\ufeff${ADMIN}`, "utf16le") }, /would be served as a file/],
    [{ "Netlify.toml": 'Basic-Auth = "alice:hunter2"' }, /would be served as a file/],
    [{ _headers: `${ADMIN}  bob hunter2` }, /line 3: cannot protect/],
    [{ _redirects: ADMIN }, /line 2: .* read only in _headers/],
    [{ _redirects: "/admin/* Basic-Auth: alice:hunter2" }, /read only in _headers/],
    [
      { _redirects: "/admin/* /admin/:splat 200 Basic-Auth=alice:hunter2" },
      /read only in _headers/,
    ],
    [
      { _headers: ADMIN.replace("admin", "Admin") },
      /matches "\/admin\/index.html" only if capitals are ignored/,
    ],
    [
      { _headers: `/*\n Basic-Auth: a:b\n${ADMIN.replace("admin", "ADMIN")}` },
      /line 3: .* capitals/,
    ],
    [
      { _headers: "/*.pdf\n Basic-Auth: a:hunter2", "a.pdf": "a", "b.PDF": "b" },
      /"\/b.PDF" only if capitals/,
    ],
  ];
  for (const [files, reason] of slips) {
    await assert.rejects(buildSite({ ...PAGES, ...files }), ({ message }) => {
      assert.match(message, reason);
      return !/hunter2/.test(message);
    }, JSON.stringify(files));
  }
  await assert.rejects(
    buildSite({ ...PAGES, _headers: ADMIN }, { prepare: linking({ "notes.txt": "_headers" }) }),
    /notes.txt" has passwords/,
  );

  // These only look like slips.
  using site = await buildSite({
    ...named("Admin/a", "admin/a", "basic-auth/a", "_headers.txt"),
    "_headers.html": ADMIN,
    _redirects: "/basic-auth /auth 301",
    _headers: lines(
      "/Admin/*",
      " Basic-Auth: a:b",
      " X-Auth-Realm: a",
      "/admin/*",
      " ! Basic-Auth",
      "/basic-auth/*",
      " X-A: 1",
    ),
  });
  await site.expect({
    "/Admin/a": "401",
    "/admin/a": "200 admin/a",
    "/_headers.txt": "200 _headers.txt",
  });
  assert.deepEqual(site.warnings, []);
});

testWith(["tar"], "a link keeps the password of what it leads to", async () => {
  using shop = workshop({
    ...Object.fromEntries(
      ["admin/index.html", "admin/login.html", "z/deep/a.html", "open.html"].map((
        path,
      ) => [`site/${path}`, path]),
    ),
    "site/_headers": lines(
      ADMIN,
      "/admin/login",
      " ! Basic-Auth",
      "/guest/*",
      " Basic-Auth: guest:g",
    ),
    "site/z/_headers": lines("./*", " Basic-Auth: alice:hunter2"),
  });
  await shop.shell(`cd site; mkdir guest
    ln -s admin latest; ln -s latest chain; ln -s admin/index.html page.html; ln -s z/deep early
    ln -s ../open.html admin/inner.html; ln -s admin/inner.html outer.html; ln -s ../admin guest/admin
    ln -s guest/../admin/login.html login.html; tar -cf ../site.tar .`);
  for (const sources of ["site", "site.tar"]) {
    await shop.build(sources, { includeFolderListing: true, basePath: "/base" });
    using site = openSite(shop.archive);
    for (
      const path of [
        "latest/",
        "chain/index.html",
        "page",
        "early/a",
        "early/",
        "outer",
        "guest/admin/",
      ]
    ) {
      for (const login of [{}, GUEST]) {
        assert.equal((await site.get(`/base/${path}`, login)).status, 401, path);
      }
      if (path[0] !== "g") assert.equal((await site.get(`/base/${path}`, ALICE)).status, 200, path);
    }
    await site.expect({
      "/base/open": "200 open.html",
      "/base/login": "200 admin/login.html",
      "/base/latest/login": "200 admin/login.html",
    });
    assert.deepEqual(JSON.parse((await site.get("/base/")).text).entries.map(({ name }) => name), [
      "login.html",
      "open.html",
    ]);
  }
  assert.equal((await run(["grep", "-c", "hunter2", shop.archive])).stdout, "0\n");
});

Deno.test("a protected script is kept only for logins that could read it", async () => {
  const script = "/admin/app-B1x9kQ2a.js";
  const laterRules = [
    [{ _headers: ADMIN }, {}, 200],
    [{}, { password: "alice:hunter2" }, 200],
    [{}, { password: "owner:o" }, 404],
    [{ _headers: ADMIN.replace("hunter2", "hunter2 owner:o") }, {}, 404],
  ];
  for (const [files, options, status] of laterRules) {
    using site = deployments();
    using _first = await site.deploy({ [script.slice(1)]: "script", _headers: ADMIN });
    using second = await site.deploy({ a: "a", ...files }, options);
    assert.equal((await second.get(script, status === 200 ? ALICE : OWNER)).status, status);
  }
});
