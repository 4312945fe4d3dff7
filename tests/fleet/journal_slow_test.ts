// The journal and its sweeper, on a real bucket.

import assert from "node:assert/strict";
import { readdirSync, statSync } from "node:fs";
import { Journal, Unconfirmed } from "../../lib/server/bucket/journal.ts";
import { newName } from "../../lib/server/bucket/layout.ts";
import { linkTo } from "../../lib/server/bucket/link.ts";
import { sweepIfDue } from "../../lib/server/bucket/sweeper.ts";
import { unfinishedUploads } from "../../lib/server/bucket/transfer.ts";
import { BucketHistory } from "../../lib/server/store/bucket_history.ts";
import { BucketVisits } from "../../lib/server/store/bucket_visits.ts";
import { LinkedTable } from "../../lib/server/store/linked_table.ts";
import { recordOf, today } from "../../lib/server/store/visit_record.ts";
import { fixture, sleep } from "../support/programs.ts";
import { lose, testOnMinio, twoDaysOn } from "./support.ts";

const countIn = ({ table }) => table.get("test", "count")?.value ?? 0;
const increment = (journal) =>
  journal.table.transact(() => journal.table.set("test", "count", { value: countIn(journal) + 1 }));

async function linked(fleet, gate = fleet.minio.direct) {
  const journal = new Journal(gate.bucket(fleet.url));
  const table = new LinkedTable(linkTo(journal));
  journal.table.watch((update) => table.apply(update));
  await journal.catchUp();
  return Object.assign(table, { journal });
}

