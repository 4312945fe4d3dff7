// `_redirects` and `_headers`, from the file to the answer.

import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { buildSite, lines, named } from "./support.ts";

Deno.test("rules redirect, rewrite and give errors, with placeholders and splats", async () => {
  using site = await buildSite({
    ...named("index.html", "gone.html", "docs/index.html", "docs/a.css"),
    _redirects: lines(
      "/old /new",
      "/blog/:year/:slug /posts/:slug?y=:year 302",
      "/news/* https://news.test/:splat#top 308",
      "/img-* /images/:splat 307",
      "/manual/* /docs/:splat 200",
      "/help /docs 200",
      "/chain /old 200",
      "/removed /gone.html 410",
      "/app/* /index.html 200",
      "HTTPS://Bücher.Test:8443/old /for-host",
    ),
    "docs/_redirects.txt": "./v1/* ../v2/:splat 303",
  });
  await site.expect({
    "/old?a=1": "301 /new?a=1",
    "/old/": "301 /new",
    "/blog/2020/hi/": "302 /posts/hi?y=2020",
    "/blog/2020": "404",
    "/news/a/b": "308 https://news.test/a/b#top",
    "/news": "308 https://news.test/#top",
    "/img-a/b.png": "307 /images/a/b.png",
    "/manual/a.css": "200 docs/a.css",
    "/help": "200 docs/index.html",
    "/chain": "404",
    "/removed": "410 gone.html",
    "/app/any/route": "200 index.html",
    "/docs/v1/x": "303 /v2/x",
  });
  await site.expect({ "/old": "301 /for-host" }, { host: "xn--bcher-kva.test:8443" });
  assert.deepEqual(site.warnings, ['"_redirects", line 7: the site has no file "/old" to serve']);
});

Deno.test("files beat rules unless forced; a rule that would be hidden goes first", async () => {
  using site = await buildSite({
    ...named("index.html", "kept.css", "forced.css", "deep/_404.html", "blog/index.html"),
    _redirects: lines(
      "/* /index.html 200",
      "/kept.css /x",
      "/forced.css /x 302!",
      "/a/:any /first",
      "/:any/b /second",
      "/a/c /third",
      "/a/c /never",
      "/blog /news",
    ),
  });
  await site.expect({
    "/kept.css": "200 kept.css",
    "/kept.css/": "301 /x",
    "/forced.css": "302 /x",
    "/a/b": "301 /first",
    "/z/b": "301 /second",
    "/a/c": "301 /third",
    "/route": "200 index.html",
    "/deep/route": "404 deep/_404.html",
    "/blog": "301 /news",
    "/blog/": "200 blog/index.html",
  });
  assert.match(site.warnings.join(), /^"_redirects", line 7: never used, because .* line 6 [^,]*$/);
});

Deno.test("a rule that only adds or removes a last slash does not loop", async () => {
  using site = await buildSite({ _redirects: lines("/add /add/", "/cut/ /cut", "/p/:id /p/:id/") });
  await site.expect({
    "/add": "301 /add/",
    "/add/": "404",
    "/cut/": "301 /cut",
    "/cut": "404",
    "/p/1": "301 /p/1/",
    "/p/1/": "404",
  });
});

Deno.test("plain redirects are also stored where the original looks for them", async () => {
  using site = await buildSite({
    "real.css": "",
    _redirects: lines(
      ...["/é(1) /x", "/all/* /x", "://a.test/* /x", "/real.css /x", "/add /add/"],
      ...["/splat/* /x/:splat", "/:one/b /x", "/page /real.css 200"],
    ),
  });
  assert.deepEqual(site.keys("r:"), [
    "r:/%C3%A9%281%29",
    "r:/%C3%A9%281%29/",
    "r:/add",
    "r:/all",
    "r:/all/*",
    "r:/real.css/",
    "r:://a.test/*",
  ]);
});

