// Archives whose rules or keys are made to be costly: answers stay right, and the work is bounded.

import assert from "node:assert/strict";
import fc from "fast-check";
import { repeated } from "../../bench/uploads.ts";
import { ANYTHING, matchesPattern, SEGMENT } from "../../lib/archive/path_pattern.ts";
import { PatternIndex } from "../../lib/archive/pattern_index.ts";
import { buildSite, openSite } from "../archiver/support.ts";
import { runs } from "../support/fuzz.ts";
import { sleep } from "../support/programs.ts";
import { archiveOf } from "../support/sites.ts";

const text = (maxLength) => fc.string({ unit: fc.constantFrom("a", "b", "/", "\xff"), maxLength });
const patterns = fc.tuple(
  text(3),
  fc.array(fc.oneof(fc.constantFrom(ANYTHING, SEGMENT), text(6).filter(Boolean)), { maxLength: 5 }),
).map(([start, rest]) => [`/${start}`, ...rest]);

/** The model: a last slash counts neither in the pattern nor in the path. */
function regExpOf(pattern) {
  const parts = pattern.map((part) => part === ANYTHING ? ".*" : part === SEGMENT ? "[^/]+" : part);
  return new RegExp(`^${parts.join("").replace(/\/$/, "")}/?$`);
}

Deno.test("patterns match as their regular expressions do, and the index misses none", () => {
  fc.assert(
    fc.property(fc.array(patterns, { minLength: 30, maxLength: 40 }), text(9), (all, rest) => {
      const path = `/${rest}`;
      const candidates = new PatternIndex(all).candidates(path);
      all.forEach((pattern, number) => {
        const matches = regExpOf(pattern).test(path);
        assert.equal(matchesPattern(pattern, path), matches, JSON.stringify(pattern));
        assert(!matches || candidates.has(number), JSON.stringify(pattern));
      });
    }),
    runs(1000),
  );
});

Deno.test("among 10,000 patterns of one folder, a path has few candidates", () => {
  const shapes = [
    (i) => ["/", ANYTHING, `.x${i}`],
    (i) => [`/page${i}-`, ANYTHING],
    (i) => ["/", SEGMENT, `/part${i}/`, ANYTHING],
  ];
  const index = new PatternIndex(Array.from({ length: 10_000 }, (_, i) => shapes[i % 3](i)));
  for (const path of ["/missing/page.html", "/a.x9999", "/page4321-a", "/de/part5/b"]) {
    assert(index.candidates(path).size < 50, path);
  }
});

/** 4,096 names with one CDB hash: each part has a twin that leaves the hash as it does. */
function collidingNames() {
  const step = (hash, text) => [...text].reduce((h, c) => Math.imul(h, 33) ^ c.charCodeAt(0), hash);
  const letters = [..."abcdefghijklmnopqrstuvwxyz0123456789"];
  const parts = letters.flatMap((a) => letters.flatMap((b) => letters.map((c) => a + b + c)));
  let names = [""];
  for (let hash = step(5381, "f:/"); names.length < 4096;) {
    const twins = Map.groupBy(parts, (part) => step(hash, part)).values().find((group) =>
      group.length > 1
    );
    names = names.flatMap((name) => twins.slice(0, 2).map((part) => name + part));
    hash = step(hash, twins[0]);
  }
  return names;
}

Deno.test("costly requests get 503 past a share of the time, and other sites' do not", async () => {
  const long = "a".repeat(15_000);
  const [missing, ...names] = collidingNames();
  const costly = [
    [{ _headers: repeated(100, () => `/${"*a".repeat(2000)}\n X-A: 1`) }, `/${long}`],
    [{ _headers: repeated(100, () => `${"/:a*a".repeat(8)}\n X-A: 1`) }, `/${long}`],
    [{ _redirects: `/* /${":splat".repeat(600)}` }, `/${long}`],
    [Object.fromEntries(names.map((name) => [name, ""])), `/${missing}`],
  ];
  for (const [files, target] of costly) {
    using archived = await archiveOf({ x: "x", ...files });
    using site = openSite(archived.archive);
    using other = await buildSite({
      x: "x",
      _headers: repeated(2000, (i) => `/*.x${i}\n X-A: ${i}`),
    });
    let status;
    for (let i = 0; i < 2000 && status !== 503; i++) ({ status } = await site.get(target));
    assert.equal(status, 503, target.slice(0, 20));
    await site.expect({ "/x": "200 x" });
    // Even the indexing of its rules, which draws on the same credit.
    assert.equal((await other.get("/a.x7")).headers["x-a"], "7");
    await sleep(100);
  }
});
