// Zips and tars as sources.

import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { gzipSync } from "node:zlib";
import { eventually, KAWIPIKO, kawipiko, testWith } from "../support/programs.ts";
import { PACKERS, workshop } from "./packing.ts";
import { namesIn, noise, openSite, prose } from "./support.ts";

const LONG = `${"deep-folder/".repeat(10)}${"é".repeat(30)}.html`;
const SITE = {
  "index.html": prose(50),
  "404.html": "lost",
  "empty.txt": "",
  "Größe/日本.html": prose(20, "names"),
  [LONG]: "long",
  "assets/app-Bx7kQ2mZ.js": prose(300, "script"),
  "logo.svgz": gzipSync("<svg></svg>"),
  "large.txt": prose(170_000),
  "video.bin": noise(1_500_000),
  ".env": "secret",
  "_redirects": "/old /docs/ 302",
  "docs/_headers": "./*\n  X-Docs: yes",
  "docs/index.html": "docs",
};
const under = (folder, files) =>
  Object.fromEntries(Object.entries(files).map(([name, bytes]) => [`${folder}/${name}`, bytes]));
const same = (a, b, name) => assert.equal(Buffer.compare(a.bytes, b.bytes), 0, name);

testWith(PACKERS, "each kind of zip and tar gives the archive of its folder", async () => {
  using shop = workshop(under("site", SITE));
  await shop.shell(`
    cd site; mkdir nothing; ln index.html hard.html
    ln -s docs latest; ln -s ../index.html docs/home.html; ln -s latest/home.html chain.html
    zip -qry ../links.zip .; zip -qr -0 ../stored.zip .; zip -qr -fz ../zip64.zip .
    zip -qr - . | cat > ../streamed.zip
    tar -cf ../gnu.tar .; tar --format=posix -czf ../pax.tgz .; tar --zstd -cf ../no-suffix .
    python3 -m zipfile -c ../top-python.zip ../site
    cd ..; python3 -m tarfile -c top-python.tar.gz site; tar --format=ustar -cf top-ustar.tar ./site
    split -b 900000 gnu.tar part-
    for part in part-*; do zstd -qc $part >> frames.tar.zst; gzip -c $part >> members.tar.gz; done
    pzstd -q gnu.tar -o parallel.tar.zst
    mkdir -p __MACOSX/site; echo fork > __MACOSX/site/._index.html; touch .DS_Store
    zip -qry top-mac.zip site __MACOSX .DS_Store`);
  const options = {
    preset: "web",
    compressLevel: 1,
    immutable: ["auto"],
    includeFolderListing: true,
  };
  const folder = await shop.bytesOf("site", options);
  assert.deepEqual(folder.summary.warnings, []);
  const names = namesIn(shop.path).filter((name) => /\.(zip|t[agz])|suffix/.test(name));
  assert.equal(names.length, 14);
  for (const name of names) {
    const packed = await shop.bytesOf(name, options);
    same(packed, folder, name);
    const top = name.startsWith("top-") ? { topFolder: "site" } : {};
    assert.deepEqual(packed.summary, { ...folder.summary, ...top }, name);
  }
  using site = openSite(shop.archive);
  await site.expect({ "/old": "302 /docs/", "/latest/": "200 docs", "/.env": "404 lost" });
  assert.equal((await site.get("/docs/")).headers["x-docs"], "yes");
});

testWith(PACKERS, "names from Windows and from old systems are understood", async () => {
  using shop = workshop({ "site/a/Grüße.html": "hello", "site/b.txt": "new" });
  await shop.python(String.raw`
    rest = ("b.txt", "new")
    zip_of("powershell.zip", ("site\\a\\", ""), ("site\\a\\Grüße.html", "hello"), ("site\\b.txt", "new"))
    zip_of("rooted.zip", ("/", ""), ("./a//Grüße.html", "hello"), rest)
    zip_of("dos.zip", ("a/GrXXe.html", "hello"), rest)
    patch("dos.zip", b"GrXXe", "Grüße".encode("cp437"))
    zip_of("latin.zip", ("a/GrXXe.html", "hello", 0o100644), rest)
    patch("latin.zip", b"GrXXe", "Grüße".encode("latin1"))
    zip_of("unmarked.zip", ("a/GrXXXXe.html", "hello"), rest)
    patch("unmarked.zip", b"GrXXXXe", "Grüße".encode())
    tar_of("latin.tar", ("a/Grüße.html", "hello"), rest, format=tarfile.GNU_FORMAT, encoding="latin1")
    tar_of("binary.tar", ("a/Gr\udcfc\udcdfe.html", "hello"), rest)
    tar_of("appended.tar", ("b.txt", "old"), ("a/Grüße.html", "hello"), rest, pax_headers={"comment": "git"})`);
  const folder = await shop.bytesOf("site");
  const guesses = {
    "dos.zip": /code page 437, which gives "a\/Grüße.html"/,
    "latin.zip": /Latin-1/,
    "latin.tar": /Latin-1/,
    "binary.tar": /Latin-1/,
  };
  for (const name of namesIn(shop.path).filter((name) => name.includes("."))) {
    const packed = await shop.bytesOf(name);
    same(packed, folder, name);
    assert.match(packed.summary.warnings.join(), guesses[name] ?? /^$/, name);
  }
});

