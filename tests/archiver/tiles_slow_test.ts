// MBTiles as sources.

import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { hash } from "node:crypto";
import { DatabaseSync } from "node:sqlite";
import { deflateSync, gzipSync } from "node:zlib";
import { verify } from "../../lib/inspect/verify.ts";
import { launchChromium } from "../support/browser.ts";
import { kawipiko, ROOT, scratch, testWith } from "../support/programs.ts";
import { startServer } from "../support/server.ts";
import { workshop } from "./packing.ts";
import { namesIn, noise, openSite, prose } from "./support.ts";
import { filledTile, SCHEMAS, writeTiles } from "./tile_sets.ts";

const CORS = '[[headers]]\nfor = "/*"\nvalues = { Access-Control-Allow-Origin = "*" }';
const SEA = gzipSync("sea");
const TILES = [
  [2, 3, 0, SEA],
  [0, 0, 0, gzipSync("world")],
  [1, 0, 1, gzipSync("north-west")],
  [1, 0, 0, SEA],
  [1, 1, 0, Buffer.concat([gzipSync("south-"), gzipSync("east")])],
  [2, 0, 0, deflateSync("early")],
  [2, 1, 0, Buffer.from(prose(40))],
];

Deno.test("every schema gives the same archive, in XYZ order, and nothing is left behind", async () => {
  using shop = workshop();
  const metadata = {
    name: "Köln",
    format: "pbf",
    maxzoom: "2",
    bounds: "-180, -85,180,85",
    scheme: "tms",
    json: '{"vector_layers":[{"id":"sea"}]}',
  };
  const digests = new Set();
  for (const schema of Object.keys(SCHEMAS)) {
    writeTiles(`${shop.path}/${schema} #?%`, TILES, metadata, schema);
    const { bytes, summary } = await shop.bytesOf(`${schema} #?%`, { preset: "web" });
    assert.deepEqual([summary.files, summary.warnings], [8, []]);
    digests.add(hash("sha256", bytes));
  }
  assert.equal(digests.size, 1);
  assert.equal(namesIn(shop.path).length, 1 + Object.keys(SCHEMAS).length);

  using site = openSite(shop.archive);
  assert.deepEqual((await verify(site.archive)).problems, []);
  await site.expect({
    "/0/0/0.pbf": "200 world",
    "/1/0/0.pbf": "200 north-west",
    "/1/0/1.pbf": "200 sea",
    "/1/1/1.pbf": "200 south-east",
    "/2/0/3.pbf": "200 early",
    "/1/1/0.pbf": "404",
  });
  const ask = async (path, accepted) =>
    (await site.get(path, { "accept-encoding": accepted })).headers;
  const headers = await ask("/2/3/3.pbf", "br, gzip");
  assert.equal(headers["content-encoding"], "gzip");
  assert.equal(headers["content-type"], "application/vnd.mapbox-vector-tile");
  assert.equal((await ask("/2/3/3.pbf", "identity"))["content-encoding"], undefined);
  assert.equal((await ask("/2/1/3.pbf", "br"))["content-encoding"], "br");
  assert.equal(site.record("f:/2/3/3.pbf"), site.record("f:/1/0/1.pbf"));
  assert.deepEqual(JSON.parse((await site.get("/metadata.json")).text), {
    name: "Köln",
    format: "pbf",
    maxzoom: 2,
    bounds: [-180, -85, 180, 85],
    vector_layers: [{ id: "sea" }],
    tilejson: "3.0.0",
    scheme: "xyz",
    minzoom: 0,
    tiles: ["http://localhost/{z}/{x}/{y}.pbf"],
  });
});

Deno.test("images are told by their content, and odd rows are skipped with a warning", async () => {
  using shop = workshop();
  const [png, jpeg] = ["\x89PNG\r\n\x1a\n", "\xff\xd8\xff\xe0"].map((text) =>
    Buffer.from(text, "latin1")
  );
  const odd = [[1, 0, 2, png], [1, -1, 0, png], ["a", 0, 0, png], [0, 0, 0, png], [1, 1, 1, null]];
  writeTiles(`${shop.path}/old`, [[0, 0, 0, png], [1, 0, 0, jpeg], ...odd], {}, "unindexed");
  const totals = [];
  const { warnings } = await shop.build("old", {
    onProgress: (step) => totals.push(step.totalFiles),
  });
  assert.match(
    warnings.join(),
    /3 tiles .* not on the map.*1 tile .* another tile.*1 tile .* NULL/,
  );
  assert.equal(totals.at(-1), 3);
  using site = openSite(shop.archive);
  assert.equal((await site.get("/0/0/0.png")).headers["content-type"], "image/png");
  assert.equal((await site.get("/1/0/1.png")).headers["content-type"], "image/jpeg");
});

