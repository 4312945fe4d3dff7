// Folders as other tools leave them: generators, wget, tile cutters, databases and Kubernetes.

import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { deflateSync, gzipSync } from "node:zlib";
import { typeOfName } from "../../lib/archiver/prepare/media_types.ts";
import { scratch } from "../support/programs.ts";
import { buildSite, lines, named, prose } from "./support.ts";

const TEXT = prose(200);
const ALL = { "accept-encoding": "gzip, br, zstd" };

Deno.test("a HEAD gives the true size of formats that are read by ranges", async () => {
  const starts = [
    ...["SQLite format 3\0", "12345678DUCK", "PMTiles\x03", "PAR1", "fgb\x03fgb\0", "II*\0"],
    ...["MM\0+", "\x89HDF\r\n", "PK\x03\x04"],
  ];
  const files = starts.map((start) => Buffer.from(start + TEXT, "latin1"));
  for (const options of [{ preset: "web" }, { compress: "gzip" }]) {
    using site = await buildSite({ ...files, "about.txt": `SQLite format 3 ${TEXT}` }, options);
    for (const [name, { length }] of files.entries()) {
      const { headers } = await site.get(`/${name}`, { method: "HEAD", ...ALL });
      assert.deepEqual([headers["content-length"], headers.vary], [`${length}`, undefined]);
    }
    assert((await site.get("/about.txt", ALL)).headers["content-encoding"]);
  }
});

Deno.test("no-transform keeps a file plain, even beside an equal one that is not", async () => {
  const _headers = lines(
    "/m/*\n Cache-Control: public, No-Transform",
    "/m/free.csv\n Cache-Control: no-cache",
    "/short\n Cache-Control: no-transform",
  );
  const plain = ["m/a.csv", "m/1.pbf", "short.html"];
  const coded = ["a.csv", "m/free.csv", "z/a.csv"];
  const files = Object.fromEntries([...plain, ...coded].map((name) => [name, TEXT]));
  for (const options of [{ preset: "web" }, { compress: "gzip" }]) {
    using site = await buildSite({ ...files, _headers }, options);
    for (const name of Object.keys(files)) {
      const { headers, text } = await site.get(`/${name}`, ALL);
      assert.deepEqual([name, "content-encoding" in headers], [name, coded.includes(name)]);
      assert.equal(text, TEXT);
    }
  }
});

Deno.test("a name with escapes answers the link that spells it, unless another has that name", async () => {
  using site = await buildSite({
    ...named("tags/c%23/index.html", "tags/ci%2Fcd/index.html", "caf%C3%A9.html", "100%.txt"),
    ...named("a%20b.css", "a b.css", "x%2B.css", "x%2b.css", "n%20o.txt"),
    ...named("%2A", "%2E%2E/up.css", "%5F_/about", "new%0Aline", "%E9.css"),
    "app.html": "app",
    _redirects: "/n%20o /elsewhere\n/* /app.html 200",
    _headers: "/tags/c%23/*\n X-Tag: sharp",
  }, { strict: true });
  await site.expect({
    "/tags/c%23/": "200 tags/c%23/index.html",
    "/tags/c%23": "308 /tags/c%23/",
    "/tags/c%2523/": "200 tags/c%23/index.html",
    "/tags/ci%2Fcd/": "200 tags/ci%2Fcd/index.html",
    "/tags/ci%2Fcd": "308 /tags/ci%2Fcd/",
    "/tags/ci/cd/": "200 app",
    "/caf%C3%A9": "200 caf%C3%A9.html",
    "/100%25.txt": "200 100%.txt",
    "/a%20b.css": "200 a b.css",
    "/a%2520b.css": "200 a%20b.css",
    "/x+.css": "200 x%2B.css",
    "/n%20o.txt": "200 n%20o.txt",
    "/n%20o": "301 /elsewhere",
    "/up.css": "200 app",
    "/missing": "200 app",
  });
  assert.equal((await site.get("/tags/c%23/")).headers["x-tag"], "sharp");
  assert.deepEqual(site.keys("f:").filter((key) => /\*|\.\.|__|\n|\xe9/.test(key)), []);
});

