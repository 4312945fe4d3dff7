// Codings, large files, both caches, and that none of them changes an archive's bytes.

import assert from "node:assert/strict";
import { hash } from "node:crypto";
import { DatabaseSync } from "node:sqlite";
import { gzipSync } from "node:zlib";
import { buildArchive } from "../../lib/archiver/build.ts";
import { Cache } from "../../lib/archiver/prepare/cache.ts";
import { MAX_SMALL_SIZE } from "../../lib/archiver/prepare/messages.ts";
import { versionOf } from "../../lib/archiver/sources/source_file.ts";
import { eventually, kawipiko, scratch, sleep } from "../support/programs.ts";
import { buildSite, namesIn, noise, openSite, prose } from "./support.ts";

const PAGE = prose(300);
const LARGE = prose(1000).repeat(MAX_SMALL_SIZE / 20_000);
const ALL = { "accept-encoding": "gzip, br, zstd" };
const PAGES = Object.fromEntries(
  Array.from({ length: 120 }, (_, i) => [`${i % 5}/${i}.html`, prose(i * 9, i % 100)]),
);
const digestOf = (path) => hash("sha256", Deno.readFileSync(path));

for (
  const [compress, coding, bodies] of [
    ["gz", "gzip", 1],
    ["zopfli", "gzip", 1],
    ["brotli", "br", 1],
    ["zstd", "zstd", 2],
    ["identity,gzip", "gzip", 2],
    ["none", undefined, 1],
  ]
) {
  Deno.test(`--compress ${compress} stores ${bodies === 1 ? "one body" : "the plain body too"}`, async () => {
    using site = await buildSite({ "a.css": PAGE }, { compress, excludeSlashRedirects: true });
    const { headers, text } = await site.get("/a.css", ALL);
    assert.deepEqual([headers["content-encoding"], text], [coding, PAGE]);
    assert.deepEqual([site.keys("d").length, site.keys("c").length], [bodies, bodies - 1]);
  });
}

Deno.test("what is tiny, random or gzipped stays as it is", async () => {
  const files = { tiny: "a".repeat(100), random: noise(3000), huge: noise(200_000) };
  files["a.tar.gz"] = gzipSync(PAGE, { level: 0 });
  using site = await buildSite(files, { compress: "gzip" });
  for (const name in files) {
    assert.equal((await site.get(`/${name}`, ALL)).headers["content-encoding"], undefined, name);
  }
});

Deno.test("the level is used, and in a list -2 is each algorithm's most", async () => {
  const sizeAt = async (compress, compressLevel) => {
    using site = await buildSite({ a: PAGE }, { compress, compressLevel });
    const accepted = { "accept-encoding": compress === "br" ? "br" : "gzip" };
    return Number((await site.get("/a", accepted)).headers["content-length"]);
  };
  assert.equal(await sizeAt("gzip", 0), PAGE.length);
  assert.ok(await sizeAt("gzip", -2) > 2 * await sizeAt("gzip", 9));
  assert.equal(await sizeAt("gzip,br", -2), await sizeAt("gzip", 9));
  assert.ok(await sizeAt("br", -2) < await sizeAt("br", 0));
  assert.ok(await sizeAt("zopfli", 0) < PAGE.length / 2);
});

Deno.test("the web preset gives two codings, ETags and revalidation; options override it", async () => {
  using site = await buildSite({ a: PAGE }, { preset: "web" });
  const { headers } = await site.get("/a");
  assert.equal(headers.etag, `"${hash("sha256", PAGE)}"`);
  assert.equal(headers["cache-control"], "public, max-age=0, must-revalidate");
  assert.match(site.record(site.keys("c")[0]), /^2d\w{7}1d\w{7}$/);

  const overrides = { compress: "none", includeEtag: false, excludeCache: true };
  using bare = await buildSite({ a: PAGE }, { preset: "web", ...overrides });
  const fields = Object.keys((await bare.get("/a", ALL)).headers);
  assert.deepEqual(fields.filter((name) => /etag|cache|encoding/.test(name)), []);
});

Deno.test("large files are streamed in every coding, and stored once", async () => {
  const files = { a: LARGE, copy: LARGE, random: noise(MAX_SMALL_SIZE + 1) };
  const options = { compress: "br,zstd,zopfli", compressLevel: 1, includeEtag: true, jobs: 2 };
  using site = await buildSite(files, { ...options, excludeSlashRedirects: true });
  for (const coding of ["gzip", "br", "zstd"]) {
    const { headers, text } = await site.get("/copy", { "accept-encoding": coding });
    assert.equal(headers["content-encoding"], coding);
    assert.ok(text === LARGE);
  }
  assert.equal(hash("sha256", (await site.get("/random")).bytes), hash("sha256", files.random));
  assert.equal(site.keys("d").length, 5);
  assert.deepEqual(namesIn(site.path.replace("/site.cdb", "")), ["site.cdb"]);
});

