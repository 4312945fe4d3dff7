// `kawipiko copy`, and a bucket as each release of its layout has written it.

import assert from "node:assert/strict";
import { readdirSync, statSync } from "node:fs";
import { bundleOf, idsOf, publishingRig } from "../publishing/support.ts";
import { fixture, kawipiko, run } from "../support/programs.ts";
import { testOnMinio } from "./support.ts";

/** The token whose hash the fixture has. It is good for nothing else. */
const TOKEN = { authorization: `Bearer kawipiko_${"0".repeat(64)}` };

const filesIn = (folder) =>
  Object.fromEntries(
    readdirSync(folder, { recursive: true }).filter((name) =>
      statSync(`${folder}/${name}`).isFile()
    ).sort()
      .map((name) => [name, Deno.readFileSync(`${folder}/${name}`)]),
  );

/** What the API says of all sites, without the ports in their URLs. */
async function accountOf(rig) {
  const { sites } = await rig.call("GET", "");
  const answers = sites.flatMap(({ host }) =>
    ["", "/history", "/stats"].map((route) => rig.call("GET", host + route))
  );
  return JSON.parse(
    JSON.stringify(
      [sites, await Promise.all(answers)],
      (key, value) => ["url", "headers"].includes(key) ? undefined : value,
    ),
  );
}

testOnMinio("copying", {
  async "a stored bucket still serves, and so does a server's copy of it"(fleet) {
    for (const [key, bytes] of Object.entries(filesIn(fixture("bucket-1/bucket")))) {
      await fleet.bucket.write(key, bytes);
    }
    await using back = publishingRig();
    const { stdout } = await kawipiko([
      "copy",
      "--from",
      fleet.url,
      "--to",
      back.sites,
      "--state-dir",
      back.path,
    ], { env: fleet.minio.direct.env });
    assert.match(stdout, /^Copied 3 sites with 5 releases, and 1 certificate/);

    const rig = await fleet.member().start();
    const call = (method, target) => rig.call(method, target, undefined, TOKEN);
    const pages = () =>
      Promise.all(["site.test", "www.test", "closed.test"].map((host) => rig.page(host)));
    assert.deepEqual(await pages(), ["third", 301, 401]);
    const { events } = await call("GET", "site.test/history");
    assert.deepEqual([events.length, events[0].message, events.at(-1).kind], [
      11,
      "Gr\u00f6\u00dfer",
      "deploy",
    ]);
    assert.equal((await call("POST", "site.test/rollback?release=1")).id, 1);
    assert.equal(await rig.page("site.test"), "first");

    await rig.server.stop();
    await rig.gate.close();
    const [{ name }] = Deno.readDirSync(`${rig.path}/state/buckets`);
    const own = `${rig.path}/state/buckets/${name}`;
    Deno.removeSync(own, { recursive: true });
    assert.equal((await run(["cp", "-r", fixture("bucket-1/server"), own])).code, 0);
    await rig.serve();
    assert.deepEqual(await pages(), ["third", 503, 503]);
  },

  async "a folder goes into a bucket and back, whole"(fleet) {
    await using source = publishingRig({}, undefined, { token: fleet.token });
    await source.start();
    await source.addToken();
    for (let i = 1; i <= 10; i++) await source.put("a.test?alias=www.test", `page ${i}`);
    await source.call("POST", "a.test/rollback?release=7");
    await source.put("closed.test", "secret", {
      "basic-auth": "a:b",
      expires: "2999-01-01T00:00:00Z",
    });
    for (const target of ["/", "/", "/gone"]) await source.page("a.test", target);
    const account = await accountOf(source);
    await source.server.stop();

    const copy = (from, to, place) =>
      kawipiko([
        "copy",
        "--from",
        from,
        "--to",
        to,
        "--state-dir",
        `${place.path}/state`,
        "--tokens",
        place.tokens,
      ], { env: fleet.minio.direct.env });
    assert.equal(
      (await run(["cp", "-a", `${import.meta.dirname}/../https/state-1`, `${source.path}/state`]))
        .code,
      0,
    );
    const before = filesIn(source.sites);
    const first = await copy(source.sites, fleet.url, source);
    assert.match(first.stdout, /^Copied 3 sites with 7 releases, and 1 certificate /, first.stderr);
    assert.deepEqual(filesIn(source.sites), before);
    const again = await copy(source.sites, fleet.url, source);
    assert.deepEqual([again.code, again.stderr, /^Copied 0 sites/.test(again.stdout)], [
      0,
      "",
      true,
    ]);
    const member = await fleet.member().start();
    assert.deepEqual(await accountOf(member), account);

    await using target = publishingRig({}, undefined, { token: fleet.token });
    const back = await copy(fleet.url, target.sites, target);
    assert.match(back.stdout, /^Copied 3 sites with 7 releases, and 1 certificate /, back.stderr);
    assert.deepEqual(filesIn(`${target.path}/state/acme`), filesIn(`${source.path}/state/acme`));
    assert.equal(Deno.readTextFileSync(target.tokens).trim().split("\n").length, 2);
    assert.deepEqual([await accountOf(await target.start()), target.litter()], [account, []]);
    for (const rig of [member, target]) {
      const pages = ["a.test", "www.test", "closed.test"].map((host) => rig.page(host));
      assert.deepEqual(await Promise.all(pages), ["page 7", 301, 401]);
      assert.equal(
        (await rig.call("PUT", "a.test", bundleOf("page 7", ({ files }) => files[0].sent = false)))
          .id,
        11,
      );
    }

    const conflict = await copy(source.sites, fleet.url, source);
    assert.deepEqual([conflict.code, /a\.test is not copied/.test(conflict.stderr)], [1, true]);
    assert.equal(idsOf(await member.call("GET", "a.test")), "11*,10,9,8,7");
  },

  async "files that were put there by hand become releases, and what cannot is named"(fleet) {
    await using source = publishingRig({
      "sites/Broken.test.cdb": "no archive",
      "site/index.html": "by hand",
    });
    await kawipiko(["archiver", "--sources", "site", "--archive", "sites/hand.test.cdb"], {
      cwd: source.path,
    });
    Deno.symlinkSync("hand.test.cdb", `${source.sites}/link.test.cdb`);
    Deno.symlinkSync("nothing.cdb", `${source.sites}/dangling.test.cdb`);
    const copy = (...args) =>
      kawipiko(["copy", ...args, "--state-dir", source.path], { env: fleet.minio.direct.env });
    assert.match((await copy("--from", fleet.url, "--to", source.sites)).stderr, /holds no sites/);
    assert.match(
      (await copy("--from", "nowhere", "--to", fleet.url)).stderr,
      /Cannot copy "nowhere" .*no such file/,
    );
    assert.match(
      (await copy("--from", "a", "--to", "b")).stderr,
      /one a folder of sites, and the other s3:/,
    );
    const { code, stdout, stderr } = await copy("--from", source.sites, "--to", fleet.url);
    assert.deepEqual([code, /^Copied 2 sites/.test(stdout)], [1, true], stderr);
    for (
      const warning of [
        /broken\.test is not copied/,
        /dangling\.test is not copied/,
        /link\.test is a link to hand\.test/,
      ]
    ) assert.match(stderr, warning);
    const rig = await fleet.member().serve();
    assert.deepEqual(
      await Promise.all(["hand", "link", "broken"].map((name) => rig.page(`${name}.test`))),
      ["by hand", "by hand", 404],
    );
  },
});
