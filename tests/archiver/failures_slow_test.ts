// The command line, and that no failure harms the old archive.

import assert from "node:assert/strict";
import { buildArchive } from "../../lib/archiver/build.ts";
import { roomAt } from "../../lib/archiver/output/room.ts";
import { ProgressDisplay } from "../../lib/archiver/progress.ts";
import { SourceFile, versionOf } from "../../lib/archiver/sources/source_file.ts";
import { UsageError } from "../../lib/errors.ts";
import {
  eventually,
  fixture,
  KAWIPIKO,
  kawipiko,
  run,
  scratch,
  testWith,
} from "../support/programs.ts";
import { namesIn, noise, openSite, prose } from "./support.ts";

const OLD = Deno.readFileSync(fixture("format-1/site.cdb"));

/** Sources, and an old archive that must survive. */
function project(files) {
  const [sources, output] = [scratch(files), scratch({ "site.cdb": OLD })];
  const archive = `${output.path}/site.cdb`;
  return {
    sources: sources.path,
    output: output.path,
    archive,
    args: ["archiver", "--sources", sources.path, "--archive", archive],
    assertUnharmed(names = ["site.cdb"]) {
      assert.deepEqual(Deno.readFileSync(archive), OLD);
      assert.deepEqual(namesIn(output.path), names);
    },
    [Symbol.dispose]: () => [sources, output].forEach((folder) => folder[Symbol.dispose]()),
  };
}

function assertFails({ code, stderr }, message, status = 1) {
  assert.match(stderr, message);
  assert.equal(code, status);
}

/** Starts a run that writes a megabyte and then compresses for a long time. */
async function startSlowRun({ args, sources, output }) {
  Deno.writeFileSync(`${sources}/a`, noise(1 << 20));
  Deno.writeTextFileSync(`${sources}/b`, prose(100_000));
  const [program, ...rest] = [
    ...KAWIPIKO,
    ...args,
    "--compress",
    "zopfli",
    "--compress-level",
    "30",
  ];
  const child = new Deno.Command(program, { args: rest, stderr: "piped" }).spawn();
  await eventually(
    "the run has written something",
    () => namesIn(output).some((name) => Deno.statSync(`${output}/${name}`).size >= 1 << 20),
  );
  return async (signal) => {
    child.kill(signal);
    const { code, stderr } = await child.output();
    return { code, stderr: new TextDecoder().decode(stderr) };
  };
}

Deno.test("the command reports warnings, progress, each file and a summary", async () => {
  using site = project({ "a.html": prose(100), ".env": "", _redirects: "/a /b\n/c\n" });
  Deno.chmodSync(site.archive, 0o640);
  const { code, stderr } = await kawipiko([...site.args, "-compress=gz", "--progress", "--debug"]);
  assert.equal(code, 0);
  assert.match(stderr, /^warning: ".*_redirects", line 2: skipped, because a rule needs/m);
  assert.match(stderr, /^debug: Archived ".*a.html": text\/html.* stored as gzip \d+$/m);
  assert.match(stderr, /^100% of 1 file, /m);
  assert.match(stderr, /^Archived 1 file \(2.4 KiB\) to .*: 1 rule, 1 ignored, 1 warning\n$/m);
  assert.equal(Deno.statSync(site.archive).mode & 0o777, 0o640);
});

Deno.test("each switch of the command line takes effect", async () => {
  using site = project({ "index.html": "home", "a.log": "", "b.css": "" });
  await kawipiko([
    ...site.args,
    ...["--exclude-index", "--exclude-strip", "--exclude-slash-redirects", "--exclude-cache"],
    ...["--exclude-paths-index", "--include-etag", "--include-folder-listing", "--jobs", "1"],
    ...["--include", "*.log", "--exclude", "*.css"],
  ]);
  using built = openSite(site.archive);
  assert.deepEqual(
    built.keys().filter((key) => /^([frl]:|[FRL])/.test(key)),
    ["f:/a.log", "f:/index.html", "l:/"],
  );
  const { headers } = await built.get("/index.html");
  assert.deepEqual(["etag" in headers, "cache-control" in headers], [true, false]);
});

