// Imports point one way, as docs/architecture.md says. Those of types and those made late count too.

import assert from "node:assert/strict";
import { readdirSync } from "node:fs";
import { dirname, join } from "node:path";
import { ROOT } from "../support/programs.ts";

/** A file may import from its own part, and from those on later lines. */
const LAYERS = [
  "library/",
  "cli/",
  "server/controller.ts deploy/",
  "server/publishing/",
  "server/catalog/origins/",
  "server/catalog/ server/certificates/ server/supervisor/ server/process/ server/thread/",
  "server/confinement/ server/monitoring/",
  "server/",
  "inspect/ archiver/",
  "http1/ http2/ http3/ deno_serve/ program/",
  "multiplexing/",
  "transport/ header_compression/",
  "site/",
  "archive/",
  "cdb/",
  "storage/",
  "system/",
].map((line) => line.split(" "));
/** These know nothing of the rest of their folder. */
const LEAVES = /^([^/]*|program\/(launch|heap_limits)\.ts)$/;

const files = readdirSync(`${ROOT}lib`, { recursive: true }).filter((path) =>
  /\.[jt]s$/.test(path)
);
/** The compiled program's entry stands above all, as `main.ts` does. */
const ENTRY = "program/compiled_main.ts";
const imports = new Map(
  files.filter((path) => path !== ENTRY).map((path) => [
    path,
    [
      ...Deno.readTextFileSync(`${ROOT}lib/${path}`).matchAll(
        /(?:from |import\()"(\.[^"]+\.[jt]s)"/g,
      ),
    ]
      .map(([, target]) => join(dirname(path), target)),
  ]),
);

function placeOf(path) {
  if (LEAVES.test(path)) return { part: "leaves", depth: LAYERS.length };
  const part = LAYERS.flat().find((prefix) => path.startsWith(prefix));
  assert(part, `${path} is in no layer`);
  return { part, depth: LAYERS.findIndex((layer) => layer.includes(part)) };
}

Deno.test("no import points up, or across to another part of its layer", () => {
  const wrong = [...imports].flatMap(([path, targets]) =>
    targets.filter((target) => {
      const [from, to] = [path, target].map(placeOf);
      return from.part !== to.part && from.depth >= to.depth;
    }).map((target) => `${path} imports ${target}`)
  );
  assert(imports.get("cli/server/command.ts").includes("server/controller.ts"));
  assert.deepEqual(wrong, []);
});

Deno.test("of storage, protocols see only a source and its misses, and sites no prefetching", () => {
  const storageUsedBy = (folders) =>
    new Set(
      [...imports].flatMap(([path, targets]) => folders.test(path) ? targets : [])
        .filter((target) => target.startsWith("storage/")).map((target) => target.slice(8, -3)),
    );
  assert.deepEqual(storageUsedBy(/^(http\d|deno_serve)\//), new Set(["source", "misses"]));
  assert.deepEqual(storageUsedBy(/^site\//), new Set(["source", "memory_source", "misses"]));
});

Deno.test("no imports form a circle", () => {
  const [done, circles] = [new Set(), []];
  const visit = (path, trail) => {
    if (trail.includes(path)) circles.push([...trail.slice(trail.indexOf(path)), path].join(" > "));
    else if (!done.has(path)) {
      for (const target of imports.get(path)) visit(target, [...trail, path]);
      done.add(path);
    }
  };
  for (const path of imports.keys()) visit(path, []);
  assert.deepEqual(circles, []);
});
