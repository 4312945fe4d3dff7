// The counts of visits.

import assert from "node:assert/strict";
import { readdirSync } from "node:fs";
import {
  emptyVisitRecord,
  merged,
  recordOf,
  statsOf,
} from "../../lib/server/store/visit_record.ts";
import { connectTo, get, routesOf, TLS_FLAGS } from "../support/clients.ts";
import { eventually } from "../support/programs.ts";
import { ALL_ENDPOINTS } from "../support/server.ts";
import { noise } from "../support/sites.ts";
import { assertRefused, publishingRig } from "./support.ts";

const SITE = {
  "index.html": "home",
  "café.html": "café",
  "a.css": "css",
  "film.mp4": noise(1_000_000),
};

Deno.test("visits are summed over protocols and workers, outlive a restart, and hold nothing private", async () => {
  const flags = [...ALL_ENDPOINTS, ...TLS_FLAGS, "--processes", "2"];
  await using rig = await publishingRig().start(flags);
  await rig.put("a.test", SITE);
  await rig.put("b.test", "unvisited");
  let bytes = 0;
  const routes = routesOf(rig.server);
  for (const route of routes) {
    const ask = async (target, headers, method) => {
      const answer = await get(rig.server, { host: "a.test", target, headers, method }, route);
      bytes += answer.body.length;
      return answer;
    };
    const { headers } = await ask("/?session=SECRET", {
      referer: "https://me:SECRET@News.example/x?SECRET",
    });
    await ask("/", {
      "if-none-match": headers.get("etag"),
      accept: "text/html,*/*",
      cookie: "SECRET",
    });
    await ask("/caf%C3%A9", { referer: "https://a.test/" });
    await ask("/", {}, "HEAD");
    await ask("/a.css", { referer: "https://css.example/" });
    await ask("/film.mp4");
    await ask("/gone.png?SECRET", { referer: "https://a.test/caf%C3%A9?SECRET#SECRET" });
    await ask("/%1B%3Cb%3E", { referer: "https://blog.example/post?SECRET" });
    await get(rig.server, { host: "unknown.test" }, route);
  }
  const n = routes.length;
  const check = async () => {
    const { totals, days, pages, referrers, missing } = await rig.call("GET", "a.test/stats");
    assert.deepEqual(totals, { pages: 3 * n, requests: 8 * n, bytes });
    assert.deepEqual([days.length, days.at(-1).date], [30, new Date().toISOString().slice(0, 10)]);
    assert.deepEqual(pages, [{ path: "/", count: 2 * n }, { path: "/café", count: n }]);
    assert.deepEqual(referrers, [{ host: "news.example", count: n }]);
    assert.deepEqual(missing, [
      { path: "/%1B<b>", count: n, from: "https://blog.example/post" },
      { path: "/gone.png", count: n, from: "/café" },
    ]);
    assert.deepEqual((await rig.call("GET", "")).sites.map(({ visits }) => visits.requests), [
      8 * n,
      0,
    ]);
  };
  await check();
  await rig.server.stop();
  const stored = `${rig.sites}/.releases/.visits`;
  assert.deepEqual(readdirSync(stored), ["a.test"]);
  assert.doesNotMatch(Deno.readTextFileSync(`${stored}/a.test`), /SECRET|127\.0\.0\.1/i);
  await rig.start(flags);
  await check();

  // Nobody asks for these before the stop.
  await rig.page("b.test");
  await rig.server.stop();
  await rig.start();
  assert.equal((await rig.call("GET", "b.test/stats")).totals.pages, 1);
  await rig.call("DELETE", "a.test");
  await rig.put("a.test", "somebody else's");
  assert.equal((await rig.call("GET", "a.test/stats")).totals.requests, 0);
});

Deno.test("a download that is left counts what was sent", async () => {
  await using rig = await publishingRig().start();
  await rig.put("a.test", { "index.html": "", "film.mp4": noise(60_000_000) });
  using client = await connectTo(rig.server);
  await (await client.open({ host: "a.test", target: "/film.mp4" })).read();
  client.close();
  const sent = await eventually(
    "it is counted",
    async () => (await rig.call("GET", "a.test/stats")).totals.bytes,
  );
  assert(sent < 30_000_000, `${sent}`);
});

Deno.test("endless distinct paths take bounded room, and hide no broken link", async () => {
  await using rig = await publishingRig().start();
  await rig.put("a.test", "home");
  using client = await connectTo(rig.server);
  const long = "x".repeat(2000);
  for (let i = 0; i < 6000; i++) {
    await client.request({ host: "a.test", target: `/${i}${long}` });
    await client.request({ host: "a.test", headers: { referer: `https://${i}.example/` } });
    if (i % 1000 < 999) continue;
    await client.request({
      host: "a.test",
      target: "/broken",
      headers: { referer: "http://a.test/" },
    });
    await rig.call("GET", "a.test/stats");
  }
  const { totals, missing } = await rig.call("GET", "a.test/stats");
  assert.deepEqual([totals.requests, missing[0]], [12_006, {
    path: "/broken",
    count: 6,
    from: "/",
  }]);
  await rig.server.stop();
  assert(Deno.statSync(`${rig.sites}/.releases/.visits/a.test`).size < 50_000);
});

Deno.test("days that are over go, and a page that is new can rise among old ones", () => {
  const visit = (record, day, names, count) => {
    const pages = names.map((name) => ({ name, count }));
    const counts = {
      totals: { pages: count, requests: count, bytes: 0 },
      pages,
      referrers: [],
      missing: [],
    };
    return merged(record, recordOf(counts, day), day);
  };
  let record = visit(emptyVisitRecord(), 100, Array.from({ length: 500 }, (_, i) => `/${i}`), 50);
  for (let i = 0; i < 60; i++) record = visit(record, 101, ["/new", `/once-${i}`], 1);
  assert.deepEqual([record.pages.length, statsOf(record, 101).pages[0]], [100, {
    path: "/new",
    count: 60,
  }]);
  assert.deepEqual([129, 130, 131].map((day) => statsOf(record, day).totals.pages), [110, 60, 0]);
  assert.deepEqual(visit(record, 131, ["/"], 1).pages, [{
    name: "/",
    counts: { 131: 1 },
    from: undefined,
  }]);
});

Deno.test("--visits-disable counts and stores nothing", async () => {
  await using rig = await publishingRig().start(["--visits-disable"]);
  await rig.put("a.test", "home");
  await rig.page("a.test");
  assertRefused(await rig.call("GET", "a.test/stats"), 404, /--visits-disable/);
  assert.equal((await rig.call("GET", "")).sites[0].visits, null);
  await rig.server.stop();
  assert(!readdirSync(`${rig.sites}/.releases`).includes(".visits"));
});