testWith(PACKERS, "a netlify.toml inside is a warning, until --rules names it", async () => {
  const toml = '[[redirects]]\nfrom = "/a"\nto = "/b"';
  using shop = workshop({ "site/netlify.toml": toml, "site/b.html": "b" });
  await shop.shell("zip -qr site.zip site");
  const [warning] = (await shop.build("site.zip")).warnings;
  const rules = JSON.parse(/add --rules (.*)/.exec(warning)[1]);
  const folder = await shop.bytesOf("site", { rules: `${shop.path}/site/netlify.toml` });
  same(await shop.bytesOf("site.zip", { rules }), folder);
  same(await shop.bytesOf("site.zip", { rules: rules.replace(".zip/", ".zip/site/") }), folder);
  using site = openSite(shop.archive);
  await site.expect({ "/a": "301 /b", "/netlify.toml": "404" });
  await shop.refuses({ "site.zip": /no such file/ }, { rules: `${rules}x` });
});

testWith(PACKERS, "deltas are made from the files of a zip", async () => {
  const [older, newer] = ["assets/app-Bx1kQ2mZ.js", "assets/app-Bx2kQ2mZ.js"];
  using shop = workshop({ [`1/${older}`]: prose(900), [`2/${newer}`]: prose(901) });
  await shop.shell("zip -qr 1.zip 1; tar -czf 2.tgz 2");
  const options = { preset: "web", immutable: ["auto"], previous: shop.archive };
  await shop.build("1.zip", options);
  const { keptFiles, deltas } = await shop.build("2.tgz", options);
  assert.deepEqual([keptFiles, deltas.count], [1, 1]);
});

testWith(PACKERS, "what leads outside is refused, and other bad links are skipped", async () => {
  using shop = workshop({ "site/a": "a", "secret": "secret" });
  await shop.build("site");
  await shop.python(String.raw`
    import os
    secret, page = os.path.abspath("secret"), ("index.html", "home")
    zip_of("up.zip", page, ("a/../../x", "x"))
    zip_of("back.zip", page, ("..\\x", "x"))
    zip_of("drive.zip", page, ("C:\\x", "x"))
    zip_of("link.zip", page, ("x", secret, 0o120777))
    tar_of("absolute.tar", page, (secret, "x"))
    tar_of("link.tar", page, ("a/x", "../../secret", SYM))
    tar_of("rules.tar", page, ("_redirects", secret, SYM))
    tar_of("top.tar", ("site/a", "a"), ("site/x", "../secret", SYM))
    tar_of("chain.tar", page, ("a/b/up", "../..", SYM), ("x", "a/b/up/../secret", SYM))
    tar_of("gap.tar", page, ("x", "none/../../secret", SYM))
    tar_of("hard.tar", page, ("x", secret, HARD))
    tar_of("missing.tar", page, ("x", "secret", HARD))
    tar_of("through.tar", ("a", "..", SYM), ("a/x", "x"))
    tar_of("both.tar", ("a/x", "x"), ("a", "x"))
    tar_of("odd.tar", page, ("gone", "none", SYM), ("self", "self", SYM), ("here", ".", SYM),
      ("pipe", "", tarfile.FIFOTYPE), ("new\nline" + "x" * 100, ""), (".venv/python", secret, SYM))`);
  const [entry, link] = ["entry", "link"].map((kind) =>
    new RegExp(`the ${kind} ".*" leads outside`)
  );
  const all = (reason, ...names) => Object.fromEntries(names.map((name) => [name, reason]));
  await shop.refuses({
    ...all(entry, "up.zip", "back.zip", "drive.zip", "absolute.tar"),
    ...all(
      link,
      "link.zip",
      "link.tar",
      "rules.tar",
      "top.tar",
      "chain.tar",
      "gap.tar",
      "hard.tar",
    ),
    "missing.tar": /which is no file in it/,
    "through.tar": /needs a folder "a", which is a link/,
    "both.tar": /both a file and a folder/,
  });
  const { files, warnings } = await shop.build("odd.tar");
  assert.equal(files, 1);
  assert.match(warnings.join(), /nowhere.*holds it.*newline.*a pipe.*nowhere/);
  assert.equal((await shop.build("link.tar", { exclude: ["x"] })).files, 1);
});

