// The catalog over real files, with processes that open archives but have no threads. That is quick
// enough to try many orders of events, also in the middle of a load.

import assert from "node:assert/strict";
import fc from "fast-check";
import { attachArchive } from "../../lib/archive/shared_archive.ts";
import { setLogSink } from "../../lib/log.ts";
import { afterLoad, needsLoad } from "../../lib/server/catalog/archive_state.ts";
import { Catalog } from "../../lib/server/catalog/catalog.ts";
import { ArchiveLeases } from "../../lib/server/process/archive_leases.ts";
import { runs } from "../support/fuzz.ts";
import { fixture, scratch, sleep } from "../support/programs.ts";
import { sha256 } from "../support/sites.ts";

const VERSIONS = ["bare", "brotli"].map((name) =>
  Deno.readFileSync(fixture(`original/${name}.cdb`))
);
const SUMS = VERSIONS.map(sha256);
const turn = () => new Promise((resolve) => setImmediate(resolve));

class PretendWorkers {
  processes = [undefined, undefined];
  /** The sum of each lease's content when it was opened. */
  sumsAtOpening = new WeakMap();
  loads = 0;
  constructor(readonly options) {}

  /** A worker dies, and the next starts with the whole catalog. */
  replace(i) {
    this.stop(i);
    this.processes[i] = new ArchiveLeases(this.options);
    const failures = this.applyTo(i, { listings: this.catalog.listings(), removedHosts: [] });
    for (const id of Object.keys(failures)) this.catalog.reportLost(Number(id));
  }

  async apply(changes) {
    this.loads++;
    const failures = {};
    for (const i of [0, 1]) {
      Object.assign(
        failures,
        await turn().then(() => this.applyTo(i, changes)),
      );
    }
    return failures;
  }

  applyTo(i, changes) {
    const { failures } = this.processes[i].apply(changes);
    const lease = this.leaseOf(i);
    if (lease && !this.sumsAtOpening.has(lease)) this.sumsAtOpening.set(lease, sumOf(lease));
    return failures;
  }

  leaseOf(i) {
    const [lease] = this.processes[i].lendTo(this).leases.values();
    this.processes[i].release(this);
    return lease;
  }

  stop(i) {
    this.processes[i]?.release(this.processes[i]);
  }
}

function sumOf(lease) {
  try {
    const { cdb, source } = attachArchive(lease.archive);
    using _release = { [Symbol.dispose]: () => source.release() };
    return sha256(cdb.read(0, source.size));
  } catch {
    return "damaged";
  }
}

const STEPS = "rename renameBad overwrite half touch chmod delete hide sighup kill look turn turn";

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
    fc.record({ watch: fc.boolean(), inMemory: fc.boolean(), healInPlace: fc.boolean() }),
    async (steps, { watch, inMemory, healInPlace }) => {
      rename(VERSIONS[0]);
      const archiveOptions = { mode: inMemory ? "inmem" : "file" };
      const workers = new PretendWorkers(archiveOptions);
      const context = { workers, reloads: { ok: 0, failed: 0 }, onHost() {} };
      const catalog = workers.catalog = new Catalog({ watch, archiveOptions }, context);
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
        const leases = [0, 1].map((i) => workers.leaseOf(i));
        const sums = leases.map(sumOf);
        const atOpening = leases.map((lease) => workers.sumsAtOpening.get(lease));
        assert.deepEqual(sums, atOpening, "one reads a changed file");
        assert.equal(sums[0], sums[1], "the workers disagree");
        assert(watch ? sums[0] === SUMS[1] : SUMS.includes(sums[0]), "it is not in service");
      } finally {
        await catalog.stop();
        catalog.close();
        for (const i of [0, 1]) workers.stop(i);
      }
    },
  );
  await fc.assert(property, runs(60));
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