testOnMinio("the journal", {
  async "racing transactions all count once, though answers are lost and writes collide"(fleet) {
    let seed = 7;
    const gate = fleet.minio.gate();
    gate.meddler = async ({ method }, pass) => {
      const fate = method === "PUT" ? (seed = seed * 48271 % 2147483647) % 16 : -1;
      if (fate === 0) return new Response(null, { status: 409 });
      return fate === 1 ? await lose(pass, 503) : await pass();
    };
    const journals = await Promise.all([1, 2, 3, 4].map(() => fleet.journal(gate)));
    await Promise.all(journals.map(async (journal) => {
      for (let i = 0; i < 65; i++) await increment(journal);
      await journal.drained();
    }));
    gate.requests.length = 0;
    assert.equal(countIn(await fleet.journal(gate)), 260);
    // Two lists, the snapshot of change 250, and the rest.
    assert.equal(gate.requests.length, 13);
  },

  async "a write that fails on every try is settled by reading its entry"(fleet) {
    const gate = fleet.minio.gate();
    const [journal, rival] = [await fleet.journal(gate), await fleet.journal()];
    const answerWrites = (answer) =>
      gate.meddler = ({ method }, pass) => method === "PUT" ? answer(pass) : pass();
    const failure = (status) => new Response(null, { status });

    answerWrites((pass) => lose(pass, 503));
    await increment(journal);
    assert.equal(countIn(await fleet.journal()), 1);

    // The number is another's, so the change is made again after that.
    await increment(rival);
    gate.requests.length = 0;
    await increment(journal);
    assert.equal(countIn(await fleet.journal()), 3);
    // To learn who has it, and as the entry before its own.
    assert.equal(gate.requests.filter((line) => /^GET .*000002$/.test(line)).length, 2);

    let collisions = 4;
    answerWrites((pass) => collisions-- > 0 ? failure(409) : pass());
    await increment(journal);
    assert.equal(countIn(await fleet.journal()), 4);

    // A missing entry settles nothing, since the write may yet arrive.
    answerWrites(() => failure(503));
    await assert.rejects(increment(journal), Unconfirmed);
  },

  async "a server that has slept neither misses changes nor confirms one on a deleted number"(
    fleet,
  ) {
    const [gate, sweepers] = [fleet.minio.gate(), fleet.minio.gate()];
    const awake = await fleet.journal(sweepers);
    await increment(awake);
    const [writer, reader] = [await fleet.journal(), await fleet.journal(gate)];
    for (let i = 0; i < 5; i++) await increment(awake);
    await awake.writeSnapshot();
    await sweepIfDue(awake);
    assert.equal((await fleet.keys("journal/")).length, 7);
    gate.meddler = sweepers.meddler = twoDaysOn;
    await sweepIfDue(awake, 0);
    assert.equal((await fleet.keys("journal/"))[0], "journal/000000000006");

    await assert.rejects(increment(writer), Unconfirmed);
    assert.equal((await fleet.keys("journal/"))[0], "journal/000000000002");
    await reader.catchUp();
    assert.deepEqual([countIn(reader), reader.number], [6, 8]);
    await increment(writer);
    assert.equal(countIn(await fleet.journal()), 7);
  },

  async "a damaged snapshot is passed over, and a gap or an entry of a later release is an error"(
    fleet,
  ) {
    const journal = await fleet.journal();
    for (let i = 0; i < 3; i++) await increment(journal);
    await fleet.bucket.write("journal/000000000004", '{"version":2}');
    await assert.rejects(journal.catchUp(), /000004" cannot be used: a later release/);
    await fleet.bucket.remove("journal/000000000004");
    await fleet.bucket.write("snapshot/000000000003", "damaged");
    assert.equal(countIn(await fleet.journal()), 3);
    await fleet.bucket.remove("journal/000000000002");
    await assert.rejects(fleet.journal(), /000002" is missing/);
  },

  async "a sweep takes what is abandoned, and nothing that is or could be needed"(fleet) {
    const [journal, { bucket }] = [await fleet.journal(), fleet];
    const [named, abandoned, inParts] = [1, 2, 3].map(() =>
      `releases/a.test/${newName()}/site.cdb`
    );
    for (const key of [named, abandoned, "releases/notes.txt"]) await bucket.write(key, "x");
    await bucket.ask({ method: "POST", key: inParts, query: { uploads: "" }, body: "" }, () => {});
    const name = (key) =>
      journal.table.transact(() => journal.table.set("test", key, { objects: [key] }));
    await name(named);
    await sweepIfDue(journal);
    assert.equal((await fleet.keys("releases/")).length, 3);
    assert.equal((await Array.fromAsync(unfinishedUploads(bucket))).length, 1);

    await sleep(150);
    const young = `releases/a.test/${Date.now() + 60_000}${newName().slice(13)}/site.cdb`;
    await bucket.write(young, "x");
    await sweepIfDue(await fleet.journal(), 100);
    assert.deepEqual(await fleet.keys("releases/"), [named, young, "releases/notes.txt"]);
    assert.deepEqual(await Array.fromAsync(unfinishedUploads(bucket)), []);
    await assert.rejects(name(abandoned), /has taken too long/);
    await name(young);
  },

  async "a long history leaves the table, and stays whole and bounded"(fleet) {
    const table = await linked(fleet);
    const history = new BucketHistory(table);
    const add = (from, to) =>
      table.transact(async () => {
        for (let release = from; release <= to; release++) {
          await history.add("a.test", { time: new Date().toISOString(), kind: "deploy", release });
        }
      });
    for (const [from, to] of [[1, 150], [151, 230]]) {
      await add(from, to);
      await history.prune(() => true);
    }
    await add(231, 232);
    await history.add("gone.test", { time: "2001-01-01T00:00:00Z", kind: "deletion" });
    await history.prune((host) => host === "a.test");
    await table.journal.drained();
    const other = new BucketHistory(await linked(fleet));
    assert.deepEqual(
      (await other.of("a.test")).map(({ release }) => release),
      Array.from({ length: 200 }, (_, i) => 232 - i),
    );
    assert.deepEqual([
      table.get("history", "a.test").recent.length,
      await other.hosts(),
      (await fleet.keys("history/")).length,
    ], [2, ["a.test"], 1]);
  },

  async "stored visits are still read"(fleet) {
    const folder = fixture("bucket-1/bucket");
    for (const key of readdirSync(folder, { recursive: true })) {
      if (statSync(`${folder}/${key}`).isFile()) {
        await fleet.bucket.write(key, Deno.readFileSync(`${folder}/${key}`));
      }
    }
    const visits = new BucketVisits(await linked(fleet));
    const { days } = (await visits.shard(visits.shards()[0])).get("site.test");
    assert.deepEqual(Object.values(days), [{ pages: 1, requests: 1, bytes: 6 }]);
    await visits.sum();
    await visits.table.journal.drained();
    assert.deepEqual(await fleet.keys("batches/"), []);
  },

  async "visits count once, though servers sum at once and batches are not deleted"(fleet) {
    const gate = fleet.minio.gate();
    gate.meddler = ({ method, url }, pass) =>
      method === "DELETE" && url.includes("batches") ? new Response(null, { status: 204 }) : pass();
    const tables = [
      await linked(fleet, gate),
      await linked(fleet, gate),
      await linked(fleet, gate),
    ];
    const hosts = ["a.test", "b.test", "__proto__"];
    await tables[0].transact(() =>
      hosts.forEach((host) => tables[0].set("sites", host, { birth: "1" }))
    );
    const visit = recordOf({
      totals: { pages: 1, requests: 2, bytes: 3 },
      pages: [{ name: "/", count: 1 }],
      referrers: [],
      missing: [],
    }, today());
    await Promise.all(tables.map(async (table) => {
      await table.link.catchUp();
      const visits = new BucketVisits(table);
      for (let i = 0; i < 3; i++) {
        await visits.add(new Map(hosts.map((host) => [host, visit])));
        await visits.sum();
      }
    }));
    const visits = new BucketVisits(await linked(fleet));
    assert.deepEqual((await visits.of("a.test")).pages[0].counts, { [today()]: 9 });
    assert.deepEqual(
      await visits.totalsOf(hosts),
      hosts.map(() => ({ pages: 9, requests: 18, bytes: 27 })),
    );
    for (const { journal } of [...tables, visits.table]) await journal.drained();
    assert.deepEqual(
      [(await fleet.keys("batches/")).length, (await fleet.keys("visits/")).length],
      [0, 4],
    );
  },
});