Deno.test("the flags that shape a site apply to tiles, and --previous reuses them", async () => {
  using shop = workshop({ "cors.toml": CORS });
  writeTiles(`${shop.path}/map`, TILES);
  const options = {
    rules: `${shop.path}/cors.toml`,
    compress: "gzip",
    basePath: "/v1",
    exclude: ["/0", "/2/0/*"],
    immutable: ["*.pbf"],
    includeFolderListing: true,
    previous: shop.archive,
  };
  const first = await shop.bytesOf("map", options);
  const second = await shop.bytesOf("map", options);
  assert.deepEqual(second.bytes, first.bytes);
  const { ignored, immutableFiles, reusedFiles } = second.summary;
  assert.deepEqual([ignored, immutableFiles, reusedFiles], [2, 5, 1]);
  using site = openSite(shop.archive);
  await site.expect({
    "/v1/0/0/0.pbf": "404",
    "/v1/2/0/3.pbf": "404",
    "/v1/1/": '200 {"entries":[{"name":"0","type":"folder"},{"name":"1","type":"folder"}]}',
    "/v1/2/3/": `200 {"entries":[{"name":"3.pbf","type":"file","size":${SEA.length}}]}`,
  });
  const { headers } = await site.get("/v1/1/0/1.pbf");
  assert.match(headers["cache-control"], /max-age=31536000/);
  assert.equal(headers["access-control-allow-origin"], "*");
  assert.match((await site.get("/v1/metadata.json")).text, /"http:\/\/localhost\/v1\/\{z\}/);
});

Deno.test("tiles that are still in the journal of an open database are read", async () => {
  using shop = workshop();
  writeTiles(`${shop.path}/map`, TILES, undefined, "journalled");
  using writer = new DatabaseSync(`${shop.path}/map`);
  writer.exec("INSERT INTO tiles VALUES (3, 0, 7, 'late'), (3, 0, 6, x'')");
  await shop.build("map");
  using site = openSite(shop.archive);
  await site.expect({ "/3/0/0.pbf": "200 late", "/3/0/1.pbf": "200 " });
});

Deno.test("a cut or foreign database and a damaged tile are refused", async () => {
  using shop = workshop();
  const at = (name) => `${shop.path}/${name}`;
  writeTiles(at("whole"), [...TILES, [3, 0, 0, noise(100_000)]]);
  await shop.build("whole");
  const whole = Deno.readFileSync(at("whole"));
  Deno.writeFileSync(at("pages"), whole.subarray(0, -8192));
  Deno.writeFileSync(at("bytes"), whole.subarray(0, -1));
  for (const [name, table] of [["other", "notes"], ["columns", "tiles"]]) {
    using database = new DatabaseSync(at(name));
    database.exec(`CREATE TABLE ${table} (text)`);
  }
  writeTiles(at("tile"), [...TILES, [1, 1, 1, gzipSync(prose(99)).fill(7, 40, 50)]]);
  writeTiles(at("bomb"), [[0, 0, 0, gzipSync(new Uint8Array(65 << 20))]]);
  await shop.refuses({
    pages: /damaged or cut short/,
    bytes: /damaged or cut short/,
    other: /an SQLite database, but not MBTiles/,
    columns: /not MBTiles \(no such column/,
    tile: /tile\/1\/1\/0.pbf": its gzip stream is damaged/,
    bomb: /unpacks to more than 64/,
  });
});

Deno.test("many tiles show progress, and equal ones share their records", async () => {
  using shop = workshop();
  const kinds = Array.from({ length: 7000 }, (_, i) => gzipSync(prose(3, i)));
  const tiles = Array.from(
    { length: 30_000 },
    (_, i) => [9, i % 300, i / 300 | 0, kinds[i % 7000]],
  );
  writeTiles(`${shop.path}/map`, tiles);
  const flags = ["--sources", "-", "--archive", shop.archive, "--include-etag", "--progress"];
  const input = Deno.readFileSync(`${shop.path}/map`);
  const { stderr } = await kawipiko(["archiver", ...flags], { input });
  assert.match(stderr, /^0% of 30,001 files.*^100% of 30,001 files.*^Archived 30,001 files/ms);
  using site = openSite(shop.archive);
  assert.deepEqual([site.keys("d").length, site.keys("m").length], [7001, 7001]);
  for (let i = 0; i < tiles.length; i += 97) {
    const { text, headers } = await site.get(`/9/${tiles[i][1]}/${511 - tiles[i][2]}.pbf`);
    assert.equal(text, prose(3, i % 7000));
    assert.ok(headers.etag.includes(hash("sha256", text)));
  }
});

const PAGE = `<!doctype html><div id="map" style="width: 256px; height: 256px"></div>
<script type="module">
  import { Map } from "./maplibre-gl.mjs";
  const colours = { nw: "#f00", ne: "#0f0", sw: "#00f", se: "#ff0" };
  const layers = Object.entries(colours).map(([id, colour]) => (
    { id, type: "fill", source: "tiles", "source-layer": id, paint: { "fill-color": colour } }
  ));
  const tiles = { type: "vector", url: location.hash.slice(1) + "/metadata.json" };
  const map = new Map({
    container: "map",
    // Past the last zoom that has tiles, which the file does not name.
    zoom: 3,
    style: { version: 8, sources: { tiles }, layers },
    canvasContextAttributes: { preserveDrawingBuffer: true },
  });
  map.on("error", ({ error }) => globalThis.outcome = error.message);
  map.on("idle", () => {
    const picture = new OffscreenCanvas(256, 256).getContext("2d");
    picture.drawImage(map.getCanvas(), 0, 0, 256, 256);
    globalThis.outcome ??= [[64, 64], [192, 64], [64, 192], [192, 192]]
      .map(([x, y]) => picture.getImageData(x, y, 1, 1).data.join());
  });
</script>`;

testWith(["chromium"], "MapLibre draws a map from the tiles, the right way up", async () => {
  const library = ["", "-shared", "-worker"].map((part) => `maplibre-gl${part}.mjs`)
    .map((
      name,
    ) => [`page/${name}`, Deno.readFileSync(`${ROOT}node_modules/maplibre-gl/dist/${name}`)]);
  using shop = workshop({
    ...Object.fromEntries(library),
    "page/index.html": PAGE,
    "cors.toml": CORS,
  });
  const quarters = [[0, 1, "nw"], [1, 1, "ne"], [0, 0, "sw"], [1, 0, "se"]]
    .map(([column, row, layer]) => [1, column, row, gzipSync(filledTile(layer))]);
  const metadata = { format: "pbf" };
  writeTiles(`${shop.path}/world.mbtiles`, quarters, metadata, "deduplicated");
  await shop.build("world.mbtiles", { preset: "web", rules: `${shop.path}/cors.toml` });
  await using server = await startServer(["--archive", shop.archive]);
  await using pages = await startServer(["--sources", `${shop.path}/page`]);
  await using browser = await launchChromium(
    "--use-angle=swiftshader",
    "--enable-unsafe-swiftshader",
  );
  const page = await browser.newPage();
  await page.goto(`http://localhost:${pages.port}/#http://localhost:${server.port}`);
  const outcome = await page.waitForFunction(() => globalThis.outcome, null, { timeout: 90_000 });
  assert.deepEqual(await outcome.jsonValue(), [
    "255,0,0,255",
    "0,255,0,255",
    "0,0,255,255",
    "255,255,0,255",
  ]);
});

Deno.test("a view of tiles that may never end is refused", async () => {
  const views = {
    "is recursive":
      "WITH RECURSIVE n(i) AS (SELECT 0 UNION ALL SELECT i + 1 FROM n) SELECT i FROM n",
    "joins tables by no key": `SELECT t0.i FROM ${
      Array.from({ length: 40 }, (_, i) => `two t${i}`)
    }`,
  };
  for (const [fault, rows] of Object.entries(views)) {
    using folder = scratch();
    {
      using database = new DatabaseSync(`${folder.path}/a.mbtiles`);
      database.exec(`CREATE TABLE two (i); INSERT INTO two VALUES (0), (1); CREATE VIEW tiles AS
        SELECT 20 zoom_level, i tile_column, 0 tile_row, x'00' tile_data FROM (${rows})`);
    }
    const args = ["archiver", "--sources", "a.mbtiles", "--archive", "a.cdb"];
    const { code, stderr } = await kawipiko(args, { cwd: folder.path });
    assert.deepEqual([code, stderr.match(/its view .*/)?.[0]], [
      1,
      `its view "tiles" ${fault}, and may never end`,
    ]);
  }
});
