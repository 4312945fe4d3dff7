// `kawipiko DIR` builds no whole archive, and must still answer as one would, right after each save.

import assert from "node:assert/strict";
import { existsSync, readdirSync } from "node:fs";
import { brotliDecompressSync, gunzipSync, gzipSync } from "node:zlib";
import { buildArchive } from "../../lib/archiver/build.ts";
import { openArchive } from "../../lib/archive/shared_archive.ts";
import { setLogSink } from "../../lib/log.ts";
import { replyTo } from "../../lib/site/reply.ts";
import { Site } from "../../lib/site/site.ts";
import { launchChromium } from "../support/browser.ts";
import { connectTo, get, routesOf, textOf, TLS_FLAGS } from "../support/clients.ts";
import { eventually, scratch, testWith } from "../support/programs.ts";
import { ALL_ENDPOINTS, descriptorsOf, startServer } from "../support/server.ts";
import { noise, prose, sha256 } from "../support/sites.ts";
import { diceOf } from "../transport/simulation/dice.ts";

function write(path, content) {
  Deno.mkdirSync(path.replace(/[^/]*$/, ""), { recursive: true });
  Deno.writeFileSync(path, Buffer.from(content));
}

const NAMES = ["index.html", "a.html", "a.txt", "b.css", "d.svgz", "plain", "404.html", "é.html"]
  .flatMap((name) => [name, `sub/${name}`]);
const CONTENTS = [
  ...[0, 50, 3000, 300_000].map((size) => prose(size)),
  prose(3000, "same"),
  noise(20_000),
  noise(1_200_000),
  gzipSync(prose(3000)),
  Buffer.from(`<meta charset="latin1">${prose(2000)}`),
  Buffer.from(`caf\xe9 ${prose(2000)}`, "latin1"),
];
const RULES = {
  "_headers": [
    "/sub/*\n  Cache-Control: no-transform\n",
    "/*.css\n  X-A: b\n  Content-Type: text/x-other\n",
    "/plain\n  Content-Encoding: gzip\n/a\n  ETag: fixed\n/a.txt\n  ! ETag\n",
    "/sub/*\n  Basic-Auth: a:unguessed\n",
    "",
  ],
  "_redirects": ["/old /a.html 301\n", "/sub/* /index.html 200\n", "/old /sub/a.txt 200\n", ""],
  "sub/_redirects": ["./gone /a.html 410\n", ""],
};
const PATHS = [
  ...NAMES,
  "",
  "a",
  "a/",
  "sub",
  "sub/",
  "sub/a",
  "sub/gone",
  "old",
  "none",
  "_headers",
]
  .map((name) => encodeURI(`/${name}`));

function edit(folder, { below, pick }) {
  const path = `${folder}/${pick(NAMES)}`;
  const kind = existsSync(path) ? below(6) : 0;
  if (kind <= 1) write(path, pick(CONTENTS));
  else if (kind === 2) Deno.renameSync(path, path.replace(/[^/]*$/, pick(["a.html", "plain"])));
  else if (kind === 3) Deno.removeSync(path);
  else {
    const name = pick(Object.keys(RULES));
    write(`${folder}/${name}`, pick(RULES[name]));
  }
}

async function bytesOf(body) {
  if (body === null || body instanceof Uint8Array) return body ?? new Uint8Array();
  const pieces = [];
  for (let piece; (piece = await body.read());) pieces.push(piece.slice());
  body.close();
  return Buffer.concat(pieces);
}

/** An answer without what tells two servers, or two spellings of one ETag, apart. */
function gistOf(status, headers, body) {
  const fields = [...headers].filter(([name]) =>
    !/^(date|last-modified|content-length)$/.test(name)
  )
    .map(([name, value]) => `${name}: ${value.replace(/[\da-f]{64}(\.[\da-f]{8})?/, "DIGEST")}`);
  return { status, fields: fields.sort(), body: sha256(body) };
}

