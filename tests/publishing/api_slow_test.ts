// The publishing endpoint: what it takes, what it refuses, and what it keeps.

import assert from "node:assert/strict";
import { readdirSync } from "node:fs";
import { PACKERS, workshop } from "../archiver/packing.ts";
import { connectRaw, headOf, textOf } from "../support/clients.ts";
import { eventually, fixture, run, sleep, testWith } from "../support/programs.ts";
import { descriptorsOf, readProc } from "../support/server.ts";
import { archiveOf, noise, prose } from "../support/sites.ts";
import { assertRefused, bundleOf, idsOf, inSeconds, publishingRig } from "./support.ts";

testWith(
  [...PACKERS, "curl"],
  "curl publishes an archive, a zip and a tar, with a length or none",
  async () => {
    await using rig = await publishingRig().start(["--seccomp-enable", "--processes", "2"]);
    using shop = workshop({ "public/_redirects": "/lonely\n" });
    const auth = `-H 'Authorization: Bearer ${rig.token}'`;
    const packers = [
      "zip -qr - public",
      "tar -c -C public .",
      "tar -cz public",
      "tar -c --zstd public",
    ];
    for (const [i, packer] of packers.entries()) {
      const source = i % 2 ? "-" : "packed";
      await shop.shell(`printf ${i} >public/index.html; ${packer} >packed
      cat packed | curl -fsS -T ${source} ${auth} ${rig.base}/a.test >answer`);
      const { id, url, warnings } = JSON.parse(Deno.readTextFileSync(`${shop.path}/answer`));
      assert.deepEqual([id, url], [i + 1, `http://a.test:${rig.server.port}/`]);
      assert.match(warnings.join(), /^"upload\/_redirects", line 1: skipped/);
      // At once, and from either worker.
      for (let n = 0; n < 6; n++) assert.equal(await rig.page("a.test"), `${i}`);
    }
    await shop.shell(`curl -fsS -T ${fixture("original/plain.cdb")} ${auth} ${rig.base}/a.test`);
    assert.equal(
      await rig.page("a.test"),
      Deno.readTextFileSync(fixture("original/site/index.html")),
    );
    assert.equal((await rig.call("POST", "a.test/rollback")).id, 4);
    assert.equal((await rig.call("DELETE", "a.test")).status, 200);
    assert.deepEqual([await rig.page("a.test"), rig.litter()], [404, []]);
    assert.doesNotMatch(rig.server.log, /^(error|warning)/m);
  },
);

Deno.test("the process that publishes serves no visitor, and a server is told what it lacks", async () => {
  await using rig = await publishingRig().start();
  const listensOn = (pid, port) =>
    readProc(pid, "net/tcp").split("\n").map((line) => line.trim().split(/\s+/)).some((row) =>
      parseInt(row[1]?.split(":")[1], 16) === port && row[3] === "0A" &&
      descriptorsOf(pid).includes(`socket:[${row[9]}]`)
    );
  const { server } = rig;
  assert.deepEqual(
    [server.pid, server.publisher(), ...server.workers()].map((pid) =>
      [rig.port, server.port].map((port) => listensOn(pid, port))
    ),
    // The supervisor only holds the visitors' socket, for the workers.
    [[false, true], [true, false], [false, true]],
  );
  await assert.rejects(rig.start(["--publish-bind", ":0"]), /status 2:\n.*tokens in plain text/);
  await assert.rejects(
    rig.start(["--publish-bind", `127.0.0.1:${rig.port}`]),
    /\(--publish-bind\): address already in use/,
  );
  Deno.removeSync(rig.tokens);
  await assert.rejects(rig.start(), /no such file or directory; kawipiko token makes that file/);
});