Deno.test("a line that cannot be honoured is skipped, with its place and the reason", async () => {
  const cases = {
    "/a": /needs a path and a target/,
    "/a https://api.test/ 404": /proxy/,
    "/a /b 302 Country=de": /conditions such as "Country=de"/,
    "/a /b 302 Role=admin": /conditions such as "Role=admin"/,
    "/a.{css,js} /b": /cannot list alternatives/,
    "/a id=:id /b/:id 301": /query/,
    "/a?x=1 /b": /query/,
    "/a /b 418": /status is "418"/,
    "/a b /c 301": /"\/c 301" is not a status; write a space in a path as %20/,
    "a.test/a /b": /does not begin with/,
    "/a www.example.com": /the target "www.example.com"/,
    "/*/a /b": /may only end/,
    "/:name.html /b": /whole segment/,
    "/a /a?x": /to itself/,
    "https://a.test/* https://a.test/:splat 301!": /to itself/,
    "https://a.test/* https://a.test:81/:splat 410": /proxy/,
    "https://*.a.test/a /b": /not a host name/,
    "/a#b /c": /never send/,
    "/a%2Fb /c": /no request can match/,
    "/a /b\x07": /control character/,
    [`/a /${"b".repeat(5000)}`]: /too long/,
  };
  using site = await buildSite({
    _redirects: lines(...Object.keys(cases)),
    "sub/_redirects": Buffer.from("/a /b\n./caf\xe9 /b\n./ok /b # caf\xe9", "latin1"),
  });
  Object.values(cases).forEach((reason, i) => {
    assert.match(site.warnings[i], new RegExp(`^"_redirects", line ${i + 1}: skipped`));
    assert.match(site.warnings[i], reason);
  });
  assert.match(site.warnings.slice(-2).join("\n"), /line 1: .*"\.\/"\n.*line 2: .*not UTF-8/);
  assert.equal(site.summary.rules, 1);
});

Deno.test("rule files are read however an editor saved them", async () => {
  const texts = {
    _redirects: "# Note\n\n  /café\t\t/thé  302   # why \n/a%20b\u00a0/c",
    _headers: "/the\u0301.css  # why\n\tX-Name :  é #1  # why \n\n/th%C3%A9.css\nX-Last: 1",
  };
  const utf16 = (text) => Buffer.from(text, "utf16le");
  for (
    const save of [
      (text) => text,
      (text) => `\ufeff${text.replaceAll("\n", "\r\n")}\r\n\x1a`,
      (text) => text.replaceAll("\n", "\r"),
      (text) => utf16(`\ufeff${text}`),
      (text) => utf16(`\ufeff${text}`).swap16(),
      utf16,
    ]
  ) {
    using site = await buildSite(
      { "thé.css": "", _redirects: save(texts._redirects), _headers: save(texts._headers) },
      { strict: true },
    );
    await site.expect({ "/cafe%CC%81": "302 /th%C3%A9", "/a%20b": "301 /c", "/_headers": "404" });
    const { headers } = await site.get("/th%C3%A9.css");
    assert.deepEqual([headers["x-name"], headers["x-last"]], ["\xc3\xa9 #1", "1"]);
  }
});

