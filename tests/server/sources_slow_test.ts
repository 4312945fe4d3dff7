// Serving a folder, and following its changes.

import assert from "node:assert/strict";
import { gzipSync } from "node:zlib";
import { PACKERS, workshop } from "../archiver/packing.ts";
import { namesIn } from "../archiver/support.ts";
import { writeTiles } from "../archiver/tile_sets.ts";
import { get, textOf } from "../support/clients.ts";
import { eventually, KAWIPIKO, kawipiko, scratch, sleep, testWith } from "../support/programs.ts";
import { answersDuring, visit } from "../support/reloading.ts";
import { readProc, startServer } from "../support/server.ts";

const shows = (server, text, path = "/") =>
  eventually(`${path} shows ${text}`, async () => await visit(server, path) === text);

Deno.test("every edit shows, an empty folder leaves the last site, and nothing is left behind", async () => {
  using folder = scratch({ "dist/index.html": "first", "tmp/.keep": "" });
  const sources = `${folder.path}/dist`;
  await using server = await startServer([sources], { env: { TMPDIR: `${folder.path}/tmp` } });
  const edit = async (text) => {
    Deno.writeTextFileSync(`${sources}/index.html`, text);
    await shows(server, text);
  };
  const { headers } = await get(server, "/");
  assert.equal(headers.get("cache-control"), "public, max-age=0, must-revalidate");
  const seen = await answersDuring(server, async () => {
    await edit("second");
    Deno.removeSync(sources, { recursive: true });
    await server.waitForLog("no such file.*the old site stays in service");
    Deno.mkdirSync(sources);
    await server.waitForLog("has no files to serve; the old site stays in service");
    for (const text of ["third", "fifth", "sixth"]) await edit(text);
    await sleep(50);
  });
  assert.deepEqual(seen.filter((text) => !/^(first|second|third|fifth|sixth)$/.test(text)), []);
  assert.equal(await server.stop(), 0);
  assert.deepEqual([...Deno.readDirSync(`${folder.path}/tmp`)].map(({ name }) => name), [".keep"]);
});

Deno.test("edits show through links to files and folders, and a swapped link is followed", async () => {
  using folder = scratch({ "a/x": "", "b/index.html": "b", "page.html": "1", "shared/s.txt": "1" });
  const at = (name) => `${folder.path}/${name}`;
  Deno.symlinkSync(at("page.html"), at("a/index.html"));
  Deno.symlinkSync(at("shared"), at("a/shared"));
  Deno.symlinkSync("a", at("current"));
  await using server = await startServer([at("current")]);
  Deno.writeTextFileSync(at("page.html"), "2");
  await shows(server, "2");
  Deno.writeTextFileSync(at("shared/s.txt"), "3");
  await shows(server, "3", "/shared/s.txt");
  Deno.symlinkSync("b", at("next"));
  Deno.renameSync(at("next"), at("current"));
  await shows(server, "b");
});

for (const logging of ["access.txt", "- >access.txt"]) {
  Deno.test(`ignored files, the temporary folder and the server's log cause no build: ${logging}`, async () => {
    using folder = scratch({ "index.html": "home", ".git/HEAD": "", "tmp/.keep": "" });
    const script = `exec "$@" --access-log ${logging}`;
    await using server = await startServer(["."], {
      program: ["bash", "-c", script, "-", ...KAWIPIKO],
      cwd: folder.path,
      env: { TMPDIR: `${folder.path}/tmp` },
    });
    Deno.writeTextFileSync(`${folder.path}/.git/HEAD`, "other");
    await answersDuring(server, () => sleep(1500));
    assert.equal(server.log.match(/Archived/g).length, 1, server.log);
    assert.notEqual(Deno.readTextFileSync(`${folder.path}/access.txt`), "");
  });
}

