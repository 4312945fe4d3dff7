// One real file of 5 GiB, from the archiver to the clients. It takes 10 GiB of disk.

import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { createHash } from "node:crypto";
import { startOrigin } from "../remote/support.ts";
import { connectTo, get, routesOf, textOf, TLS_FLAGS } from "../support/clients.ts";
import { kawipiko, scratch } from "../support/programs.ts";
import { ALL_ENDPOINTS, startServer } from "../support/server.ts";
import { prose } from "./support.ts";

const SIZE = 5 * 2 ** 30;
const MARK_SIZE = 16;
/** One lies across each place where a 32-bit number would wrap. */
const PLACES = [0, 2 ** 31 - 8, 2 ** 32 - 8, 2 ** 32 + 123_456_789, SIZE - MARK_SIZE];
/** By `openssl sha256`. */
const DIGEST = "4273fbfa88c0e2c2e595fd77d682f9bf0e6907ce5e5d6461f12fcc2206f0da5f";
const markAt = (place) => `<${String(place).padStart(MARK_SIZE - 2, "0")}>`;
/** It is archived after the huge file, and so lies past 4 GiB. */
const PAGE = prose(200);

function writeSparse(path) {
  using file = Deno.openSync(path, { write: true, create: true });
  for (const place of PLACES) {
    file.seekSync(place, Deno.SeekMode.Start);
    file.writeSync(Buffer.from(markAt(place)));
  }
}

async function succeed(...args) {
  const result = await kawipiko(args);
  assert.equal(result.code, 0, result.stdout + result.stderr);
  return result;
}

async function checkRanges(server) {
  for (const route of routesOf(server)) {
    const ask = (range) => get(server, { target: "/huge.txt", headers: { range } }, route);
    for (const place of PLACES) {
      // Long enough to be sent straight from the file.
      const [first, last] = [Math.max(0, place - 100_000), place + MARK_SIZE - 1];
      const part = await ask(`bytes=${first}-${last}`);
      assert.equal(part.headers.get("content-range"), `bytes ${first}-${last}/${SIZE}`);
      assert(textOf(part) === "\0".repeat(place - first) + markAt(place), `${route} at ${place}`);
    }
    const [near, far] = [PLACES[2], PLACES[3]];
    const parts = textOf(await ask(`bytes=${near}-${near + 15},${far}-${far + 15}`));
    assert.deepEqual(parts.match(/<\d+>/g), [markAt(near), markAt(far)]);
    assert.equal((await ask(`bytes=${SIZE}-`)).status, 416);
    assert.equal(textOf(await get(server, "/page.html", route)), PAGE);
  }
}

Deno.test("a file of 5 GiB is archived, inspected, fetched and served", async (t) => {
  using folder = scratch({ "site/page.html": PAGE });
  const [sources, archive] = [`${folder.path}/site`, `${folder.path}/site.cdb`];
  const build = (...flags) =>
    succeed("archiver", "--sources", sources, "--archive", archive, "--preset", "web", ...flags);
  writeSparse(`${sources}/huge.txt`);
  await build("--immutable", "huge.txt");

  await t.step("the next release keeps it, and reuses what lies behind it", async () => {
    Deno.removeSync(`${sources}/huge.txt`);
    const { stderr } = await build("--immutable", "page.html", "--previous", archive);
    assert.match(stderr, /Reused the compression of 1 file.*kept 1 earlier file \(5.0 GiB\)/);
  });

  await t.step("inspect finds it whole, and plain though it would shrink", async () => {
    const { stdout } = await succeed("inspect", archive, "--list");
    assert.match(stdout.split("\n").find((line) => line.includes("/huge.txt")), /5368709120/);
    assert(Deno.statSync(archive).size - SIZE < 20_000);
    await succeed("inspect", archive, "--verify");
  });

  await t.step("ranges are right on every protocol, mapped or not", async () => {
    const tcp = ["--bind", "127.0.0.1:0", "--bind-tls", "127.0.0.1:0"];
    for (const endpoints of [ALL_ENDPOINTS, tcp]) {
      for (const mode of [[], ["--archive-mmap"], ["--native-disable"]]) {
        const args = ["--archive", archive, ...endpoints, ...TLS_FLAGS, ...mode];
        await using server = await startServer(args);
        await checkRanges(server);
      }
    }
  });

  await t.step("a server fetches it, and a whole download is right", async () => {
    using origin = startOrigin(() => new Response(Deno.openSync(archive).readable));
    const state = ["--state-dir", `${folder.path}/state`];
    await using server = await startServer(["--archive", origin.url, ...state], {
      patienceMs: 600_000,
    });
    await checkRanges(server);
    using client = await connectTo(server);
    const { headers, read } = await client.open({ target: "/huge.txt" });
    const digest = createHash("sha256");
    for (let piece; (piece = await read());) digest.update(piece);
    assert.equal(headers.get("content-length"), `${SIZE}`);
    assert.equal(digest.digest("hex"), DIGEST);
  });
});
