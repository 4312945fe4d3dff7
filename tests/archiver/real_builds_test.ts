// What real generators, rule files and tile sets hold.

import assert from "node:assert/strict";
import { brotliCompressSync, zstdCompressSync } from "node:zlib";
import { testWith } from "../support/programs.ts";
import { workshop } from "./packing.ts";
import { buildSite, deployments, lines, named, openSite, prose } from "./support.ts";
import { writeTiles } from "./tile_sets.ts";

Deno.test("a placeholder may run into text, and a path may lack its first slash", async () => {
  using site = await buildSite({
    _redirects: lines(
      "/get/:sys/:cpu /tool_:sys_:cpu.tgz 302",
      "old/list/ /new/ 301",
      "/two/:p/:pq /x/:pq/:p",
      "/all/* /x/:splat_y",
    ),
  });
  assert.deepEqual(site.warnings, []);
  await site.expect({
    "/get/linux/arm": "302 /tool_linux_arm.tgz",
    "/old/list/": "301 /new/",
    "/old/list": "301 /new/",
    "/two/1/2": "301 /x/2/1",
    "/all/1": "301 /x/1_y",
  });
});

Deno.test("a rule's missing 404 page gives way to the site's, and never to an app", async () => {
  const _redirects = "/:lang/* /:lang/404/ 404";
  using site = await buildSite({ ...named("404.html", "de/404/index.html"), _redirects });
  await site.expect({ "/nope": "404 404.html", "/de/nope": "404 de/404/index.html" });
  using app = await buildSite({ ...named("200.html"), _redirects });
  await app.expect({ "/nope": "404" });
});

Deno.test("a proxy rule to an unknown host is a 502 that says why, and hides the app", async () => {
  using site = await buildSite({
    "index.html": "app",
    _redirects: lines("/api/* https://api.example/:splat 200", "/* /index.html 200"),
  });
  assert.match(
    site.warnings.join(),
    /^"_redirects", line 1: it answers 502 unless .*"api.example"/,
  );
  await site.expect({ "/api/me": "502", "/api": "502", "/page": "200 app" });
  for (const method of ["GET", "POST"]) {
    const { status, text } = await site.get("/api/me", { method });
    assert.deepEqual([status, /on to api\.example\. This server is no proxy/.test(text)], [
      502,
      true,
    ]);
  }
  assert.equal((await site.get("/page", { method: "POST" })).status, 405);
});

Deno.test("Cloudflare's server code stays out, and so does what .assetsignore names", async () => {
  const files = {
    ...named("index.html", "_worker.js/index.js", "_routes.json", "lib/_worker.js"),
    ...named("drafts/a.html", "a.map", "keep.map", "café.txt"),
    _redirects: "/old /",
  };
  const text = lines(
    "# Not for visitors",
    "drafts/",
    "*.map",
    "!keep.map",
    "_redirects",
    "café.txt",
  );
  for (const saved of [text, Buffer.from(`\ufeff${text.replaceAll("\n", "\r\n")}`, "utf16le")]) {
    using site = await buildSite({ ...files, ".assetsignore": saved });
    assert.deepEqual(site.keys("f:"), [
      "f:/",
      "f:/index",
      "f:/index.html",
      "f:/keep.map",
      "f:/lib/_worker.js",
    ]);
    await site.expect({ "/old": "301 /" });
    assert.deepEqual(
      site.warnings.map((warning) => /^Left out "(.*?)": .*Workers/.exec(warning)[1]),
      [
        "_routes.json",
        "_worker.js",
      ],
    );
  }
  using chosen = await buildSite(files, { include: ["_routes.json"], exclude: ["/_worker.js"] });
  assert.deepEqual(chosen.warnings, []);
  await chosen.expect({ "/_routes.json": "200 _routes.json" });
});

Deno.test("the first files that are left out for their names are named, with the way to keep them", async () => {
  const files = named(
    "index.html",
    "Track #1.mp3",
    "build.log",
    ".env",
    "a.html~",
    "x/1.tmp",
    "x/2.tmp",
  );
  using site = await buildSite(files);
  const { leftOut } = site.summary;
  assert.match(
    leftOut,
    /: "Track #1.mp3", "build.log", "x\/1.tmp" and 1 other; to serve those, add/,
  );
  using kept = await buildSite(files, {
    include: [...leftOut.matchAll(/--include '(.*?)'/g)].map(([, glob]) => glob),
  });
  await kept.expect({ "/Track%20%231.mp3": "200 Track #1.mp3", "/build.log": "200 build.log" });
});

