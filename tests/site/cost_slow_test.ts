// What a request costs, counted rather than timed.

import assert from "node:assert/strict";
import { Archive } from "../../lib/archive/reader.ts";
import { BoundedCache } from "../../lib/bounded_cache.ts";
import { WIDER_INLINING } from "../../lib/program/launch.ts";
import { replyTo } from "../../lib/site/reply.ts";
import { Site } from "../../lib/site/site.ts";
import { MemorySource } from "../../lib/storage/memory_source.ts";
import { ROOT, run } from "../support/programs.ts";
import { archiveOf, prose } from "../support/sites.ts";

/** How many bytes of the archive are looked at to open it, and to answer one request. */
function bytesRead(path, target) {
  let count = 0;
  const source = new MemorySource(Deno.readFileSync(path));
  source.view = (position, length) => (count += length, position);
  const site = new Site({ archive: new Archive(source) });
  const opening = count;
  const { status } = replyTo(site, {
    method: "GET",
    target,
    host: "a.test",
    headers: new Headers(),
  });
  return { opening, answering: count - opening, status };
}

Deno.test("50,000 rules cost opening and a request about what 50 do", async () => {
  const costs = [];
  for (const length of [50, 50_000]) {
    const rules = Array.from({ length }, (_, i) => `/from-${i}/:name/* /to-${i}/:name/:splat\n`);
    using site = await archiveOf({ "index.html": "", "_redirects": rules.join("") });
    costs.push(bytesRead(site.archive, `/from-${length - 1}/a/b`));
  }
  assert.deepEqual(costs.map(({ status }) => status), [301, 301]);
  // A fuller hash table takes a few more probes.
  assert(costs[1].answering < 5 * costs[0].answering && costs[1].opening < 1.1 * costs[0].opening);
});

Deno.test("a deep path costs in proportion to its length", async () => {
  using site = await archiveOf({ "404.html": "", "_redirects": "/a/:b/c/* /d\n://a.test/x /y" });
  const [short, long] = [500, 5000].map((depth) => bytesRead(site.archive, "/ab".repeat(depth)));
  assert.equal(long.status, 404);
  assert(long.answering < 15 * short.answering);
});

Deno.test("a bounded cache forgets its oldest entries", () => {
  const cache = new BoundedCache(100);
  for (let key = 0; key < 1000; key++) cache.set(key, "value", 10);
  const kept = Array.from({ length: 1000 }, (_, key) => key).filter((key) => cache.get(key));
  assert(kept.length <= 10 && kept.includes(999) && kept[0] >= 990);
});

for (const protocol of ["HTTP/1.1", "HTTP/2", "HTTP/3"]) {
  Deno.test(`from its bytes to its answer's, a browser's request allocates nothing in ${protocol}`, async () => {
    using site = await archiveOf({ "a/page.html": prose(3000) }, { preset: "web" });
    // In a process of its own, whose young generation is too large to be collected meanwhile.
    // It has the program's flag, since an address that is passed to a call which is not inlined is boxed.
    const { stdout, stderr } = await run([
      ...[Deno.execPath(), "run", "-A", `${WIDER_INLINING},--min-semi-space-size=256`],
      ...[`${ROOT}tests/site/count_allocations.ts`, site.archive, protocol],
    ]);
    assert.match(stdout, /^\d+ bytes, status 200, coding br$/m, stderr);
    assert(parseInt(stdout) < 100_000, `${parseInt(stdout)} bytes for 100,000 requests`);
  });
}
