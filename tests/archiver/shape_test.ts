// `--rules` and `--base-path`.

import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { UsageError } from "../../lib/errors.ts";
import { scratch } from "../support/programs.ts";
import { buildSite, lines, named } from "./support.ts";

const TOML = `
[build]
  publish = "dist"
[[plugins]]
  package = "x"

[[redirects]]
  from = "/old"
  to = "/from-toml"
  status = 302
[[redirects]]
  from = "/café menu/*"
  to = "/menu/:splat"
[[redirects]]
  from = "/a.css"
  to = "/index.html"
  status = 200
  force = true

[[headers]]
  for = "/*"
  [headers.values]
    X-Both = "toml"
    X-List = ["a", "b"]
    X-Number = 0
    Cache-Control = """
    max-age=0,
    no-cache"""
`;

async function withToml(toml, files, options) {
  using folder = scratch({ "netlify.toml": toml });
  const site = await buildSite(files, { rules: `${folder.path}/netlify.toml`, ...options });
  return { ...site, warnings: site.warnings.map((text) => text.replaceAll(`${folder.path}/`, "")) };
}

Deno.test("the rules of netlify.toml follow the folder's, however it was saved", async () => {
  const files = {
    ...named("index.html", "a.css", "sub/b.css"),
    _redirects: "/old /from-file",
    "sub/_headers": "./*\n X-Both: file\n X-File: 1",
  };
  const windows = `\ufeff${TOML.replaceAll("\n", "\r\n")}`;
  for (const toml of [TOML, windows, Buffer.from(windows, "utf16le")]) {
    using site = await withToml(toml, files);
    await site.expect({
      "/old": "301 /from-file",
      "/caf%C3%A9%20menu/x": "301 /menu/x",
      "/a.css": "200 index.html",
    });
    const { headers } = await site.get("/sub/b.css");
    assert.deepEqual(
      ["x-both", "x-file", "x-list", "x-number", "cache-control"].map((name) => headers[name]),
      ["toml", "1", "a, b", "0", "max-age=0, no-cache"],
    );
    assert.match(
      site.warnings.join(),
      /^"netlify.toml", \[\[redirects\]\] entry 1 \("\/old"\): never used/,
    );
  }
});

Deno.test("netlify.toml may leave out a first slash, and put quotes around force", async () => {
  const headersFor = (path, name) => `[[headers]]\nfor = "${path}"\nvalues = { ${name} = "1" }`;
  const forcing = (path, force) => `[[redirects]]\nfrom = "${path}"\nto = "/"\nforce = "${force}"`;
  using site = await withToml(
    lines(
      ...[headersFor("*.css", "X-Css"), headersFor("*", "X-All"), headersFor("sub/*", "X-Sub")],
      ...[forcing("/a", true), forcing("/b", false)],
    ),
    named("a", "b", "sub/c.css"),
  );
  assert.deepEqual(site.warnings, []);
  await site.expect({ "/a": "301 /", "/b": "200 b" });
  const added = async (path) =>
    Object.keys((await site.get(path)).headers).filter((name) => /^x-\w+$/.test(name));
  assert.deepEqual([await added("/b"), await added("/sub/c.css")], [["x-all"], [
    "x-css",
    "x-all",
    "x-sub",
  ]]);
});

Deno.test("an entry that cannot be honoured is named; a broken file stops the build", async () => {
  const redirect = (more) => `[[redirects]]\nfrom = "/a"\n${more}`;
  const cases = [
    [redirect(""), /entry 1 \("\/a"\): skipped, because it needs "to"/],
    [redirect('to = "https://b.test"\nstatus = 404'), /entry 2 .* proxy/],
    [redirect('to = "/b"\nconditions = { Role = ["admin"] }'), /its pages answer 403/],
    [redirect('to = "/b"\nquery = { id = ":id" }'), /query/],
    [redirect('to = "/b"\nforce = "yes"'), /"force" is neither/],
    [redirect('to = "/b"\nstatus = 418'), /status is "418"/],
    [redirect('to = "/b\\r\\nX: 1"'), /control character/],
    [redirect('to = "/b"\nforced = true'), /entry 8 .*the key "forced" means nothing/],
    ['[[headers]]\nfor = "/*"', /\[\[headers\]\] entry 1 \("\/\*"\): .* no table/],
    [
      '[[headers]]\nfor = "/*"\nvalues = { "Bad Name" = "1", Good = "1" }',
      /header "Bad Name": skipped/,
    ],
  ];
  using site = await withToml(lines(...cases.map(([toml]) => toml)), { b: "" });
  assert.equal(site.warnings.length, cases.length);
  cases.forEach(([, reason], i) => assert.match(site.warnings[i], reason));
  assert.equal((await site.get("/b")).headers.good, "1");
  await assert.rejects(
    withToml("\n[[redirects]]\nfrom = /a", {}),
    /netlify.toml": line 3 is not valid TOML: [^\n]+$/,
  );
  await assert.rejects(
    buildSite({}, { rules: "none.toml" }),
    /Cannot read "none.toml": no such file/,
  );
});

Deno.test("a netlify.toml in the folder is a warning until --rules names it", async () => {
  const files = { "index.html": "", "netlify.toml": TOML };
  using unused = await buildSite(files);
  assert.match(unused.warnings.join(), /not in use; add --rules "netlify.toml"$/);
  using folder = scratch(files);
  const options = { sources: folder.path, rules: `${folder.path}/netlify.toml`, strict: true };
  using used = await buildSite({}, options);
  await used.expect({ "/old": "302 /from-toml", "/netlify.toml": "404" });
});

Deno.test("under a base path everything moves, and rules are written without it", async () => {
  const files = {
    ...named("index.html", "a.html", "404.html", "sub/index.html", "app/index.html", "draft.html"),
    _redirects: lines(
      ...["/home /", "/out https://else.test/x", "/app/* /app/index.html 200"],
      "http://a.test/* https://a.test/:splat 301!",
    ),
    "sub/_redirects": "./up ../../../a",
    _headers: "/*\n X-All: 1\n/a\n X-A: 1",
  };
  for (const basePath of ["/my docs/v1", "my%20docs/v1/"]) {
    using site = await withToml(TOML, files, { basePath, exclude: ["/draft.html"], strict: true });
    const base = "/my%20docs/v1";
    await site.expect({
      "/": "404",
      "/a": "404",
      "/home": "404",
      [base]: `308 ${base}/`,
      [`${base}/`]: "200 index.html",
      [`${base}/a`]: "200 a.html",
      [`${base}/sub`]: `308 ${base}/sub/`,
      [`${base}/draft`]: "404 404.html",
      [`${base}/home`]: `301 ${base}/`,
      [`${base}/out`]: "301 https://else.test/x",
      [`${base}/old`]: `302 ${base}/from-toml`,
      [`${base}/sub/up`]: `301 ${base}/a`,
      [`${base}/app/x`]: "200 app/index.html",
    });
    await site.expect({ [`${base}/a`]: `301 https://a.test${base}/a` }, { host: "a.test" });
    const { headers } = await site.get(`${base}/a`);
    assert.deepEqual([headers["x-all"], headers["x-a"], headers["x-both"]], ["1", "1", "toml"]);
    assert.equal((await site.get("/a")).headers["x-all"], undefined);
  }
  for (const basePath of ["https://a.test/docs", "/a/../b", "/a?b", "/__/a", "/a%2Fb", "/:a"]) {
    await assert.rejects(buildSite({}, { basePath }), UsageError);
  }
});