for (const [seed, flags] of [[1, []], [2, ["--spa"]], [3, ["--include-folder-listing"]]]) {
  Deno.test(`after each random edit, the next answers are those of a fresh archive: seed ${seed}`, async () => {
    setLogSink(() => {});
    const dice = diceOf(seed);
    using folder = scratch({ "site/keep.js": "", "site/sub/keep.js": "" });
    const [sources, archive] = [`${folder.path}/site`, `${folder.path}/site.cdb`];
    const shape = { spa: seed === 2, includeFolderListing: seed === 3 };
    await using server = await startServer([sources, ...flags]);
    using client = await connectTo(server);
    for (let step = 0; step < 40; step++) {
      edit(sources, dice);
      const headers = dice.pick([{}, { "accept-encoding": "gzip, br" }, { range: "bytes=2-40" }]);
      const first = dice.below(PATHS.length);
      const answers = new Map();
      for (const target of [...PATHS.slice(first), ...PATHS.slice(0, first)]) {
        answers.set(target, await client.request({ target, headers }));
      }
      await buildArchive({ sources, archive, preset: "web", jobs: 1, ...shape });
      const site = new Site({ archive: openArchive(archive) });
      for (const [target, answer] of answers) {
        const request = { method: "GET", target, host: "localhost", headers: new Headers(headers) };
        const { status, fields, body } = await replyTo(site, request);
        assert.deepEqual(
          gistOf(answer.status, answer.headers, answer.body),
          gistOf(status, new Headers(fields), await bytesOf(body)),
          `step ${step}: ${target}`,
        );
      }
      site.close();
    }
  });
}

for (const flags of [[], ["--processes", "2"], ["--native-disable"]]) {
  Deno.test(`every protocol gives a saved page at once, and no 304 for it: ${flags.join(" ")}`, async () => {
    using folder = scratch({ "index.html": "first" });
    await using server = await startServer([folder.path, ...ALL_ENDPOINTS, ...TLS_FLAGS, ...flags]);
    for (const route of routesOf(server)) {
      using client = await connectTo(server, route);
      for (
        const [validator, condition] of [["etag", "none-match"], [
          "last-modified",
          "modified-since",
        ]]
      ) {
        const before = await client.request({ target: "/" });
        const headers = { [`if-${condition}`]: before.headers.get(validator) ?? "" };
        if (validator === "etag") {
          assert.equal((await client.request({ target: "/", headers })).status, 304);
        }
        const text = crypto.randomUUID();
        write(`${folder.path}/index.html`, text);
        assert.equal(textOf(await client.request({ target: "/", headers })), text, `${route}`);
      }
    }
  });
}

Deno.test("a large file is sent from where it is, and compressed once the server has caught up", async () => {
  const [film, text] = [noise(9_000_000), prose(5_000_000)];
  using folder = scratch({ "site/index.html": "home", "tmp/.keep": "" });
  const [site, tmp] = [`${folder.path}/site`, `${folder.path}/tmp`];
  write(`${site}/film.mp4`, film);
  write(`${site}/data.txt`, text);
  write(`${site}/bundle.js`, text.slice(0, 2_000_000));
  write(`${site}/latin.txt`, Buffer.from(`${text}caf\xe9!`, "latin1"));
  write(`${site}/map.svgz`, gzipSync(film));
  // More than any archive of the plain form holds, and no room on the disk.
  write(`${site}/huge.mp4`, film.subarray(0, 100_000));
  Deno.truncateSync(`${site}/huge.mp4`, 6 * 2 ** 30);
  await using server = await startServer([site, ...ALL_ENDPOINTS, ...TLS_FLAGS], {
    env: { TMPDIR: tmp },
  });
  for (const route of routesOf(server)) {
    const ask = (target, headers) => get(server, { target, headers }, route);
    assert.equal(sha256((await ask("/film.mp4", { "accept-encoding": "br" })).body), sha256(film));
    const end = await ask("/huge.mp4", { range: "bytes=-10" });
    assert.equal(end.headers.get("content-range"), "bytes 6442450934-6442450943/6442450944");
  }
  const copied = readdirSync(tmp, { recursive: true }).map((name) =>
    Deno.statSync(`${tmp}/${name}`)
  );
  assert(copied.reduce((sum, { size }) => sum + size, 0) < 100_000);
  await eventually(
    "the films are closed",
    () => ![server.pid, ...server.workers()].flatMap(descriptorsOf).some((to) => /mp4/.test(to)),
  );

  assert.equal((await get(server, "/latin.txt")).headers.get("content-type"), "text/plain");
  assert.equal(sha256((await get(server, "/map.svgz")).body), sha256(film));
  const asBrowser = (target) => get(server, { target, headers: { "accept-encoding": "gzip, br" } });
  assert.equal(sha256(gunzipSync((await asBrowser("/map.svgz")).body)), sha256(film));
  for (const [target, length] of [["/data.txt", 5_000_000], ["/bundle.js", 2_000_000]]) {
    const isCoded = async () => (await asBrowser(target)).headers.get("content-encoding") === "br";
    await eventually(`${target} is compressed`, isCoded);
    const decoded = brotliDecompressSync((await asBrowser(target)).body);
    assert.equal(sha256(decoded), sha256(text.slice(0, length)));
    write(site + target, text.toUpperCase());
    assert.equal(sha256((await get(server, target)).body), sha256(text.toUpperCase()));
  }
});