Deno.test("the flags that shape a site apply, and the summary is logged", async () => {
  using folder = scratch({ "index.html": "home", ".env.js": "env", "a.map": "", ".git/HEAD": "" });
  const shape = ["--include", ".env.js", "--exclude", "*.map"];
  await using server = await startServer(["--sources", folder.path, ...shape]);
  assert.match(server.log, /Archived 2 files \(7 B\w*\) from .*: 0 rules, 2 ignored, 0 warnings/);
  assert.deepEqual([await visit(server, "/.env.js"), await visit(server, "/a.map")], [
    "env",
    "status 404",
  ]);
  assert.doesNotMatch(server.log, /index\.html/);
});

Deno.test("--rules and --base-path apply, and an edit of the rules shows", async () => {
  const rules = (to) => `[[redirects]]\nfrom = "/old"\nto = "${to}"\nstatus = 200\n`;
  using folder = scratch({ "dist/index.html": "home", "dist/b.txt": "b", "n.toml": rules("/") });
  const shape = ["--rules", "n.toml", "--base-path", "docs"];
  await using server = await startServer(["dist", ...shape], { cwd: folder.path });
  assert.match(server.log, /The site is under "\/docs\/"/);
  assert.doesNotMatch(server.log, /answers 404/);
  assert.equal(await visit(server, "/docs/old"), "home");
  Deno.writeTextFileSync(`${folder.path}/n.toml`, rules("/b.txt"));
  await shows(server, "b", "/docs/old");
});

Deno.test("a folder with no home page gets advice", async () => {
  using folder = scratch({ "dist/index.html": "home", "docs/a.html": "a" });
  await using project = await startServer([folder.path]);
  assert.match(project.log, /has no index.html, so \/ answers 404; if the site is in ".*\/dist"/);
  await using docs = await startServer([`${folder.path}/docs`]);
  assert.match(docs.log, /answers 404; add one, or ask for a file by its name/);
});

Deno.test("with --limit-memory the supervisor is capped, before and after it archives again", async () => {
  using folder = scratch({ "index.html": "first" });
  await using server = await startServer([folder.path, "--limit-memory", "200"]);
  const isCapped = () => {
    const cap = Number(/Max data size\s+(\d+)/.exec(readProc(server.pid, "limits"))?.[1]);
    const room = cap / 1024 - Number(/VmData:\s+(\d+)/.exec(readProc(server.pid, "status"))[1]);
    return room > 0 && room < 220 * 1024;
  };
  await eventually("it is capped", isCapped);
  for (const text of ["second", "third"]) {
    Deno.writeTextFileSync(`${folder.path}/index.html`, text);
    await shows(server, text);
    await eventually("it is capped again", isCapped);
  }
  assert.equal(await server.stop(), 0);
});

testWith(PACKERS, "a zip, a tar or tiles are served, and followed when replaced", async () => {
  using shop = workshop({ "one/index.html": "zip", "two/index.html": "tar" });
  const file = `${shop.path}/upload`;
  await shop.shell("zip -qr a.zip one; mv a.zip upload; tar -czf b.tgz two");
  await using server = await startServer([file]);
  await shows(server, "zip");
  assert.match(server.log, /Dropped the lone top folder "one"/);
  await shop.shell("head -c 100 b.tgz > cut; mv cut upload");
  await server.waitForLog("cut short; the old site stays in service");
  await shop.shell("cp b.tgz upload");
  await shows(server, "tar");
  writeTiles(`${shop.path}/map`, [[0, 0, 0, gzipSync("tile")]], undefined, "journalled");
  Deno.renameSync(`${shop.path}/map`, file);
  await server.waitForLog("ask for /metadata.json");
  await eventually(
    "the tile shows",
    async () => textOf(await get(server, "/0/0/0.pbf")) === "tile",
  );
  assert.deepEqual(namesIn(shop.path).filter((name) => name.startsWith("upload")), ["upload"]);

  const program = ["bash", "-c", 'exec "$@" < b.tgz', "-", ...KAWIPIKO];
  await using piped = await startServer(["-"], { program, cwd: shop.path });
  await shows(piped, "tar");
  const { code, stderr } = await kawipiko(["server", "--sources", "-", "--watch"]);
  assert.equal(code, 2);
  assert.match(stderr, /--watch cannot follow standard input/);
});
