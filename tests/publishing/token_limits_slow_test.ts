// The limits that a token can be given.

import assert from "node:assert/strict";
import { parseTokens } from "../../lib/server/publishing/tokens.ts";
import { canonicalHost } from "../../lib/server/host_names.ts";
import { eventually, kawipiko } from "../support/programs.ts";
import { noise } from "../support/sites.ts";
import { assertRefused, bundleOf, idsOf, inSeconds, publishingRig } from "./support.ts";

Deno.test("a token ends, and one that is read-only changes nothing", async () => {
  await using rig = await publishingRig().start();
  await rig.put("a.test", "one");
  await rig.put("a.test", "two");
  const { headers } = await rig.makeToken(["--read-only", "*.test"]);
  for (const target of ["", "a.test", "a.test/stats", "a.test/history"]) {
    assert.equal((await rig.call("GET", target, undefined, headers)).status, 200);
  }
  for (
    const [method, target] of [
      ...["PUT", "DELETE"].map((method) => [method, "a.test"]),
      ...["a.test/rollback", "a.test/missing", "b.test/promote?from=a.test"].map((
        it,
      ) => ["POST", it]),
    ]
  ) assertRefused(await rig.call(method, target, "", headers), 403, /read-only/);
  assert.equal(await rig.page("a.test"), "two");

  const brief = await rig.makeToken(["--expires", "3s", "*.test"]);
  const ask = () => rig.call("GET", "a.test", undefined, brief.headers);
  assert.equal((await ask()).status, 200);
  await eventually("it has ended", async () => (await ask()).status === 401);
  assertRefused(await ask(), 401, /has expired/);
});

Deno.test("a token for previews publishes only those, also by a rollback or a promotion", async () => {
  await using rig = await publishingRig().start();
  const { headers } = await rig.makeToken(["--require-password", "--max-lifetime", "7d", "*.test"]);
  const [locked, week] = [{ "basic-auth": "a:unguessed" }, inSeconds(7 * 86_400)];
  const put = (site, more) => rig.call("PUT", "a.test", bundleOf(site), { ...headers, ...more });
  const post = (target, more) => rig.call("POST", target, "", { ...headers, ...more });
  assertRefused(await put("x", week), 403, /password on every page; deploy with --protect/);
  const partly = { "index.html": "", "a.html": "", _headers: "/a\n Basic-Auth: a:unguessed" };
  assertRefused(await put(partly, week), 403, /password on every page/);
  for (const end of [{}, inSeconds(8 * 86_400)]) {
    assertRefused(
      await put("x", { ...locked, ...end }),
      403,
      /at most 7d; deploy with --expires 7d/,
    );
  }
  assert.equal(await rig.page("a.test"), 404);

  await rig.put("a.test", "open", week);
  await rig.put("a.test", "permanent", locked);
  assert.equal(
    (await put({ "index.html": "", _headers: "/*\n Basic-Auth: a:unguessed" }, week)).status,
    200,
  );
  assert.equal((await put("x", { ...locked, ...week })).status, 200);
  assertRefused(await post("a.test/rollback?release=1"), 403, /password/);
  assertRefused(await post("a.test/rollback?release=2"), 403, /at most 7d/);
  assertRefused(await post("b.test/promote?from=a.test&unprotect", week), 403, /password/);
  assertRefused(await post("b.test/promote?from=a.test"), 403, /at most 7d/);
  assert.equal((await post("a.test/rollback?release=3")).status, 200);
});

Deno.test("a quota holds over all of a token's sites, and earlier releases give way to it", async () => {
  await using rig = await publishingRig().start();
  const { headers } = await rig.makeToken(["--quota", "1", "*.test"]);
  let seed = 0;
  const put = (host, size) =>
    rig.call("PUT", host, bundleOf({ "index.html": noise(size, ++seed) }), headers);
  await rig.put("others.test", { "index.html": noise(2_000_000) });
  assertRefused(await put("a.test", 1_100_000), 413, /quota is 1.0 MiB/);
  for (const size of [400_000, 400_000]) assert.deepEqual((await put("a.test", size)).warnings, []);
  assert.match(
    (await put("a.test", 400_000)).warnings.join(),
    /quota, 1 earlier release can no longer/,
  );
  assert.equal(idsOf(await rig.call("GET", "a.test")), "3*,2");
  await rig.server.stop();
  await rig.start();

  const answers = await Promise.all(
    ["b.test", "c.test", "d.test"].map((host) => put(host, 500_000)),
  );
  assert.deepEqual(answers.map(({ status }) => status).sort(), [201, 413, 413]);
  assert.equal(idsOf(await rig.call("GET", "a.test")), "3*");
  assertRefused(await rig.call("POST", "e.test/promote?from=a.test", "", headers), 413, /quota/);
  await rig.call("DELETE", "a.test");
  assert.equal((await put("e.test", 500_000)).status, 201);
  assert.equal(idsOf(await rig.call("GET", "others.test")), "1*");
});

Deno.test("a limit is no host to an older server, and one that is unknown or misspelt allows nothing", async () => {
  await using rig = publishingRig();
  const limits = [
    "--expires",
    "2999-01-01",
    "--quota",
    "500",
    "--require-password",
    "--max-lifetime",
    "36h",
  ];
  await rig.makeToken([...limits, "--name", "shop # CI", "a.test"]);
  await rig.makeToken(["--read-only", "a.test"]);
  const { stdout } = await kawipiko(["token", "--tokens", rig.tokens, "--list"]);
  assert.match(
    stdout,
    / a.test expires=2999-01-01T00:00:00Z quota=500 require-password=yes max-lifetime=36h {2}"shop # CI"\n.* read-only=yes\n$/,
  );
  // The release that knew no limits took a line for a fault unless each word after the date was a host.
  const words = Deno.readTextFileSync(rig.tokens).split("\n").slice(1, 3)
    .flatMap((line) => line.replace(/#.*/, "").trim().split(" ").slice(3));
  assert.deepEqual(words.map(canonicalHost), Array(5).fill(undefined));

  const grantOf = (rest) =>
    parseTokens(Buffer.from(`sha256:${"0".repeat(64)} 2030-01-01 ${rest}`))[0].grant;
  for (
    const rest of [
      "a speed=1",
      "a quota=5MB",
      "a read-only",
      "a read-only=no",
      "a expires=soon",
      "quota=1",
      "a quota=",
    ]
  ) {
    assert.equal(grantOf(rest), undefined, rest);
  }
  assert.equal(grantOf("a, Quota = 5 # for the shop").limits.quotaBytes, 5 << 20);
  for (
    const flags of [["--expires", "2001-01-01"], ["--read-only", "--quota", "1"], [
      "--name",
      "a\nb",
    ]]
  ) {
    assert.equal((await kawipiko(["token", "--tokens", rig.tokens, "a.test", ...flags])).code, 2);
  }
});
