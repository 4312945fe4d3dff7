// Programs that fetch files by dates and by ranges.

import assert from "node:assert/strict";
import { toByteString } from "../../lib/bytes.ts";
import { get, routesOf, textOf, TLS_FLAGS } from "../support/clients.ts";
import { eventually, run, scratch, sleep, testWith } from "../support/programs.ts";
import { ALL_ENDPOINTS, startServer } from "../support/server.ts";
import { archiveOf, deploy, noise, prose } from "../support/sites.ts";
import { startOn } from "../support/stacks.ts";

/** Until then, a release's date is still to come. */
const nextSecond = () => sleep(1050 - Date.now() % 1000);

testWith(["wget", "curl"], "dates give 304, and never across a deploy or a rollback", async () => {
  using one = await archiveOf({ "a.txt": "one" }, { preset: "web" });
  using two = await archiveOf({ "a.txt": "two" }, { preset: "web" });
  using folder = scratch();
  const live = `${folder.path}/site.cdb`;
  Deno.symlinkSync(one.archive, live);
  await using server = await startServer(["--archive", live, "--watch"]);
  const url = `${server.url}/a.txt`;
  const options = { cwd: folder.path };
  const fetchAll = async () => [
    /HTTP\/1.1 (\d+)/.exec((await run(["wget", "-NS", url], options)).stderr)[1],
    (await run(["curl", "-sz", "b.txt", "-o", "b.txt", "-w", "%{http_code}", url], options)).stdout,
  ];
  for (const [site, text] of [[one, "one"], [two, "two"], [one, "one"]]) {
    if (Deno.readLinkSync(live) !== site.archive) {
      Deno.symlinkSync(site.archive, `${live}.new`);
      Deno.renameSync(`${live}.new`, live);
    }
    await eventually("it serves that", async () => textOf(await get(server, "/a.txt")) === text);
    await nextSecond();
    assert.deepEqual(await fetchAll(), ["200", "200"]);
    assert.deepEqual(await fetchAll(), ["304", "304"]);
    for (const name of ["a.txt", "b.txt"]) {
      assert.equal(Deno.readTextFileSync(`${folder.path}/${name}`), text);
    }
  }
});

Deno.test("a date is never in the future, and serves only its own release", async () => {
  const headers = "/plain.txt\n  ! Last-Modified\n/guessed.txt\n  ! Cache-Control";
  const files = (text) => ({
    "a.txt": text,
    "plain.txt": "",
    "guessed.txt": "",
    _headers: headers,
  });
  using one = await archiveOf(files("one"), { preset: "web" });
  using two = await archiveOf(files("two"), { preset: "web" });
  using folder = scratch();
  const live = `${folder.path}/site.cdb`;
  deploy(one.archive, live);
  await using server = await startOn("io_uring", ["--archive", live]);
  for (const name of ["/plain.txt", "/guessed.txt"]) {
    assert.equal((await get(server, name)).headers.get("last-modified"), null);
  }
  let earlier = [];
  for (let round = 0; round < 6; round++) {
    const [site, text] = round % 2 ? [two, "two"] : [one, "one"];
    deploy(site.archive, live);
    server.signal("SIGHUP");
    await eventually("it serves that", async () => textOf(await get(server, "/a.txt")) === text);
    const dates = [];
    for (const route of routesOf(server)) {
      const date = (await get(server, "/a.txt", route)).headers.get("last-modified");
      assert(Date.parse(date) <= Date.now());
      dates.push(date);
      for (const old of earlier) {
        for (
          const headers of [{ "if-modified-since": old }, { "if-range": old, range: "bytes=1-" }]
        ) {
          assert.equal(textOf(await get(server, { target: "/a.txt", headers }, route)), text);
        }
      }
    }
    earlier = dates;
  }
});

Deno.test("several ranges come as parts, on every protocol", async () => {
  const files = { "a.bin": noise(900_000), "a.txt": new TextEncoder().encode(prose(900_000)) };
  using site = await archiveOf(files, { compress: "gzip" });
  await using deno = await startServer(["--archive", site.archive, ...ALL_ENDPOINTS, ...TLS_FLAGS]);
  await using native = await startOn("io_uring", ["--archive", site.archive, "--archive-mmap"]);
  const headers = { range: "bytes=-10,500-200499,0-9,150000-160000" };
  for (const server of [deno, native]) {
    for (const route of routesOf(server)) {
      for (const [name, bytes] of Object.entries(files)) {
        const type = (await get(server, `/${name}`, route)).headers.get("content-type");
        const answer = await get(server, { target: `/${name}`, headers }, route);
        const [, boundary] = /^multipart\/byteranges; boundary=(\w+)$/
          .exec(answer.headers.get("content-type"));
        const parts = [[0, 10], [500, 200_500], [899_990, 900_000]].map(([start, end]) =>
          `\r\n--${boundary}\r\nContent-Type: ${type}\r\n` +
          `Content-Range: bytes ${start}-${end - 1}/900000\r\n\r\n${
            toByteString(bytes, start, end)
          }`
        );
        assert.equal(answer.status, 206);
        assert(toByteString(answer.body) === `${parts.join("")}\r\n--${boundary}--\r\n`, name);
      }
    }
  }
});

testWith(["zsync", "zsyncmake"], "zsync fetches only what has changed", async () => {
  const image = noise(4_000_000);
  const old = image.slice();
  for (let at = 100_000; at < old.length; at += 100_000) old[at]++;
  using folder = scratch({ "new/a.iso": image, "old.iso": old });
  await run(["zsyncmake", "-u", "a.iso", "a.iso"], { cwd: `${folder.path}/new` });
  const control = Deno.readFileSync(`${folder.path}/new/a.iso.zsync`);
  using site = await archiveOf({ "a.iso": image, "a.iso.zsync": control }, { preset: "web" });
  await using server = await startServer(["--archive", site.archive]);
  const { code, stdout, stderr } = await run(
    ["zsync", "-i", "old.iso", `${server.url}/a.iso.zsync`],
    { cwd: folder.path },
  );
  assert.equal(code, 0, stderr);
  assert(Number(/fetched (\d+)/.exec(stdout)[1]) < 400_000, stdout);
  assert.deepEqual(Deno.readFileSync(`${folder.path}/a.iso`), image);
});