Deno.test("a password counts from its save on, and one that cannot be read freezes the site", async () => {
  using folder = scratch({
    "open/a.txt": "a",
    "vault/b.txt": "harmless",
    "vault/c.txt": "unasked",
  });
  const at = (name) => `${folder.path}/${name}`;
  Deno.symlinkSync("../vault/b.txt", at("open/link.txt"));
  await using server = await startServer([folder.path]);
  const shown = async (target) => {
    const answer = await get(server, target);
    return answer.status === 200 ? textOf(answer) : answer.status;
  };
  assert.deepEqual([await shown("/open/link.txt"), await shown("/vault/b")], [
    "harmless",
    "harmless",
  ]);

  write(at("vault/_redirects"), "/* Basic-Auth: a:unguessed\n");
  write(at("vault/b.txt"), "secret");
  assert.deepEqual([await shown("/open/link.txt"), await shown("/vault/b")], [
    "harmless",
    "harmless",
  ]);
  await server.waitForLog("the old site stays in service");

  Deno.removeSync(at("vault/_redirects"));
  write(at("vault/_headers"), "./*\n  Basic-Auth: a:unguessed\n");
  assert.deepEqual([await shown("/open/link.txt"), await shown("/vault/b")], [401, 401]);
  const headers = { authorization: `Basic ${btoa("a:unguessed")}` };
  assert.equal(textOf(await get(server, { target: "/vault/b", headers })), "secret");

  assert.equal(await shown("/open/a.txt"), "a");
  Deno.removeSync(at("open/a.txt"));
  Deno.symlinkSync("../vault/c.txt", at("open/a.txt"));
  assert.equal(await shown("/open/a.txt"), 401);
});

Deno.test("pages that nobody has asked for stay too, while a generator has emptied the folder", async () => {
  using folder = scratch({ "site/index.html": "home", "site/b.html": "b", "tmp/.keep": "" });
  const tmp = `${folder.path}/tmp`;
  await using server = await startServer([`${folder.path}/site`], { env: { TMPDIR: tmp } });
  const copies = () => readdirSync(tmp, { recursive: true }).filter((name) => /body-/.test(name));
  await eventually("it has caught up", () => copies().length === 2);
  Deno.removeSync(`${folder.path}/site`, { recursive: true });
  assert.equal(textOf(await get(server, "/b")), "b");
  write(`${folder.path}/site/b.html`, "new");
  assert.equal(textOf(await get(server, "/b")), "new");
  assert.equal((await get(server, "/")).status, 404);
});

testWith(["chromium"], "Chromium sees each of fifty saves at its first reload", async () => {
  using folder = scratch({ "index.html": "", "app.js": "" });
  await using server = await startServer([folder.path]);
  await using browser = await launchChromium();
  const page = await browser.newPage();
  await page.goto(`http://localhost:${server.port}/`);
  for (let save = 10; save < 60; save++) {
    const files = {
      "index.html": `<h1>page ${save}</h1><script src="app.js"></script>`,
      "app.js": `document.body.append("script ${save}")`,
    };
    for (const [name, text] of Object.entries(files)) {
      // Some editors write in place, and others rename.
      write(`${folder.path}/${save % 2 ? name : "saving"}`, text);
      if (save % 2 === 0) Deno.renameSync(`${folder.path}/saving`, `${folder.path}/${name}`);
    }
    await page.reload();
    assert.equal(await page.textContent("body"), `page ${save}script ${save}`);
  }
});