Deno.test("header blocks add up, replace and remove", async () => {
  using site = await buildSite({
    ...named("index.html", "a/b.js", "a/deep/c.css", "docs/index.html", "sub/x.bin"),
    _headers: lines(
      ...["/*", " X-All: 1", " x-all: 2", " X-Replaced: old", " X-Dropped: 1"],
      ...["/*.js", " X-Replaced: new", " ! X-Dropped", " ! X-Frame-Options", " ! Cache-Control"],
      ...["/a/:folder/:file", " Content-Type: text/x-odd", ' ETag: W/"mine"'],
      ...["/docs", " Link: <https://a.test/#x>; rel=next"],
    ),
    "sub/_headers": "./*\n X-All: sub",
  });
  const fields = async (path, ...names) => {
    const { headers } = await site.get(path);
    return names.map((name) => headers[name] ?? null);
  };
  const names = ["x-all", "x-replaced", "x-dropped", "x-frame-options"];
  assert.deepEqual(await fields("/", ...names), ["1, 2", "old", "1", "sameorigin"]);
  assert.deepEqual(await fields("/a/b.js", ...names), ["1, 2", "new", null, null]);
  assert.deepEqual(await fields("/a/b.js", "cache-control", "etag"), [null, null]);
  assert.deepEqual(await fields("/a/deep/c.css", "content-type", "etag"), [
    "text/x-odd",
    'W/"mine"',
  ]);
  assert.deepEqual(await fields("/docs/", "link"), ["<https://a.test/#x>; rel=next"]);
  assert.deepEqual(await fields("/docs/index.html", "link"), [null]);
  assert.deepEqual(await fields("/sub/x.bin", "x-all"), ["sub"]);
  assert.deepEqual(site.warnings, []);
});

Deno.test("a fallback or a rewrite carries the headers of the page that it serves", async () => {
  using site = await buildSite({
    ...named("index.html", "assets/app.js", "spa/_200.html", "docs/404.html"),
    _redirects: "/* /index.html 200",
    _headers: lines(
      ...["/*", " Cache-Control: no-cache", "/*.js", " Cache-Control: max-age=31536000"],
      ...["/spa/_200.html", " Cache-Control: private"],
    ),
  });
  for (
    const [path, expected] of Object.entries({
      "/assets/app.js": "max-age=31536000",
      "/assets/old.js": "no-cache",
      "/spa/old.js": "private",
      "/docs/old.js": "no-store, max-age=0",
    })
  ) assert.equal((await site.get(path)).headers["cache-control"], expected, path);
});

Deno.test("headers that cannot be sent are warnings, and never reach another block", async () => {
  using site = await buildSite({
    a: "page",
    _headers: lines(
      "X-Early: 1",
      "/a",
      " Content-Length: 1",
      " Bad Name: 1",
      " X-Bell: \x07",
      " !Status: 500",
      " data: blob:",
      " no colon",
      ` X-Huge: ${"x".repeat(17_000)}`,
      " X-Good: 1",
      "https://a.test/*",
      " X-Host: 1",
      "assets/*",
      " X-Relative: 1",
    ),
  });
  const lineNumbers = site.warnings.map((text) => Number(/line (\d+)/.exec(text)[1]));
  assert.deepEqual(lineNumbers, [1, 3, 4, 5, 6, 7, 8, 11, 13, 2]);
  const { status, headers, text } = await site.get("/a");
  assert.deepEqual([status, text, headers["content-length"]], [200, "page", "4"]);
  assert.deepEqual(Object.keys(headers).filter((name) => /^x-(?![cfx])|data/.test(name)), [
    "x-good",
  ]);
});

Deno.test("what is pasted, or copied from another server, works or is named", async () => {
  using site = await buildSite({
    ...named("a.css", "b\u200cc"),
    _redirects: lines(
      "/one\u200b \u200e/a.css\u200b",
      "/two /new/:splat",
      "/three/:slug /post?id=:id",
      "/four/:id/* /wiki/Help:Contents/:id/:splat",
    ),
    _headers: lines("/a.css\u200b", " X-A: 1", "/b\u200cc", " X-B: 1", "/*.{css,js}", " X-C: 1"),
  });
  await site.expect({ "/one": "301 /a.css", "/four/1/x": "301 /wiki/Help:Contents/1/x" });
  assert.equal((await site.get("/a.css")).headers["x-a"], "1");
  assert.equal((await site.get("/b%E2%80%8Cc")).headers["x-b"], "1");
  assert.deepEqual(site.warnings, [
    '"_headers", line 5: skipped, because a path cannot list alternatives; write a rule for each',
    '"_redirects", line 2: :splat stays as it is, because the path has no "*"',
    '"_redirects", line 3: :id stays as it is, because the path has no :id',
  ]);
});