Deno.test("five releases are kept, and a rollback goes to the one that was replaced", async () => {
  await using rig = await publishingRig().start();
  const rollBack = (query = "", body) => rig.call("POST", `a.test/rollback${query}`, body);
  assertRefused(await rollBack(), 404, /no site a.test/);
  assert.equal((await rig.put("a.test", "1")).status, 201);
  assertRefused(await rollBack(), 422, /no earlier release/);
  for (const n of "23456") assert.equal((await rig.put("a.test", n)).status, 200);
  assert.equal(idsOf(await rig.call("GET", "a.test")), "6*,5,4,3,2");
  assertRefused(await rollBack("?release=1"), 422, /no release 1; it has 6, 5, 4, 3, 2/);
  assertRefused(await rollBack("?to=3"), 422, /no parameter "to"/);
  assertRefused(await rollBack("", '{"release":3}'), 422, /\?release=3/);
  assert.deepEqual([(await rollBack()).id, await rig.page("a.test")], [5, "5"]);
  assert.deepEqual([(await rollBack("?release=2")).id, await rig.page("a.test")], [2, "2"]);
  await rig.put("a.test", "7");
  assert.equal(idsOf(await rig.call("GET", "a.test")), "7*,6,5,4,2");
  assert.deepEqual([(await rollBack()).id, await rig.page("a.test")], [2, "2"]);

  Deno.truncateSync(`${rig.sites}/.releases/a.test/4/site.cdb`, 100);
  assertRefused(await rollBack("?release=4"), 422, /Release 4 cannot be served/);
  assert.deepEqual([await rig.page("a.test"), rig.litter()], ["2", []]);
});

Deno.test("a site that was put there by hand is kept, and a damaged one can be replaced", async () => {
  using byHand = await archiveOf({ "index.html": "by hand" });
  const bytes = Deno.readFileSync(byHand.archive);
  await using rig = publishingRig({
    "sites/a.test.cdb": bytes,
    "sites/B.test.cdb": bytes,
    "sites/bad.test.cdb": "damaged",
  });
  await rig.start(["--archive-for", `flag.test=${byHand.archive}`]);
  for (const host of ["a.test", "b.test"]) {
    assert.deepEqual([(await rig.put(host, "new")).id, await rig.page(host)], [2, "new"]);
    assert.equal((await rig.call("POST", `${host}/rollback`)).token, null);
    assert.equal(await rig.page(host), "by hand");
  }
  assertRefused(await rig.call("DELETE", "b.test"), 422, /operator can delete "B.test.cdb"/);
  assert.match((await rig.put("bad.test", "mended")).warnings[0], /Nothing is kept/);
  assert.equal(await rig.page("bad.test"), "mended");
  assertRefused(await rig.call("PUT", "flag.test", bundleOf("x")), 403, /--archive-for/);
});

Deno.test("a preview removes itself, also across a restart, unless it is deployed again", async () => {
  await using rig = await publishingRig().start();
  await rig.put("kept.test", "preview", inSeconds(3600));
  await rig.put("kept.test", "for good");
  assert.equal((await rig.call("POST", "kept.test/rollback")).expires, null);
  await rig.put("later.test", "for good");
  const far = await rig.put("later.test", "preview", { expires: "Tue, 01 Jan 2999 00:00:00 GMT" });
  assert.match(far.warnings[0], /was a permanent site/);
  await rig.put("later.test", "next", { expires: "Wed, 02 Jan 2999 00:00:00 GMT" });
  assert.equal((await rig.call("POST", "later.test/rollback")).expires, "2999-01-02T00:00:00.000Z");
  // The release that had no date takes the site's away.
  assert.equal((await rig.call("POST", "later.test/rollback")).expires, null);
  await rig.put("running.test", "preview", inSeconds(3));
  await eventually("it has expired", async () => await rig.page("running.test") === 404);

  const { expires } = await rig.put("stopped.test", "preview", inSeconds(2));
  await rig.server.stop();
  await sleep(Date.parse(expires) - Date.now());
  await rig.start();
  const pages = ["stopped.test", "kept.test", "later.test"].map((host) => rig.page(host));
  assert.deepEqual([await Promise.all(pages), rig.litter()], [[404, "preview", "for good"], []]);
});