Deno.test("on a terminal the bar is redrawn, and makes way for other lines", () => {
  let screen = "";
  const display = new ProgressDisplay((text) => screen += text, true);
  display.update({ files: 1, totalFiles: 2, sourceBytes: 2048 });
  display.writeLine("warning\n");
  assert.equal(
    screen,
    "\r\x1b[K[############------------] 50% of 2 files, 2.0 KiB\r\x1b[Kwarning\n",
  );
});

Deno.test("wrong options are usage errors that name the flag", async () => {
  using site = project({});
  for (
    const [options, message] of [
      [{ sources: "" }, /--sources is required/],
      [{ archive: "" }, /--archive is required/],
      [{ preset: "fast" }, /--preset takes web, not "fast"/],
      [{ compress: "lzma" }, /--compress takes .*, not "lzma"/],
      [{ compress: "gzip,zopfli" }, /not both/],
      [{ compress: "br,gzip", compressLevel: 11 }, /for gzip is from -2 to 9, not 11/],
      [{ jobs: 0 }, /--jobs/],
      [{ sourcesCache: site.archive }, /cannot both be/],
      [{ exclude: [""] }, /--exclude takes a glob/],
    ]
  ) {
    const build = buildArchive({ sources: site.sources, archive: site.archive, ...options });
    await assert.rejects(
      build,
      (error) => error instanceof UsageError && message.test(error.message),
    );
  }
  assertFails(await kawipiko([...site.args, "--jobs", "many"]), /^kawipiko: --jobs .*\n$/, 2);
  site.assertUnharmed();
});

Deno.test("paths that cannot be used are named, with the cause", async () => {
  using site = project({ file: "" });
  const { sources, archive, output } = site;
  for (
    const [options, message] of [
      [{ sources: `${sources}/none` }, /Cannot read ".*none": no such file or directory$/],
      [
        { sources: `${sources}/file` },
        /Cannot read ".*file": it is empty$/,
      ],
      [{ archive: `${output}/none/a.cdb` }, /Cannot write archive ".*a.cdb": no such file/],
      [{ archive: output }, /Cannot write archive ".*": it is a folder$/],
      [
        { preset: "web", compressCache: `${output}/none/c` },
        /Cannot use cache ".*c": no such file/,
      ],
      [{ preset: "web", compressCache: sources }, /Cannot use cache/],
    ]
  ) await assert.rejects(buildArchive({ sources, archive, ...options }), message);
  site.assertUnharmed();
});

Deno.test("--strict turns a warning into a failure", async () => {
  using site = project({ a: "", _redirects: "/api/* https://api.test/:splat 200" });
  assertFails(
    await kawipiko([...site.args, "--strict"]),
    /proxy\n.*--strict is set and there is a/,
  );
  site.assertUnharmed();
});

Deno.test("a killed run leaves the old archive, and the next run clears its litter", async () => {
  using site = project({});
  const stop = await startSlowRun(site);
  const during = namesIn(site.output);
  using other = scratch();
  try {
    await buildArchive({ sources: other.path, archive: site.archive });
    assert.deepEqual(namesIn(site.output), during, "a living run keeps its file");
    Deno.writeFileSync(site.archive, OLD);
  } finally {
    await stop("SIGKILL");
  }
  site.assertUnharmed(during);
  await buildArchive({ sources: site.sources, archive: site.archive });
  assert.deepEqual(namesIn(site.output), ["site.cdb"]);
});

Deno.test("an interrupted run says so and leaves nothing behind", async () => {
  using site = project({});
  const stop = await startSlowRun(site);
  assertFails(await stop("SIGINT"), /^Stopped; ".*site.cdb" was not changed\n$/, 130);
  site.assertUnharmed();
});

Deno.test("a write that finds no room is reported", async () => {
  using site = project({ a: noise(6 << 20) });
  // A limit on file sizes fails a write as a full disk does, and needs no privilege.
  const limited = ["sh", "-c", 'trap "" XFSZ; ulimit -f 4096; exec "$@"', "sh"];
  const result = await run([...limited, ...KAWIPIKO, ...site.args]);
  assertFails(result, /^kawipiko: Cannot write archive ".*site.cdb": file too large\n$/);
  site.assertUnharmed();
});

// Root reads any file, unless it gives up the capabilities for that.
const MORTAL = Deno.uid() === 0 ? ["setpriv", "--bounding-set=-dac_override,-dac_read_search"] : [];

