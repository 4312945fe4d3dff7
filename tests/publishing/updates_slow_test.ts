// An update takes most of its bodies from the last archive, and must still be what a fresh build is.

import assert from "node:assert/strict";
import { existsSync, readdirSync } from "node:fs";
import { gzipSync } from "node:zlib";
import { buildArchive } from "../../lib/archiver/build.ts";
import { setLogSink } from "../../lib/log.ts";
import { get } from "../support/clients.ts";
import { scratch, sleep } from "../support/programs.ts";
import { noise, prose } from "../support/sites.ts";
import { diceOf } from "../transport/simulation/dice.ts";
import { publishingRig } from "./support.ts";

/** After this, a file's times are trusted to show its next change. */
const SETTLE_MS = 2100;
const LARGE = 4_300_000;
const NAMES = ["index.html", "a.html", "a.txt", "b.css", "c.png", "d.svgz", "plain", "404.html"]
  .flatMap((name) => [name, `sub/${name}`]);
const CONTENTS = [
  ...[0, 50, 3000, 90_000, LARGE].map((size) => prose(size)),
  prose(3000, "same"),
  noise(20_000),
  noise(LARGE),
  gzipSync(prose(3000)),
  Buffer.from(`<meta charset="latin1">${prose(2000)}`),
  Buffer.from(`caf\xe9 ${prose(2000)}`, "latin1"),
];
const RULES = {
  "_headers": ["/sub/*\n  Cache-Control: no-transform\n", "/*.css\n  X-A: b\n", ""],
  "_redirects": ["/old /a.html 301\n", "/sub/* /index.html 200\n", ""],
};

function write(path, content) {
  Deno.mkdirSync(path.replace(/[^/]*$/, ""), { recursive: true });
  Deno.writeFileSync(path, Buffer.from(content));
}

/** Writes, removes and renames a few files, or changes one behind its size and time. */
function edit(folder, { below, pick }) {
  for (let count = 1 + below(3); count > 0; count--) {
    const path = `${folder}/${pick(NAMES)}`;
    const kind = existsSync(path) ? below(5) : 0;
    if (kind === 0) write(path, pick(CONTENTS));
    else if (kind === 1) Deno.renameSync(path, `${folder}/${pick(NAMES)}`);
    else if (kind === 2 && !path.endsWith(".html")) Deno.removeSync(path);
    else if (kind === 3) changeUnseen(path);
    else {
      const name = pick(Object.keys(RULES));
      write(`${folder}/${name}`, pick(RULES[name]));
    }
  }
}

function changeUnseen(path) {
  const [{ atime, mtime }, bytes] = [Deno.statSync(path), Deno.readFileSync(path)];
  // A damaged gzip file would rightly fail the build.
  if (bytes[0] === 0x1f) return;
  bytes[bytes.length >> 1] ^= 1;
  Deno.writeFileSync(path, bytes);
  Deno.utimeSync(path, atime, mtime);
}

async function assertAsFresh(archive, options, message) {
  using folder = scratch();
  await buildArchive({ ...options, archive: `${folder.path}/fresh.cdb` });
  const [actual, fresh] = [archive, `${folder.path}/fresh.cdb`].map((it) => Deno.readFileSync(it));
  assert(Buffer.compare(actual, fresh) === 0, message);
}

const SHAPES = [
  [[], {}],
  [["--spa"], { spa: true }],
  [["--include-folder-listing"], { includeFolderListing: true }],
  [["--base-path", "/docs"], { basePath: "/docs" }],
  [["--exclude", "*.txt"], { exclude: ["*.txt"] }],
];
const METHODS = [{}, {}, {}, { compress: "gzip" }, { compress: "zstd" }, { compressLevel: 1 }];

for (const seed of [1, 2]) {
  Deno.test(`after random edits, an update has the bytes of a fresh build: seed ${seed}`, async () => {
    setLogSink(() => {});
    const dice = diceOf(seed);
    await using rig = await publishingRig().start();
    const sources = `${rig.path}/public`;
    const archive = `${rig.path}/site.cdb`;
    for (const name of NAMES) write(`${sources}/${name}`, dice.pick(CONTENTS));
    let reused = 0;
    for (let step = 0; step < 10; step++) {
      edit(sources, dice);
      if (step % 4 === 0) await sleep(SETTLE_MS);
      const [flags, shape] = dice.pick(SHAPES);
      const options = { sources, preset: "web", ...shape };
      const { code, stderr } = await rig.deploy("a.test", ["public", ...flags]);
      assert.equal(code, 0, stderr);
      assert.doesNotMatch(stderr, /damaged|all files are sent/);
      await assertAsFresh(
        `${rig.sites}/a.test.cdb`,
        { ...options, immutable: ["auto"] },
        `deploy ${step}`,
      );

      Object.assign(options, dice.pick(METHODS));
      const sourcesCache = `${rig.path}/sources.db`;
      reused +=
        (await buildArchive({ ...options, archive, previous: archive, sourcesCache })).reusedFiles;
      await assertAsFresh(archive, options, `archiver ${step}`);
    }
    assert(reused > 10, `${reused} files were reused`);
  });
}