testWith(PACKERS, "a bad upload is refused with its cause, and changes nothing", async () => {
  await using rig = await publishingRig({ secret: "secret" }).start(["--limit-upload", "2"]);
  await rig.put("a.test", "good");
  await rig.put("b.test", "neighbour");
  using shop = workshop({ "public/index.html": prose(200_000), "hidden/.env": "x" });
  await shop.python(`
    zip_of("up.zip", ("index.html", "x"), ("../../../b.test.cdb", "x"))
    tar_of("link.tar", ("index.html", "x"), ("leak", "${rig.path}/secret", SYM))
    tar_of("hard.tar", ("index.html", "x"), ("leak", "${rig.tokens}", HARD))
    zip_of("large.zip", ("a.txt", "a" * 3000000), compression=zipfile.ZIP_DEFLATED)
    zip_of("huge.zip", ("a.txt", "a" * 240000000), compression=zipfile.ZIP_DEFLATED)
    zip_of("empty.zip")`);
  await shop.shell("tar -czf whole.tgz public; tar -cf hidden.tar -C hidden .");
  const file = (name) => Deno.readFileSync(`${shop.path}/${name}`);
  using whole = await archiveOf({ "index.html": prose(50_000) }, { preset: "web" });
  using none = await archiveOf({ ".env": "x" });
  const archive = Deno.readFileSync(whole.archive);
  const editing = (change) => bundleOf("x", ({ files }) => Object.assign(files[0], change));
  const cases = [
    ["", 422, /site is empty/],
    [file("empty.zip"), 422, /site is empty/],
    [file("hidden.tar"), 422, /site is empty/],
    [Deno.readFileSync(none.archive), 422, /site is empty/],
    ["<p>A page", 422, /no archive, zip or tar/],
    ["SQLite format 3\0", 422, /no archive, zip or tar/],
    [file("whole.tgz").slice(0, -200), 422, /cut short|unexpected end/],
    [archive.slice(0, -100), 422, /cut short|truncated|damaged/],
    [archive.with(20_000, 0), 422, /archive is damaged/],
    [file("up.zip"), 422, /leads outside the site/],
    [file("link.tar"), 422, /"leak" leads outside the site/],
    [file("hard.tar"), 422, /"leak" leads outside the site/],
    [file("large.zip"), 413, /files pass this server's limit of 2.0 MiB/],
    [file("huge.zip"), 413, /of the disk|files pass/],
    [noise(3 << 20), 413, /larger than this server's limit of 2.0 MiB/],
    [new Blob([noise(3 << 20)]).stream(), 413, /larger than/],
    [bundleOf(prose(50_000)).subarray(0, -50), 422, /damaged/],
    [editing({ path: "../release/link" }), 422, /no path inside the site/],
    [editing({ path: "/etc/x" }), 422, /no path inside the site/],
    [editing({ size: "1" }), 422, /list of files is not valid/],
    [editing({ size: 3 << 20 }), 413, /files pass/],
    [editing({ sha256: "0".repeat(64) }), 422, /does not have the SHA-256/],
    [bundleOf({ "a": "x", "a/b": "y" }), 422, /Cannot unpack "a\/b"/],
    [bundleOf("neighbour", ({ files }) => files[0].sent = false), 409, /server lacks/],
    [bundleOf("x", ({ options }) => options.previous = rig.tokens), 422, /option "previous"/],
    [
      bundleOf("x", ({ files }) => files.push(...Array(100_000).fill(files[0]))),
      413,
      /100,000 files/,
    ],
  ];
  for (const [body, status, reason] of cases) {
    const answer = await rig.call("PUT", "a.test", body);
    assertRefused(answer, status, reason);
    assert(!answer.error.includes(rig.sites), answer.error);
  }
  const put = (host, headers) => rig.call("PUT", host, bundleOf("x"), headers);
  assertRefused(await put("a.test", { expires: "7" }), 422, /Expires takes a date/);
  assertRefused(await put("a.test", inSeconds(-5)), 422, /in the past/);
  assertRefused(await put("..%2Fa.test"), 422, /"..\/a.test" is no host name/);
  assertRefused(await put("a.test/site.zip"), 404, /with nothing after it/);
  assert.equal((await rig.call("POST", "a.test")).headers.get("allow"), "GET, HEAD, PUT, DELETE");
  assert.equal(idsOf(await rig.call("GET", "a.test")), "1*");
  assert.deepEqual([await rig.page("a.test"), await rig.page("b.test"), rig.litter()], [
    "good",
    "neighbour",
    [],
  ]);
});

Deno.test("uploads that are cut, stall, or are too many leave nothing, and silent clients are closed", async () => {
  await using rig = await publishingRig().start(["--timeout-write", "3s", "--timeout-head", "1s"]);
  const bundle = bundleOf("cut").toString("latin1");
  const begin = async (framing, body) => {
    const client = await connectRaw(rig.port);
    const headers = { authorization: `Bearer ${rig.token}`, ...framing };
    await client.send(headOf({ method: "PUT", target: "/sites/a.test", headers }) + body);
    return client;
  };
  const uploads = () => readdirSync(`${rig.sites}/.releases/.work`).length;
  // Each has all of a good upload, and lacks only its end.
  const cut = [
    await begin({ "content-length": bundle.length + 1 }, bundle),
    await begin(
      { "transfer-encoding": "chunked" },
      `${bundle.length.toString(16)}\r\n${bundle}\r\n`,
    ),
  ];
  await eventually("both are let in", () => uploads() === 2);
  for (const client of cut) client.close();
  await rig.server.waitForLog("The upload was cut", 2);

  const stalled = await Promise.all(
    Array.from({ length: 17 }, () => begin({ "content-length": 9 }, "x")),
  );
  const answers = await Promise.all(stalled.map((client) => client.response()));
  assert.deepEqual(answers.map(({ status }) => status).sort(), [...Array(16).fill(408), 503]);
  const [silent, halfway] = [await connectRaw(rig.port), await connectRaw(rig.port)];
  await halfway.request({ target: "/" });
  await halfway.send("GET /sites/a.te");
  for (const client of [silent, halfway, ...stalled]) {
    await client.rest();
    client.close();
  }
  assert.deepEqual([await rig.page("a.test"), rig.litter()], [404, []]);

  using last = await begin({ "content-length": 9 }, "x");
  await eventually("it is let in", () => uploads() === 1);
  assert.equal(await rig.server.stop(), 0);
  assert.match(textOf(await last.response()), /The server is stopping/);
  assert.deepEqual(rig.litter(), []);
});

Deno.test("uploads at once, also to two servers on one folder, each get a whole release", async () => {
  await using rig = await publishingRig().start();
  await using other = publishingRig();
  Object.assign(other, { sites: rig.sites, tokens: rig.tokens });
  await other.start();
  const headers = { authorization: `Bearer ${rig.token}` };
  const answers = await Promise.all(
    [..."abcde"].map((text, i) => [rig, other][i % 2].put("a.test", text, headers)),
  );
  assert.deepEqual(answers.map(({ id }) => id).sort(), [1, 2, 3, 4, 5]);
  for (const [i, { id }] of answers.entries()) {
    await rig.call("POST", `a.test/rollback?release=${id}`);
    assert.equal(await rig.page("a.test"), "abcde"[i]);
  }
  assert.deepEqual(rig.litter(), []);
});

testWith(
  ["mount", "/root/."],
  "a full disk gets 507, and rollback and deletion still work",
  async () => {
    await using rig = publishingRig();
    assert.equal((await run(["mount", "-t", "tmpfs", "-o", "size=2m", "none", rig.sites])).code, 0);
    try {
      await rig.start();
      for (const text of ["first", "second"]) await rig.put("a.test", text);
      // It fills up as the upload arrives, as that is unpacked, and as it is archived.
      for (const size of [3000_000, 1200_000, 800_000]) {
        assertRefused(
          await rig.call("PUT", "a.test", bundleOf({ a: noise(size) })),
          507,
          /disk is full/,
        );
        assert.deepEqual([await rig.page("a.test"), rig.litter()], ["second", []]);
      }
      assert.throws(() => Deno.writeFileSync(`${rig.sites}/filler`, noise(3 << 20)));
      assert.equal((await rig.call("POST", "a.test/rollback")).id, 1);
      assert.equal((await rig.call("DELETE", "a.test")).status, 200);
      assert.deepEqual(rig.litter(), ["filler"]);
    } finally {
      await rig.server?.stop();
      await run(["umount", "-l", rig.sites]);
    }
  },
);

Deno.test("silent connections give way to a deploy", async () => {
  await using rig = await publishingRig().start(["--limit-memory", "128"]);
  using clients = new DisposableStack();
  for (let i = 0; i < 600; i++) clients.use(await connectRaw(rig.port));
  await rig.put("a.test", { "index.html": "through", "large.bin": noise(40 << 20) });
  assert.equal(await rig.page("a.test"), "through");
  await eventually("most are closed", () => descriptorsOf(rig.server.publisher()).length < 320);
});