testWith(MORTAL.slice(0, 1), "an unreadable file or folder is named", async () => {
  using site = project({ "a.html": "", "secret.html": "", "vault/b.html": "" });
  for (const name of ["secret.html", "vault"]) {
    Deno.chmodSync(`${site.sources}/${name}`, 0);
    const result = await run([...MORTAL, ...KAWIPIKO, ...site.args]);
    Deno.chmodSync(`${site.sources}/${name}`, 0o700);
    assertFails(result, new RegExp(`^kawipiko: Cannot read ".*/${name}": permission denied\n$`));
    site.assertUnharmed();
  }
});

Deno.test("a cache that was cut short is reported as damaged", async () => {
  using site = project({ a: prose(20_000) });
  using work = scratch();
  const options = { sources: site.sources, compress: "gzip", compressCache: `${work.path}/cache` };
  await buildArchive({ ...options, archive: `${work.path}/first.cdb` });
  Deno.truncateSync(options.compressCache, 6000);
  await assert.rejects(
    buildArchive({ ...options, archive: site.archive }),
    /Cannot use cache ".*cache": it is damaged \(.*\); delete it and run again$/,
  );
  site.assertUnharmed();
});

Deno.test("a site that cannot fit is refused before any file is read", async () => {
  using site = project({ "a.html": prose(100), "deep/a": "", "deep/b": "" });
  const grow = (name, size) => Deno.truncateSync(`${site.sources}/deep/${name}`, size);
  grow("a", 2 ** 43);
  grow("b", 2 ** 43 + 1);
  const reason = roomAt(site.output) < 2 ** 43
    ? "it needs at least 8.0 TiB, and its disk has .* free"
    : "it would pass 16 TiB, the most that an archive can hold";
  for (const flags of [[], ["--preset", "web"], ["--compress", "gzip"]]) {
    const result = await kawipiko([...site.args, "--debug", ...flags]);
    assertFails(result, new RegExp(`Cannot write archive .*: ${reason}`));
    assert.doesNotMatch(result.stderr, /Archived/);
    site.assertUnharmed();
  }
});

Deno.test("a file that grows, shrinks or is replaced while it is read is named", () => {
  using folder = scratch();
  const path = `${folder.path}/a`;
  for (const content of ["longer than before", "s", "EQUAL"]) {
    Deno.writeTextFileSync(path, "equal");
    const version = versionOf(path);
    Deno.writeTextFileSync(`${path}.new`, content);
    Deno.renameSync(`${path}.new`, path);
    using file = new SourceFile(version);
    assert.throws(() => file.read(0, version.size), /Cannot read ".*\/a": it changed while/);
  }
});

testWith(
  ["/proc/self/fd"],
  "builds that end, fail or are aborted keep no descriptor or thread",
  async () => {
    using site = project(Object.fromEntries(
      Array.from({ length: 300 }, (_, i) => [`${i}.html`, prose(300, i)]),
    ));
    const script = `
    import { buildArchive } from ${
      JSON.stringify(import.meta.resolve("../../lib/archiver/build.ts"))
    };
    import { eventually } from ${JSON.stringify(import.meta.resolve("../support/programs.ts"))};
    const [sources, output] = Deno.args;
    const options = { sources, archive: output + "/a", preset: "web", compressCache: output + "/c" };
    async function round() {
      await buildArchive(options);
      const stop = new AbortController();
      const aborted = { ...options, signal: stop.signal, onProgress: () => stop.abort("enough") };
      console.log(await buildArchive(aborted).catch((reason) => reason));
      await buildArchive({ ...options, sourcesCache: sources }).catch(() => console.log("failed"));
    }
    const count = (what) => [...Deno.readDirSync("/proc/self/" + what)].length;
    const workers = () => [...Deno.readDirSync("/proc/self/task")].some(({ name }) => {
      try { return Deno.readTextFileSync("/proc/self/task/" + name + "/comm").startsWith("worker"); }
      catch { return true; }
    });
    await round();
    await eventually("the threads have ended", () => !workers());
    const before = count("fd");
    await round();
    await eventually("nothing is left", () => !workers() && count("fd") <= before);`;
    const result = await run([Deno.execPath(), "eval", script, site.sources, site.output]);
    assert.deepEqual([result.stderr, result.stdout], ["", "enough\nfailed\n".repeat(2)]);
    site.assertUnharmed(["a", "c", "site.cdb"]);
  },
);