const SITE = {
  "public/index.html": prose(5000),
  "public/photo.png": noise(20_000),
  "public/large.txt": prose(LARGE),
};

/** Flips a bit in each stored body of a file in turn, and runs `check` after each. */
async function damageEachBody(rig, name, check) {
  const releases = `${rig.sites}/.releases/a.test`;
  const size = `${Buffer.from(SITE[`public/${name}`]).length}`;
  for (let place = 0;; place++) {
    const folder = `${releases}/${Math.max(...readdirSync(releases).map(Number))}`;
    const line = Deno.readTextFileSync(`${folder}/contents.txt`).split("\n")
      .map((line) => line.split(" ")).find((words) => words[2] === size);
    const note = line[4].split(",")[place];
    if (!note) return;
    using file = Deno.openSync(`${folder}/site.cdb`, { read: true, write: true });
    const byte = new Uint8Array(1);
    file.seekSync(Number(note.split(":")[3]) + 20, Deno.SeekMode.Start);
    file.readSync(byte);
    file.seekSync(-1, Deno.SeekMode.Current);
    file.writeSync(byte.map((it) => it ^ 1));
    await check(place === 0);
  }
}

Deno.test("damage in the last release is reported, and not copied forward", async () => {
  await using rig = await publishingRig(SITE).start();
  await rig.deploy("a.test", ["public"]);
  const whole = Deno.readFileSync(`${rig.sites}/a.test.cdb`);
  let count = 0;
  for (const name of ["index.html", "photo.png", "large.txt"]) {
    await damageEachBody(rig, name, async (isPlain) => {
      const { code, stderr } = await rig.deploy("a.test", ["public"]);
      assert.equal(code, 0, stderr);
      assert.match(stderr, isPlain ? /is damaged, so all files are sent/ : /has a damaged copy/);
      assert(stderr.includes(`"${name}"`), stderr);
      assert(Buffer.compare(Deno.readFileSync(`${rig.sites}/a.test.cdb`), whole) === 0, name);
      count++;
    });
  }
  assert.equal(count, 7);
});

Deno.test("the archiver copies no damage forward from --previous", async () => {
  using folder = scratch(SITE);
  await sleep(SETTLE_MS);
  const archive = `${folder.path}/site.cdb`;
  const options = { sources: `${folder.path}/public`, preset: "web" };
  const update = () =>
    buildArchive({ ...options, archive, previous: archive, sourcesCache: `${folder.path}/cache` });
  await update();
  assert.equal((await update()).reusedFiles, 3);
  const whole = Deno.readFileSync(archive);
  for (const content of Object.values(SITE)) {
    const damaged = Buffer.from(whole);
    damaged[damaged.indexOf(Buffer.from(content)) + 20] ^= 1;
    Deno.writeFileSync(archive, damaged);
    assert.equal((await update()).reusedFiles, 2);
    assert(Buffer.compare(Deno.readFileSync(archive), whole) === 0);
  }
});

Deno.test("deploy keeps the digests of a folder, and trusts no damaged list of them", async () => {
  await using rig = await publishingRig(SITE).start();
  await sleep(SETTLE_MS);
  await rig.deploy("a.test", ["public"]);
  const [name] = readdirSync(`${rig.path}/cache/kawipiko-digests`);
  const cache = `${rig.path}/cache/kawipiko-digests/${name}`;
  const text = Deno.readTextFileSync(cache);
  assert.equal(text.split("\n").length, 4);
  // Two files' digests change places, which the list's checksum must show.
  const [, first, second] = text.split("\n").map((line) => line.slice(0, 64));
  Deno.writeTextFileSync(cache, text.replace(second, first).replace(first, second));
  const { code, stderr } = await rig.deploy("a.test", ["public"]);
  assert.equal(code, 0, stderr);
  assert.match(stderr, /sending 0 files/);
  assert.equal(Deno.readTextFileSync(cache), text);
  assert.equal(
    (await get(rig.server, { host: "a.test" })).body.length,
    SITE["public/index.html"].length,
  );
});