Deno.test("a file that _headers calls immutable is kept for open tabs, but no page is", async () => {
  using releases = deployments();
  const _headers = "/static/*\n  Cache-Control: public, max-age=31536000, immutable";
  using _first = await releases.deploy({
    ...named("static/app.v1.js", "static/a.html", "b.js"),
    _headers,
  });
  using second = await releases.deploy({ ...named("static/app.v2.js"), _headers });
  await second.expect({
    "/static/app.v1.js": "200 static/app.v1.js",
    "/static/a.html": "404",
    "/b.js": "404",
  });
});

testWith(
  ["zip", "tar", "bsdtar", "7z"],
  "a Pages artifact, a padded zip and Deflate64 are read",
  async () => {
    // Deflate64 differs from Deflate by matches that lie over 32 KiB back.
    using shop = workshop({ "dist/en/index.html": prose(3000).repeat(40), "dist/en/b.txt": "b" });
    await shop.shell(`
    tar -cf artifact.tar -C dist . && zip -q pages.zip artifact.tar
    cd dist
    bsdtar --format zip -cf - . | cat > ../padded.zip
    7z a -mm=Deflate64 ../wide.zip en && 7z l -slt ../wide.zip | grep -q Deflate64`);
    const { bytes: whole } = await shop.bytesOf("dist");
    for (const name of ["artifact.tar", "pages.zip"]) {
      assert.deepEqual((await shop.bytesOf(name)).bytes, whole, name);
    }
    assert.deepEqual((await shop.bytesOf("padded.zip")).bytes, whole);
    assert.deepEqual((await shop.bytesOf("wide.zip")).bytes, (await shop.bytesOf("dist/en")).bytes);
    const damaged = Deno.readFileSync(`${shop.path}/wide.zip`);
    Deno.writeFileSync(`${shop.path}/damaged.zip`, damaged.fill(7, 1000, 1100));
    await shop.refuses({ "damaged.zip": /index.html" is damaged/ });
  },
);

Deno.test("tiles may be in brotli or zstd, and in MapLibre's own format", async () => {
  const tile = prose(20);
  for (const [compression, compress] of [["br", brotliCompressSync], ["zstd", zstdCompressSync]]) {
    for (const format of ["mlt", "application/vnd.maplibre-vector-tile"]) {
      using shop = workshop();
      const tiles = [[2, 0, 3, compress(tile)], [5, 0, 0, compress(tile)], [
        99,
        0,
        0,
        compress(tile),
      ]];
      writeTiles(`${shop.path}/map`, tiles, { format, compression });
      await shop.build("map", { preset: "web" });
      using site = openSite(shop.archive);
      for (const accepted of [compression, "identity"]) {
        const { headers, text } = await site.get("/2/0/0.mlt", { "accept-encoding": accepted });
        assert.deepEqual(
          [text, headers["content-type"], headers["content-encoding"] ?? "identity"],
          [tile, "application/vnd.maplibre-vector-tile", accepted],
        );
      }
      const { minzoom, maxzoom, encoding } = JSON.parse((await site.get("/metadata.json")).text);
      assert.deepEqual([minzoom, maxzoom, encoding], [2, 5, "mlt"]);
    }
  }
});

Deno.test("TileJSON names the request's origin, and no shared cache may keep it", async () => {
  for (const options of [{ preset: "web" }, { compress: "gzip" }]) {
    using shop = workshop();
    const description = `"tiles":["/x"] ${prose(4000)}`;
    writeTiles(`${shop.path}/map`, [[0, 0, 0, Buffer.from("tile")]], {
      format: "pbf",
      description,
    });
    await shop.build("map", options);
    using site = openSite(shop.archive);
    const cases = {
      "http://a.test:81": { host: "a.test:81", "accept-encoding": "br, gzip", range: "bytes=0-3" },
      "https://b.test": { host: "b.test", secure: true, "if-none-match": "*" },
      "https://[::1]": { host: "[::1]", "x-forwarded-proto": "https" },
      "http://$&'": { host: "$&'" },
    };
    for (const [origin, request] of Object.entries(cases)) {
      const { headers, text, bytes } = await site.get("/metadata.json", request);
      const described = JSON.parse(text);
      assert.deepEqual(described.tiles, [`${origin}/{z}/{x}/{y}.pbf`]);
      assert.equal(described.description, description);
      assert.match(headers["cache-control"], /^private/);
      assert.deepEqual([headers.etag, headers["content-length"]], [undefined, `${bytes.length}`]);
      const head = await site.get("/metadata.json", { ...request, method: "HEAD" });
      assert.deepEqual([head.text, head.headers["content-length"]], ["", `${bytes.length}`]);
    }
  }
});
