// `kill -9` at any moment leaves each site whole, and no litter.

import assert from "node:assert/strict";
import { watch } from "node:fs";
import { openArchive } from "../../lib/archive/shared_archive.ts";
import { verify } from "../../lib/inspect/verify.ts";
import { eventually, fixture, run, sleep } from "../support/programs.ts";
import { prose } from "../support/sites.ts";
import { diceOf } from "../transport/simulation/dice.ts";
import { bundleOf, idsOf, publishingRig } from "./support.ts";

const HOSTS = ["a.test", "b.test"];
const DEPLOYS = 100;
const siteOf = (text) => ({ "index.html": text, "far/end.txt": prose(30_000, text) });

Deno.test("a hundred deploys, with the server killed at random, leave every site whole", async () => {
  const dice = diceOf(22);
  await using rig = await publishingRig().start();
  const live = {};
  const began = performance.now();
  await Promise.all(HOSTS.map((host) => rig.put(host, siteOf(live[host] = host))));
  const usualMs = performance.now() - began;
  const outcomes = { answered: 0, unanswered: 0, old: 0 };

  for (let round = 0; round < DEPLOYS / HOSTS.length; round++) {
    const textOf = (host) => `${host} ${round}`;
    const answers = Promise.all(
      HOSTS.map((host) =>
        rig.call("PUT", host, bundleOf(siteOf(textOf(host)))).then(
          ({ status }) => status,
          () => null,
        )
      ),
    );
    // Going live takes milliseconds, so most kills wait for its first or its last step.
    const folder = dice.pick([undefined, `${rig.sites}/.releases/${dice.pick(HOSTS)}`, rig.sites]);
    const seen = Promise.withResolvers();
    const watcher = folder && watch(folder, seen.resolve);
    await (folder
      ? Promise.race([seen.promise, answers])
      : sleep(dice.below(1200) / 1000 * usualMs));
    const lateMs = dice.pick([0, 0, 2, 20]);
    if (lateMs) await sleep(lateMs);
    rig.server.signal("SIGKILL");
    watcher?.close();
    const statuses = await answers;
    await rig.server.stop();
    await rig.start();

    for (const [i, host] of HOSTS.entries()) {
      assert([200, null].includes(statuses[i]), `${statuses[i]}`);
      const page = await rig.page(host);
      assert([textOf(host), !statuses[i] && live[host]].includes(page), `${host} has ${page}`);
      assert.equal(await rig.page(host, "/far/end.txt"), siteOf(page)["far/end.txt"]);
      outcomes[statuses[i] ? "answered" : page === live[host] ? "old" : "unanswered"]++;
      live[host] = page;
      const { releases } = await rig.call("GET", host);
      assert(releases.length <= 5 && releases[0].current, idsOf({ releases }));
      for (const { id } of releases) {
        const archive = openArchive(`${rig.sites}/.releases/${host}/${id}/site.cdb`);
        assert.deepEqual((await verify(archive)).problems, []);
        archive.source.release();
      }
    }
    await eventually("no litter is left", () => rig.litter().length === 0);
  }
  console.log(outcomes);
  assert(outcomes.old > 0 && outcomes.old < DEPLOYS);
});

Deno.test("each step that a change can be stopped at is finished or undone", async () => {
  await using rig = publishingRig();
  const script = `cp -a '${fixture("published-1")}/sites' .; cd sites/.releases
    # A new release and a new site that have not gone live, and a rollback that has not.
    cp -a site.test/3 site.test/4; ln -s .releases/site.test/4/site.cdb site.test/4/link
    mkdir new.test bare.test; cp -a site.test/4 new.test/1
    ln -s .releases/site.test/1/site.cdb site.test/link
    # A deletion that has, and an upload.
    mv ../open.test.cdb open.test/deleted
    mkdir -p .work/a/release .work/b; touch .work/a/.lock .work/a/upload`;
  assert.equal((await run(["sh", "-ec", script], { cwd: rig.path })).stderr, "");
  await rig.start();
  assert.deepEqual([await rig.page("site.test"), rig.litter()], ["third", []]);
  assert.equal(idsOf(await rig.call("GET", "site.test")), "3*,2,1");
  for (const host of ["new.test", "open.test"]) {
    assert.equal((await rig.call("GET", host)).status, 404);
  }
});