Deno.test("a query in a file's name does not hide its type", async () => {
  const types = {
    "s.css?ver=4.9": "text/css",
    "s.css%3Fver=4.9": "text/css",
    "s.css@ver=4.9": "text/css",
    "s.css?ver=1.123": "text/css",
    "a.min.js?from=example.com": "application/javascript",
    "font.woff2?": "font/woff2",
    "feed.xml?page=2.html": "text/html",
    "s.css?v=1.gz": "application/gzip",
    "logo.v2@2x.png": "image/png",
    "index.php?p=1": undefined,
    "s.css?v=1/README": undefined,
  };
  const seen = Object.keys(types).map((name) => [name, typeOfName(`a/${name}`)?.split(";")[0]]);
  assert.deepEqual(Object.fromEntries(seen), types);
  using site = await buildSite({ "s.css?ver=4.9": "a{}" });
  const { headers } = await site.get("/s.css%3Fver=4.9");
  assert.equal(headers["content-type"], "text/css; charset=utf-8");
});

Deno.test("exported tiles have their own type, and what they are packed in as their coding", async () => {
  const VECTOR = "application/vnd.mapbox-vector-tile";
  const tile = `\x1a\x05${TEXT}`;
  const cases = {
    "0/0/0.pbf": [gzipSync(tile), VECTOR, "gzip"],
    "1/0/0.pbf": [deflateSync(tile), VECTOR, "deflate"],
    "1/0/1.pbf": [tile, VECTOR, "br"],
    "1/1/0.mvt": [gzipSync(tile), VECTOR, "gzip"],
    "1/1/1.terrain": [gzipSync(tile), "application/vnd.quantized-mesh", "gzip"],
    "fonts/0-255.pbf": [gzipSync(tile), "application/x-protobuf", "gzip"],
  };
  const files = Object.fromEntries(Object.entries(cases).map(([name, [bytes]]) => [name, bytes]));
  const odd = { "2/0/0.pbf": "", "2/0/1.pbf": gzipSync(tile).subarray(0, 99) };
  using site = await buildSite({ ...files, ...odd }, { preset: "web" });
  for (const [name, [, ...expected]] of Object.entries(cases)) {
    const { headers } = await site.get(`/${name}`, { "accept-encoding": "gzip, deflate, br" });
    assert.deepEqual([headers["content-type"], headers["content-encoding"]], expected, name);
    assert.equal((await site.get(`/${name}`)).text, tile);
  }
  assert.equal((await site.get("/2/0/0.pbf")).headers["content-type"], VECTOR);
  assert.match(site.warnings.join("\n"), /^"2\/0\/1.pbf" is sent without .* does not decode.*$/);
});

Deno.test("a ConfigMap's volume is served through its links, with no warning", async () => {
  const stamp = "..2026_01_02_03_04_05.123456789";
  using site = await buildSite({ [`${stamp}/index.html`]: "home", [`${stamp}/a/b.html`]: "b" }, {
    strict: true,
    prepare(path) {
      Deno.symlinkSync(stamp, `${path}/..data`);
      for (const name of ["index.html", "a"]) Deno.symlinkSync(`..data/${name}`, `${path}/${name}`);
    },
  });
  await site.expect({ "/": "200 home", "/a/b": "200 b", "/..data/index.html": "404" });
});

Deno.test("a TOML file in Shift_JIS is refused for that, and not for its syntax", async () => {
  // The second byte of this character is a backslash's.
  const toml = '[[redirects]]\nfrom = "/\x95\x5c"\nto = "/"\n';
  using folder = scratch({ "netlify.toml": Buffer.from(toml, "latin1") });
  await assert.rejects(
    buildSite({}, { rules: `${folder.path}/netlify.toml` }),
    /line 2 is not UTF-8; save the file as UTF-8$/,
  );
});
