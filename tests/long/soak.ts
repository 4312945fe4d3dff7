// `deno task soak [MINUTES]`: mixed load on all endpoints, with reloads and killed workers.

import assert from "node:assert/strict";
import { gunzipSync } from "node:zlib";
import { connectTo, routesOf, TLS_FLAGS } from "../support/clients.ts";
import { sleep } from "../support/programs.ts";
import { ALL_ENDPOINTS, startServer, usageOf } from "../support/server.ts";
import { archiveOf, deploy, noise, prose, sha256 } from "../support/sites.ts";
import { assertFlat } from "./trend.ts";

const seconds = 60 * Number(Deno.args[0] ?? 10);
const SECONDS_BETWEEN_KILLS = 20;

const version = (seed) =>
  archiveOf({
    ...Object.fromEntries(
      Array.from({ length: 200 }, (_, i) => [`${i}.txt`, prose(100 + i * 150, `${seed}-${i}`)]),
    ),
    "200.txt": prose(2_000_000, `${seed}`),
    "201.txt": noise(4_000_000, seed),
  }, { compress: "gzip", includeEtag: true });
using first = await version(1);
using second = await version(2);
const live = `${first.path}/live.cdb`;
deploy(first.archive, live);
const flags = [
  "--archive-mmap",
  "--index-all",
  "--processes",
  "2",
  "--threads",
  "2",
  "--access-log",
  "/dev/null",
];
await using server = await startServer([
  "--archive",
  live,
  ...ALL_ENDPOINTS,
  ...TLS_FLAGS,
  ...flags,
]);

// The second worker is never killed, so that a leak has the whole run to show.
const survivor = server.workers().at(-1);
const totals = { completed: 0, wrong: 0, cutByKills: 0, cutOtherwise: 0, reloads: 0, kills: 0 };
const end = Date.now() + seconds * 1000;
let lastKill = 0;

async function visit(route, random) {
  using client = await connectTo(server, route);
  for (let i = 0; i < 40; i++) {
    const request = {
      target: `/${random(202)}.txt`,
      headers: random(2) ? { "accept-encoding": "gzip" } : {},
    };
    if (random(60) === 0) return await (await client.open({ target: "/201.txt" })).cancel();
    const { status, headers, body } = await client.request(request);
    // Some clients take a connection's death for the end of its stream.
    if (body.length < Number(headers.get("content-length"))) throw new Error("cut short");
    const plain = headers.has("content-encoding") ? gunzipSync(body) : body;
    totals[status === 200 && headers.get("etag").includes(sha256(plain)) ? "completed" : "wrong"]++;
  }
}

async function keepVisiting(route, seed) {
  const random = (below) => (seed = seed * 48271 % 2147483647) % below;
  while (Date.now() < end) {
    const start = Date.now();
    // On Deno's QUIC, a client is not told that its server died, and waits for a long time.
    const stuck = sleep(15_000).then(() => Promise.reject(new Error("stuck")));
    await Promise.race([visit(route, random), stuck]).catch(async (error) => {
      const excused = lastKill > start - 3000;
      totals[excused ? "cutByKills" : "cutOtherwise"]++;
      if (!excused) console.log(`${route}: ${error.message}`);
      await sleep(100);
    });
  }
}

const load = Promise.all(
  [...routesOf(server), ...routesOf(server)].map((route, i) => keepVisiting(route, i + 1)),
);
const samples = [];
for (let tick = 1; Date.now() < end; tick++) {
  await sleep(1000);
  samples.push(usageOf(server));
  deploy([first, second][++totals.reloads % 2].archive, live);
  server.signal("SIGHUP");
  if (tick % SECONDS_BETWEEN_KILLS === 0) {
    lastKill = Date.now();
    Deno.kill(server.workers().find((pid) => pid !== survivor), "SIGKILL");
    totals.kills++;
  }
}
await load;

console.log(totals);
assert(totals.completed > 0 && totals.wrong + totals.cutOtherwise === 0);
assert(server.workers().includes(survivor), server.log);
assertFlat("The server", samples, { spareDescriptors: 10 });
assert.equal(await server.stop(), 0);
console.log("The soak passed");