Deno.test("jobs, caches and files' times do not change the archive; an edit does", async () => {
  using sources = scratch({ ...PAGES, large: LARGE, _redirects: "/a /b", _headers: "/1/*\n A: b" });
  using work = scratch();
  const archive = `${work.path}/site.cdb`;
  const caches = { compressCache: `${work.path}/c`, sourcesCache: `${work.path}/s` };
  const build = async (options) => {
    await buildArchive({ sources: sources.path, archive, includeEtag: true, ...options });
    return digestOf(archive);
  };
  // Fresh files are read the careful way, and older ones the quick way.
  const expected = new Map();
  for (const compress of ["gzip", "br,gzip"]) {
    expected.set(compress, await build({ compress, jobs: 1 }));
  }
  await eventually("the files are old", () => versionOf(`${sources.path}/_headers`).settled);
  for (const [compress, digest] of expected) {
    for (const options of [{ jobs: 4 }, caches, caches]) {
      assert.equal(await build({ compress, ...options }), digest);
    }
  }
  Deno.utimeSync(`${sources.path}/0/5.html`, 1, 1);
  assert.equal(await build({ compress: "gzip", ...caches }), expected.get("gzip"));

  // The same size and the same time of modification.
  const edited = `${sources.path}/0/10.html`;
  const { mtime } = Deno.statSync(edited);
  Deno.writeTextFileSync(edited, PAGES["0/10.html"].toUpperCase());
  Deno.utimeSync(edited, mtime, mtime);
  await build({ compress: "gzip", ...caches });
  using site = openSite(archive);
  assert.equal((await site.get("/0/10")).text, PAGES["0/10.html"].toUpperCase());

  // Damage shows that a cache is really read.
  for (const [option, path] of Object.entries(caches)) {
    using database = new DatabaseSync(path);
    database.exec("UPDATE pieces SET bytes = x'00'");
    await assert.rejects(build({ compress: "gzip", [option]: path }), /Cannot use cache.*damaged/);
  }
});

Deno.test("several runs share one new cache at once", async () => {
  using sources = scratch(PAGES);
  using work = scratch();
  const cache = `${work.path}/cache`;
  const results = await Promise.all(["a", "b", "c"].map((name) =>
    kawipiko([
      ...["archiver", "--sources", sources.path, "--archive", `${work.path}/${name}`, "--strict"],
      ...["--compress", "br", "--compress-cache", cache, "--sources-cache", cache],
    ])
  ));
  for (const { code, stderr } of results) assert.equal(code, 0, stderr);
  assert.equal(new Set(["a", "b", "c"].map((name) => digestOf(`${work.path}/${name}`))).size, 1);
});

Deno.test("a cache file of another kind is left alone, with a warning", async () => {
  using work = scratch({ bolt: noise(20_000), byte: "x" });
  {
    using database = new DatabaseSync(`${work.path}/sqlite`);
    database.exec("CREATE TABLE precious (x)");
  }
  for (const name of ["bolt", "byte", "sqlite"]) {
    const compressCache = `${work.path}/${name}`;
    const before = digestOf(compressCache);
    using site = await buildSite({ a: PAGE }, { compress: "gzip", compressCache });
    assert.match(site.warnings.join(), /is not a cache of this program/);
    assert.equal(digestOf(compressCache), before);
  }
  assert.deepEqual(namesIn(work.path), ["bolt", "byte", "sqlite"]);
});

Deno.test("a file that the caches spare reading keeps its lack of a charset", async () => {
  using folder = scratch({
    "site/old.html": new Uint8Array(2000).fill(0xe9),
    "site/new.html": prose(100),
  });
  // The sources cache trusts only a file whose times have settled.
  await sleep(2100);
  const [archive, cache] = [`${folder.path}/site.cdb`, `${folder.path}/cache`];
  for (const _run of ["fills the caches", "uses them"]) {
    const caches = { compressCache: cache, sourcesCache: cache };
    await buildArchive({ sources: `${folder.path}/site`, archive, compress: "gzip", ...caches });
    using site = openSite(archive);
    const typeOf = async (path) => (await site.get(path)).headers["content-type"];
    assert.deepEqual([await typeOf("/old"), await typeOf("/new")], [
      "text/html",
      "text/html; charset=utf-8",
    ]);
  }
});

Deno.test("caches from when databases were still compressed leave one plain", async () => {
  const content = `SQLite format 3\0${prose(100)}`;
  using folder = scratch({ "site/db.bin": content });
  const [archive, cache] = [`${folder.path}/site.cdb`, `${folder.path}/cache`];
  const path = `${folder.path}/site/db.bin`;
  await eventually("the file is old", () => versionOf(path).settled);
  const digest = hash("sha256", content);
  const old = await Cache.open(cache);
  old.set(path, [new TextEncoder().encode(`${versionOf(path).stamp} ${digest} fits`)]);
  old.set(`${digest} gzip 6 ${Deno.version.deno}`, [gzipSync(content)]);
  old.close();
  const options = { compress: "gzip", compressLevel: 6, compressCache: cache, sourcesCache: cache };
  for (const _run of ["meets the old entries", "meets its own"]) {
    await buildArchive({ sources: `${folder.path}/site`, archive, ...options });
    using site = openSite(archive);
    const { headers } = await site.get("/db.bin", { "accept-encoding": "gzip" });
    assert.equal(headers["content-length"], `${content.length}`);
  }
});