testWith(PACKERS, "a cut, damaged, encrypted or unknown file is refused", async () => {
  using shop = workshop({ "site/a.txt": prose(9000), "site/b.bin": noise(200_000), "none": "" });
  await shop.build("site");
  await shop.shell(`
    zip -qr whole.zip site; zip -qr0 flipped.zip site; zip -qrP word locked.zip site
    zip -qr -Z bzip2 bzip.zip site; zip -qr -s 64k split.zip site
    tar -cf whole.tar site; gzip -k whole.tar; zstd -q whole.tar; gzip -c site/a.txt > text.gz
    for kind in zip tar tar.gz tar.zst; do head -c 100000 whole.$kind > half.$kind; done
    for kind in zip tar.gz tar.zst; do head -c -2 whole.$kind > end.$kind; done
    head -c 512 whole.tar > between.tar
    truncate -s 1M hole; tar -cSf sparse.tar hole; tar --format=posix -cSf sparse-pax.tar hole`);
  await shop.python(String.raw`
    import shutil, struct
    patch("flipped.zip", b"Line 77 ", b"Line 78 ")
    shutil.copy("whole.tar", "flipped.tar"); patch("flipped.tar", b"site/b.bin", b"site/c.bin")
    for kind in "gz", "zst":
      data = bytearray(open("whole.tar." + kind, "rb").read()); data[90000] ^= 1
      open("flipped.tar." + kind, "wb").write(data)
    with zipfile.ZipFile("overlap.zip", "w") as z:
      z.writestr("a", "x" * 9000); z.filelist *= 3
    for name, size in ("small.zip", 70001), ("large.zip", 3000001):
      zip_of(name, ("a", "x" * 9000001), compression=8)
      patch(name, struct.pack("<I", 9000001), struct.pack("<I", size))`);
  const cut = namesIn(shop.path).filter((name) => /^(half|end|between)/.test(name));
  await shop.refuses({
    ...Object.fromEntries(cut.map((name) => [name, /it is cut short/])),
    "locked.zip": /it is encrypted/,
    "bzip.zip": /compressed with bzip2/,
    "split.z01": /cut short/,
    "split.zip": /part of a split zip/,
    "flipped.zip": /"site\/a.txt" is damaged \(its checksum is wrong/,
    "overlap.zip": /its entries overlap/,
    "small.zip": /its size is not the one listed/,
    "large.zip": /its size is not the one listed/,
    "flipped.tar": /damaged at byte \d+/,
    "flipped.tar.gz": /gzip stream is damaged/,
    "flipped.tar.zst": /zstd stream is damaged/,
    "sparse.tar": /sparse file/,
    "sparse-pax.tar": /sparse file/,
    "text.gz": /holds no tar/,
    "none": /it is empty/,
    "out/site.cdb": /an archive is named with --archive/,
  });
});

testWith(PACKERS, "growth past the limit is refused, also that by links", async () => {
  using shop = workshop({ "site/a": "a" });
  await shop.build("site");
  await shop.shell(
    "truncate -s 400M zeroes; zip -q bomb.zip zeroes; tar --zstd -cf bomb.tzst zeroes",
  );
  await shop.python(String.raw`
    tar_of("hard.tar", ("a", "x" * 2**20), *[(str(i), "a", HARD) for i in range(900)])
    tar_of("maze.tar", ("d30/a", "x" * 50000),
      *[(f"d{i}/{name}", f"../d{i + 1}", SYM) for i in range(30) for name in "ab"])`);
  const reason = /unpacks to more than [\d.]+ MiB, which is 100 times its size plus 256/;
  await shop.refuses({
    "bomb.zip": reason,
    "bomb.tzst": reason,
    "hard.tar": reason,
    "maze.tar": reason,
  });
});

testWith(PACKERS, "standard input and pipes are read, and the summary names the top", async () => {
  using shop = workshop({ "site/index.html": prose(900), "site/a": noise(300_000) });
  await shop.shell("zip -qr site.zip site; tar -cf site.tar site; gzip -k site.tar; mkfifo pipe");
  const folder = await shop.bytesOf("site");
  const args = ["archiver", "--sources", "-", "--archive", shop.archive];
  for (const name of ["site.zip", "site.tar", "site.tar.gz"]) {
    Deno.removeSync(shop.archive);
    const { stderr } = await kawipiko(args, { input: Deno.readFileSync(`${shop.path}/${name}`) });
    assert.match(stderr, /^Archived 2 files .* Dropped the lone top folder "site"\n$/);
    same({ bytes: Deno.readFileSync(shop.archive) }, folder, name);
  }
  same((await Promise.all([shop.bytesOf("pipe"), shop.shell("cat site.tar > pipe")]))[0], folder);
  const { code, stderr } = await kawipiko(args);
  assert.deepEqual([code, stderr], [1, 'kawipiko: Cannot read "-": it is empty\n']);

  for (const [signal, status] of [["SIGINT", 130], ["SIGKILL", 137]]) {
    const [program, ...rest] = [...KAWIPIKO, ...args];
    const child = new Deno.Command(program, { args: rest, stdin: "piped", stderr: "null" }).spawn();
    try {
      await eventually("it waits for input", () => namesIn(`${shop.path}/out`).length === 3);
    } finally {
      child.kill(signal);
    }
    assert.equal((await child.status).code, status);
    await child.stdin.close();
    if (signal === "SIGKILL") await shop.build("site");
    assert.deepEqual(namesIn(`${shop.path}/out`), ["site.cdb"]);
  }
});
