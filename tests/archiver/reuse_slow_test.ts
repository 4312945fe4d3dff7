// `--previous` spares compression, and must never change the result.

import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { gzipSync } from "node:zlib";
import { fileAt } from "../../lib/archive/records.ts";
import { describeBuild } from "../../lib/archiver/summary.ts";
import { fixture } from "../support/programs.ts";
import { buildSite, noise, prose } from "./support.ts";

const SITE = {
  "index.html": prose(200),
  "copy.html": prose(200),
  "edited.html": prose(100, "a"),
  "noise.bin": noise(2000),
  "tiny.txt": "tiny",
};
const LARGE = { "large.txt": prose(170_000) };

/** Builds with and without `previous`, checks that the bytes are equal, and gives the summary. */
async function rebuild(previous, files, options) {
  using fresh = await buildSite(files, options);
  using again = await buildSite(files, { ...options, previous, keepDeploys: 3, jobs: 2 });
  assert.equal(Buffer.compare(Deno.readFileSync(again.path), Deno.readFileSync(fresh.path)), 0);
  return again.summary;
}

for (const compress of ["br,gzip", "gzip", "zstd"]) {
  Deno.test(`unchanged files are reused, and damaged ones are not: ${compress}`, async () => {
    const options = { compress, compressLevel: 2, includeEtag: true };
    using first = await buildSite({ ...SITE, ...LARGE }, options);
    const next = { ...SITE, ...LARGE, "edited.html": prose(100, "b"), "new.html": prose(70) };
    const summary = await rebuild(first.path, next, options);
    assert.equal(summary.reusedFiles, 4);
    assert.match(describeBuild(summary, { archive: "a" }, 0), /Reused the compression of 4 files/);

    const bytes = Deno.readFileSync(first.path);
    for (const path of ["/index.html", "/large.txt"]) {
      const { position, length } = fileAt(first.archive, path).bodies.at(-1);
      bytes.fill(0xff, position + (length >> 1), position + (length >> 1) + 8);
    }
    Deno.writeFileSync(`${first.path}.damaged`, bytes);
    assert.equal((await rebuild(`${first.path}.damaged`, next, options)).reusedFiles, 1);
  });
}

Deno.test("bodies of another level, algorithm or runtime are not reused", async () => {
  const options = { compress: "gzip", compressLevel: 1 };
  using first = await buildSite(SITE, options);
  for (const other of [{ compressLevel: 9 }, { compress: "zopfli" }, { compress: "gzip,none" }]) {
    assert.equal((await rebuild(first.path, SITE, { ...options, ...other })).reusedFiles, 0);
  }
  const bytes = Buffer.from(Deno.readFileSync(first.path));
  bytes.write("0", bytes.indexOf(`deno ${Deno.version.deno}`) + 5);
  Deno.writeFileSync(`${first.path}.older`, bytes);
  assert.equal((await rebuild(`${first.path}.older`, SITE, options)).reusedFiles, 0);
});

Deno.test("an archive that does not say how it was compressed is not reused", async () => {
  const prepare = (path) =>
    Deno.copyFileSync(fixture("format-1/site/index.html"), `${path}/index.html`);
  const summary = await rebuild(fixture("format-1/site.cdb"), {}, { preset: "web", prepare });
  assert.deepEqual([summary.files, summary.reusedFiles], [1, 0]);
});

Deno.test("a body that came compressed is not taken for the archiver's own", async () => {
  const options = { compress: "gzip" };
  const _headers = "/a.js\n  Content-Encoding: gzip";
  const files = { "a.js": prose(900), "b.js": prose(800) };
  const coded = gzipSync(files["a.js"], { level: 1 });
  using first = await buildSite({ ...files, "a.js": coded, _headers }, options);
  assert.equal((await rebuild(first.path, files, options)).reusedFiles, 1);
});

Deno.test("nor is one that was kept from a deploy at another level", async () => {
  const options = { preset: "web", immutable: ["auto"] };
  const files = { "assets/app-Bx1kQ2mZ.js": prose(900) };
  using first = await buildSite(files, { ...options, compressLevel: 1 });
  using second = await buildSite(SITE, { ...options, previous: first.path });
  assert.equal(second.summary.keptFiles, 1);
  assert.equal((await rebuild(second.path, { ...SITE, ...files }, options)).reusedFiles, 4);
});

Deno.test("no-transform may come and go between releases", async () => {
  const files = { ...SITE, ...LARGE, "twin.txt": LARGE["large.txt"], "own.txt": prose(300) };
  const rule = (path) => `${path}\n Cache-Control: no-transform\n`;
  const ruled = { ...files, _headers: ["/copy.html", "/twin.txt", "/own.txt"].map(rule).join("") };
  for (const compress of ["br,gzip", "gzip"]) {
    const options = { compress, compressLevel: 1 };
    using without = await buildSite(files, options);
    using withRules = await buildSite(ruled, options);
    const codingOf = async (path) =>
      (await withRules.get(path, { "accept-encoding": "gzip" })).headers["content-encoding"];
    assert.deepEqual([await codingOf("/large.txt"), await codingOf("/twin.txt")], [
      "gzip",
      undefined,
    ]);
    assert.equal((await rebuild(withRules.path, files, options)).reusedFiles, 3);
    await rebuild(without.path, ruled, options);
  }
});
