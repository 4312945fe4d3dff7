// Files that are compressed already, character sets, well-known names, and pages that go missing.

import assert from "node:assert/strict";
import { Buffer, isUtf8 } from "node:buffer";
import zlib from "node:zlib";
import fc from "fast-check";
import { MAX_SMALL_SIZE } from "../../lib/archiver/prepare/messages.ts";
import { TypeJudge } from "../../lib/archiver/prepare/type_judge.ts";
import { runs } from "../support/fuzz.ts";
import { buildSite, lines, named, noise, prose } from "./support.ts";

const TEXT = prose(200);
const ENCODERS = { br: zlib.brotliCompressSync, gzip: zlib.gzipSync, zstd: zlib.zstdCompressSync };
const ALL = { "accept-encoding": "gzip, br, zstd" };

Deno.test("a rule names a file's own coding, and other clients get it decoded", async () => {
  const files = { _headers: "" };
  for (const [coding, encode] of Object.entries(ENCODERS)) {
    const whole = encode(TEXT);
    files[`${coding}/a.js.gz`] = whole;
    files[`${coding}/cut`] = whole.subarray(0, -3);
    files[`${coding}/longer`] = Buffer.concat([whole, Buffer.from("x")]);
    files[`${coding}/plain`] = `;${TEXT}`;
    files[`${coding}/empty`] = "";
    files._headers += `/${coding}/*\n Content-Encoding: ${coding.toUpperCase()}\n`;
  }
  using site = await buildSite(files, { preset: "web" });
  for (const coding of Object.keys(ENCODERS)) {
    const coded = await site.get(`/${coding}/a.js.gz`, ALL);
    assert.deepEqual(
      ["content-encoding", "content-length", "content-type", "vary"].map((n) => coded.headers[n]),
      [
        coding,
        `${files[`${coding}/a.js.gz`].length}`,
        "application/javascript; charset=utf-8",
        "Accept-Encoding",
      ],
    );
    const plain = await site.get(`/${coding}/a.js.gz`);
    assert.deepEqual([coded.text, plain.text, plain.headers["content-encoding"]], [
      TEXT,
      TEXT,
      undefined,
    ]);
    for (const name of ["cut", "longer", "plain"]) {
      const path = `${coding}/${name}`;
      assert.deepEqual(
        Buffer.from((await site.get(`/${path}`, ALL)).bytes),
        Buffer.from(files[path]),
      );
      assert.ok(site.warnings.some((text) => text.startsWith(`"${path}" is sent without`)), path);
    }
  }
  assert.equal(site.warnings.length, 9);
});

Deno.test("a large compressed file is stored as it is, and stays in its folder", async () => {
  const content = noise(MAX_SMALL_SIZE + 1000);
  let sources;
  using site = await buildSite({
    "game.data.br": zlib.brotliCompressSync(content, {
      params: { [zlib.constants.BROTLI_PARAM_QUALITY]: 1 },
    }),
    _headers: lines(
      "/*.br",
      " Content-Encoding: br",
      " Content-Type: a/b",
      "/x",
      " Content-Encoding: lzma",
    ),
  }, { prepare: (path) => sources = path });
  const { headers, bytes } = await site.get("/game.data.br", ALL);
  assert.deepEqual([headers["content-encoding"], headers["content-type"]], ["br", "a/b"]);
  assert.equal(Buffer.compare(bytes, content), 0);
  assert.ok(Deno.statSync(`${sources}/game.data.br`).isFile);
  assert.match(site.warnings.join(), /^"_headers", line 5: skipped, because the coding "lzma"/);
});

Deno.test("an .svgz has gzip as its coding; a .tar.gz stays a download", async () => {
  const packed = zlib.gzipSync("<svg/>");
  using site = await buildSite({ "a.SVGZ": packed, "b.svgz": "<svg/>", "a.tar.gz": packed }, {
    strict: true,
  });
  const seen = async (path) => {
    const { headers, bytes } = await site.get(path, ALL);
    return [headers["content-type"].split(";")[0], headers["content-encoding"], bytes.length];
  };
  assert.deepEqual(await seen("/a.SVGZ"), ["image/svg+xml", "gzip", 6]);
  assert.deepEqual(await seen("/b.svgz"), ["image/svg+xml", undefined, 6]);
  assert.deepEqual(await seen("/a.tar.gz"), ["application/gzip", undefined, packed.length]);
});

Deno.test("only UTF-8 is labelled so, and well-known names have their types", async () => {
  const latin1 = (text) => Buffer.from(text, "latin1");
  const cases = {
    "sjis.html": [latin1('<meta charset="Shift_JIS">\x93\xfa\x96\x7b'), "text/html"],
    "jis.html": [
      '<META http-equiv=content-type content="text/html; charset=ISO-2022-JP">',
      "text/html",
    ],
    "wrong.html": ['<meta charset="iso-8859-1">é', "text/html; charset=utf-8"],
    "right.html": ['<meta charset = "UTF-8">', "text/html; charset=utf-8"],
    "utf16.css": [Buffer.from("\ufeffa{}", "utf16le"), "text/css"],
    "README": [latin1("caf\xe9"), "text/plain"],
    "late.csv": [latin1(`${"a".repeat(MAX_SMALL_SIZE)}\xe9`), "text/csv"],
    "long.csv": [`a${"é".repeat(MAX_SMALL_SIZE / 2)}`, "text/csv; charset=utf-8"],
    ".well-known/apple-app-site-association": ["{}", "application/json"],
    ".well-known/matrix/server": ["{}", "application/json"],
    ".well-known/webfinger": ["{}", "application/jrd+json"],
  };
  const files = Object.fromEntries(Object.entries(cases).map(([name, [bytes]]) => [name, bytes]));
  using site = await buildSite(files);
  for (const [name, [, type]] of Object.entries(cases)) {
    assert.equal((await site.get(`/${name}`)).headers["content-type"], type, name);
  }
});

Deno.test("however a text is cut into pieces, it is judged as a whole", () => {
  const part = fc.constantFrom([0x61], [0xc3, 0xa9], [0xe6, 0x97, 0xa5], [0xf0, 0x9f, 0x98, 0x80], [
    0xa9,
  ], [0xe6]);
  fc.assert(
    fc.property(fc.array(part, { maxLength: 5 }), fc.integer({ min: 1, max: 5 }), (parts, step) => {
      const bytes = new Uint8Array(parts.flat());
      const judge = new TypeJudge("text/css; charset=utf-8");
      for (let at = 0; at < bytes.length; at += step) judge.add(bytes.subarray(at, at + step));
      assert.equal(judge.type().includes("utf-8"), isUtf8(bytes));
    }),
    runs(1000),
  );
});

Deno.test("an ignored page is a warning, whose remedy works", async () => {
  const pages = [
    "C#.html",
    "guide/C# [1]/index.html",
    "tags/.net/index.html",
    "tags/.net/2/index.html",
  ];
  const files = named(
    ...pages,
    ".git/a.html",
    ".#lock.html",
    "._a.html",
    "a.html~",
    ".x/a.css",
    "a",
  );
  using site = await buildSite(files);
  const found = site.warnings.map((text) => /page "(.*?)".* --include '(.*?)'/.exec(text));
  assert.deepEqual(found.map(([, page]) => page).sort(), pages.toSorted());
  const globs = found.map(([, , glob]) => glob);
  using included = await buildSite(files, { include: globs, strict: true });
  using excluded = await buildSite(files, { exclude: globs, strict: true });
  assert.deepEqual([included.summary.files, excluded.summary.files], [5, 1]);
});
