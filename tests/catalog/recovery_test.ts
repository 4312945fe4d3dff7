// The catalog over real files, with workers that hold releases but have no sockets. That is quick
// enough to try many orders of events, also in the middle of a load.

import assert from "node:assert/strict";
import fc from "fast-check";
import { setLogSink } from "../../lib/log.ts";
import { afterLoad, needsLoad } from "../../lib/server/catalog/archive_state.ts";
import { Catalog } from "../../lib/server/catalog/catalog.ts";
import { ArchiveLeases } from "../../lib/server/process/archive_leases.ts";
import { OpenReleases } from "../../lib/server/thread/lazy_release.ts";
import { ThreadCatalog } from "../../lib/server/thread/thread_catalog.ts";
import { Site } from "../../lib/site/site.ts";
import { readAt } from "../../lib/storage/file_source.ts";
import { runs } from "../support/fuzz.ts";
import { fixture, scratch, sleep } from "../support/programs.ts";
import { sha256 } from "../support/sites.ts";

const VERSIONS = ["bare", "brotli"].map((name) =>
  Deno.readFileSync(fixture(`original/${name}.cdb`))
);
const SUMS = VERSIONS.map(sha256);
const turn = () => new Promise((resolve) => setImmediate(resolve));

/** A process with one thread. */
class PretendWorker {
  site = new Site({});
  /** The sum of each archive's content when it was first seen open. */
  sumsAtOpening = new WeakMap();

  constructor(options, reportLost) {
    const { site } = this;
    this.leases = new ArchiveLeases(options);
    this.lazy = new OpenReleases({ site, mostOpen: 4, mostDescriptors: 4, reportLost });
    this.thread = new ThreadCatalog(site, this.lazy, (id) => this.leases.release(this, id));
  }

  apply(changes) {
    const { applied, failures } = this.leases.apply(changes);
    this.thread.apply(this.leases.lendTo(this, applied));
    if (applied.listings[0]?.current?.isShared) this.visit();
    return failures;
  }

  /** Opens the release as a request does, and gives its sum now and when it was opened. */
  visit() {
    const archive = this.site.hosts.fallback?.current?.open()?.archive;
    if (!archive) return { now: "out of service", atOpening: "out of service" };
    const now = sumOf(archive);
    if (!this.sumsAtOpening.has(archive)) this.sumsAtOpening.set(archive, now);
    return { now, atOpening: this.sumsAtOpening.get(archive) };
  }

  stop() {
    this.apply({ listings: [], removedHosts: [""] });
  }
}

class PretendWorkers {
  all = [undefined, undefined];
  loads = 0;
  constructor(readonly options) {}

  /** A worker dies, and the next starts with the whole catalog. */
  replace(i) {
    this.all[i]?.stop();
    // Later, as a message from a thread would come.
    const reportLost = (id) => turn().then(() => this.catalog.reportLost(id));
    this.all[i] = new PretendWorker(this.options, reportLost);
    const failures = this.all[i].apply({ listings: this.catalog.listings(), removedHosts: [] });
    for (const id of Object.keys(failures)) this.catalog.reportLost(Number(id));
  }

  async apply(changes) {
    this.loads++;
    const failures = {};
    for (const i of [0, 1]) {
      Object.assign(
        failures,
        await turn().then(() => this.all[i].apply(changes)),
      );
    }
    return failures;
  }
}

/** Past the thread's own cache of pages, which would hide a change of the file. */
function sumOf({ source }) {
  try {
    const bytes = new Uint8Array(source.size);
    if (source.descriptor < 0) source.copy(0, source.size, bytes, 0);
    else readAt(source.descriptor, 0, bytes);
    return sha256(bytes);
  } catch {
    return "damaged";
  }
}

/** So many that a server opens each lazily. */
const MANY_ARCHIVES = Object.fromEntries(Array.from({ length: 17 }, (_, i) => [`${i}.test`, ""]));
const openDescriptors = () =>
  Deno.build.os === "linux" ? [...Deno.readDirSync("/proc/self/fd")].length : 0;

const STEPS =
  "rename renameBad overwrite half touch chmod delete hide sighup kill look turn turn " +
  "visit visit park shed";

