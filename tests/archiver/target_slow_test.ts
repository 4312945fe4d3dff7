// What the archiver replaces, and what it keeps of the file that was there.

import assert from "node:assert/strict";
import { buildArchive } from "../../lib/archiver/build.ts";
import { fixture, scratch } from "../support/programs.ts";
import { writeCdb } from "../support/sites.ts";
import { buildSite, namesIn, noise } from "./support.ts";

const WIDE = Deno.readFileSync(fixture("wide-1/site.cdb"));
const ARCHIVE = Deno.readFileSync(fixture("format-1/site.cdb"));

Deno.test("only an archive, even a damaged one, or an empty file is replaced", async () => {
  const replaced = {
    "empty": "",
    "zeroes": new Uint8Array(70_000),
    "original": Deno.readFileSync(fixture("original/plain.cdb")),
    "cut": ARCHIVE.subarray(0, 5000),
    "cut-in-header": ARCHIVE.subarray(0, 100),
    "no-header": ARCHIVE.slice().fill(0xff, 0, 2048),
    "no-schema": ARCHIVE.slice().fill(0, 2048, 4096),
    "wide.cdb": WIDE,
    "wide-cut.cdb": WIDE.subarray(0, 1000),
    "wide-damaged.cdb": WIDE.slice().fill(7, 2048, 2200),
  };
  const refused = {
    "keep.zip": `PK\x03\x04${"kawipiko-2022a".repeat(500)}`,
    "note.txt": "a",
    "noise": noise(5000),
    "disk.iso": new Uint8Array(70_000).fill(1, 69_999),
  };
  using folder = scratch({ ...replaced, ...refused, "site/a": "a" });
  writeCdb(`${folder.path}/mail.cdb`, { root: "admin" });
  const build = (name) =>
    buildArchive({ sources: `${folder.path}/site`, archive: `${folder.path}/${name}`, jobs: 1 });
  const names = namesIn(folder.path);
  for (const name of Object.keys(replaced)) assert.equal((await build(name)).files, 1);
  for (const name of [...Object.keys(refused), "mail.cdb"]) {
    const before = Deno.readFileSync(`${folder.path}/${name}`);
    await assert.rejects(build(name), /the file there is not an archive; remove it first/);
    assert.deepEqual(Deno.readFileSync(`${folder.path}/${name}`), before);
  }
  assert.deepEqual(namesIn(folder.path), names);
});

Deno.test("a link is replaced, and the release that it led to stays whole", async () => {
  using folder = scratch({ "releases/1.cdb": ARCHIVE, "a": "a" });
  const archive = `${folder.path}/site.cdb`;
  Deno.symlinkSync("releases/1.cdb", archive);
  using site = await buildSite({}, { sources: folder.path, archive });
  assert.deepEqual(site.keys("f:"), ["f:/a"]);
  assert.ok(Deno.lstatSync(archive).isFile);
  assert.deepEqual(Deno.readFileSync(`${folder.path}/releases/1.cdb`), ARCHIVE);
});

Deno.test("the new archive has the old one's mode, group and owner", async () => {
  using folder = scratch({ "site.cdb": ARCHIVE });
  const archive = `${folder.path}/site.cdb`;
  const [uid, gid] = Deno.uid() === 0 ? [1234, 4321] : [Deno.uid(), process.getgroups().at(-1)];
  Deno.chownSync(archive, uid, gid);
  Deno.chmodSync(archive, 0o640);
  using _site = await buildSite({ a: "" }, { archive });
  const info = Deno.statSync(archive);
  assert.deepEqual([info.uid, info.gid, info.mode & 0o777], [uid, gid, 0o640]);
});

Deno.test("an empty folder is a warning, and a 7z in its place an error with a remedy", async () => {
  using folder = scratch({ "site.cdb": ARCHIVE, "site.7z": "7z" });
  const archive = `${folder.path}/site.cdb`;
  await assert.rejects(buildSite({ ".env": "" }, { archive, strict: true }), /there is a warning/);
  await assert.rejects(
    buildArchive({ sources: `${folder.path}/site.7z`, archive }),
    /site.7z": not a folder, a zip, .*; unpack it/,
  );
  assert.deepEqual(Deno.readFileSync(archive), ARCHIVE);
  using empty = await buildSite({});
  assert.match(empty.warnings.join(), /has no file to serve/);
  using onlyRules = await buildSite({ _redirects: "/* https://b.test/:splat" });
  assert.deepEqual(onlyRules.warnings, []);
});