Deno.test("after any order of events, a whole file returns to service and stays", async () => {
  setLogSink(() => {});
  using folder = scratch();
  const path = `${folder.path}/live.cdb`;
  let clock = 1e9;
  // Each write gets a time of its own, as writes that are a tick of the kernel's clock apart do.
  const write = (to, bytes) => {
    Deno.writeFileSync(to, bytes);
    Deno.utimeSync(to, ++clock, clock);
  };
  const rename = (bytes) => {
    write(`${path}.new`, bytes);
    Deno.renameSync(`${path}.new`, path);
  };
  const step = fc.tuple(fc.constantFrom(...STEPS.split(" ")), fc.nat(1));
  const property = fc.asyncProperty(
    fc.array(step, { maxLength: 25, size: "max" }),
    fc.record({
      watch: fc.boolean(),
      holding: fc.constantFrom("shared", "in memory", "lazy", "lazy"),
      healInPlace: fc.boolean(),
    }),
    async (steps, { watch, holding, healInPlace }) => {
      rename(VERSIONS[0]);
      const descriptorsBefore = openDescriptors();
      const archiveOptions = { mode: holding === "in memory" ? "inmem" : "file" };
      const workers = new PretendWorkers(archiveOptions);
      const context = { workers, reloads: { ok: 0, failed: 0 }, onHost() {} };
      const archives = holding === "lazy" ? MANY_ARCHIVES : {};
      const catalog = workers.catalog = new Catalog({ watch, archives, archiveOptions }, context);
      catalog.offer("", { path, kind: "flag" });
      await catalog.start(() => [0, 1].forEach((i) => workers.replace(i)));
      const actions = {
        rename: (n) => rename(VERSIONS[n]),
        renameBad: (n) => rename(VERSIONS[n].subarray(0, 3000)),
        overwrite: (n) => write(path, VERSIONS[n]),
        half: (n) => write(path, VERSIONS[n].subarray(0, 3000 * n)),
        touch: () => Deno.utimeSync(path, ++clock, clock),
        chmod: (n) => Deno.chmodSync(path, n ? 0o644 : 0o600),
        delete: () => Deno.removeSync(path),
        // Written over under another name, where a look at the path cannot see it.
        hide() {
          Deno.renameSync(path, `${path}.old`);
          write(`${path}.old`, new Uint8Array(9));
        },
        sighup: () => void catalog.reloadAll(),
        kill: (n) => workers.replace(n),
        look: () => catalog.look(),
        turn,
        visit: (n) => workers.all[n].visit(),
        park: (n) => workers.all[n].lazy.descriptors.makeRoom(true),
        shed: (n) => workers.all[n].lazy.closeAll(),
      };
      /** Looks until three looks in a row have caused no load. */
      const settle = async () => {
        for (let quiet = 0, start = Date.now(); quiet < 3;) {
          assert(Date.now() - start < 5000, "it keeps loading");
          const before = workers.loads;
          catalog.look();
          for (let i = 0; i < 8; i++) await turn();
          quiet = workers.loads === before ? quiet + 1 : 0;
          if (quiet === 0) await sleep(3);
        }
      };
      try {
        for (const [name, n] of steps) {
          try {
            await actions[name](n);
          } catch (error) {
            if (!(error instanceof Deno.errors.NotFound)) throw error;
          }
        }
        actions[healInPlace ? "overwrite" : "rename"](1);
        await settle();
        const visits = workers.all.map((worker) => worker.visit());
        const sums = visits.map(({ now }) => now);
        const atOpening = visits.map(({ atOpening }) => atOpening);
        assert.deepEqual(sums, atOpening, "one reads a changed file");
        assert.equal(sums[0], sums[1], "the workers disagree");
        assert(watch ? sums[0] === SUMS[1] : SUMS.includes(sums[0]), "it is not in service");
      } finally {
        await catalog.stop();
        catalog.close();
        for (const worker of workers.all) worker.stop();
      }
      assert.equal(openDescriptors(), descriptorsBefore, "a file stays open");
    },
  );
  await fc.assert(property, runs(100));
});

Deno.test("a file that keeps failing is tried less and less often, and a changed one at once", () => {
  const failed = { stamp: "a", failure: "no", oldFileServes: true };
  const sight = { stamp: "a", followsPath: false, overwritten: false, isLost: false };
  let state = { name: "serving", stamp: "a" };
  const waits = Array.from({ length: 7 }, () => (state = afterLoad(state, failed, 0)).retryAt);
  assert.deepEqual(waits, [1000, 2000, 4000, 8000, 16_000, 30_000, 30_000]);
  assert.equal(needsLoad(state, { ...sight, now: 29_999 }), false);
  assert.equal(needsLoad(state, { ...sight, now: 30_000 }), true);
  assert.equal(needsLoad(state, { ...sight, now: 1, stamp: "b" }), true);
  assert.equal(afterLoad(state, { ...failed, stamp: "b" }, 0).retryAt, 1000);
});
