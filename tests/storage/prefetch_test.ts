// How much is fetched with a record that is not in memory.

import assert from "node:assert/strict";
import { utf8 } from "../../lib/bytes.ts";
import { HASH_SEED, hashBytes } from "../../lib/cdb/format.ts";
import { CdbReader } from "../../lib/cdb/reader.ts";
import { MISS, retryAfter, setReadsBlock, takeMiss } from "../../lib/storage/misses.ts";
import { RecordWithBody } from "../../lib/storage/prefetch/record_with_body.ts";
import { recordCache } from "../../lib/storage/record_cache.ts";
import { withReader } from "../support/cdb_reader.ts";
import { addHole, withWriter } from "../support/sparse.ts";

const KEYS = Array.from({ length: 300 }, (_, i) => utf8(`tile ${i}.png`));
const hashOf = (key) => hashBytes(HASH_SEED, key, 0, key.length);

/** Gives `use` a reader of records of 5 to 28 KB, which begin at `start`. */
function withRecords(start, mode, use) {
  withWriter((writer, path) => {
    addHole(writer, "before", start);
    KEYS.forEach((key, i) => writer.add(key, new Uint8Array(5000 + i * 7919 % 23_000)));
    writer.add("after", "");
    writer.finish();
    withReader(path, mode, use);
  });
}

/** Looks up a key, and gives the record and the slot of which the policy hears. */
function lookUp(cdb, key) {
  const heard = [];
  cdb.source.prefetch = { onLookup: (record, slot) => heard.push({ record, slot }) > 0 };
  assert(cdb.announceLookup(hashOf(key)) && cdb.find(key, key.length, hashOf(key), true));
  assert.deepEqual(heard[0], heard[1]);
  return heard[0];
}

/** A policy that has just heard of a miss, on a source without a file. */
function coldPolicy(slots = null) {
  const source = { size: 1 << 20, tablesStart: 1 << 19, descriptor: -1, recordReach: 0, slots };
  const policy = new RecordWithBody({ ...source, isKnownInMemory: () => false });
  policy.onMiss();
  return policy;
}

/** The miss for which a request waits before its lookup, where reads do not block. Else null. */
function missOf(policy, record, slot = -1) {
  setReadsBlock(false);
  const waits = policy.onLookup(record, slot, policy.expectsMiss);
  setReadsBlock(true);
  return waits ? takeMiss() : null;
}

for (const [form, start] of [["plain", 1], ["past 2 GiB", 3 * 2 ** 30], ["wide", 5 * 2 ** 30]]) {
  Deno.test(`a fetch ends with the page in which its body does: ${form}`, () => {
    for (const mode of ["file", "mmap"]) {
      withRecords(start, mode, (cdb) => {
        const policy = new RecordWithBody(cdb.source);
        for (const key of KEYS) policy.learnAround(lookUp(cdb, key).slot);
        for (const key of KEYS) {
          const end = policy.endOfFetch(lookUp(cdb, key).record);
          const spare = end - (cdb.valuePosition + cdb.valueLength);
          assert(spare >= 0 && spare <= 4096, `${spare} bytes`);
        }
      });
    }
  });
}

Deno.test("where no end is known, 32 KiB are fetched, and the header block before the record", () => {
  const { position, fetchStart, fetchEnd } = missOf(coldPolicy(), 4096, 600_000);
  assert.deepEqual([position, fetchStart, fetchEnd], [4096, 4096 - 256, 4096 + 32 * 1024]);
});

Deno.test("soon after the last miss, records are tried again, and then nothing is fetched", () => {
  const policy = coldPolicy();
  let considered = 0;
  policy.source.isKnownInMemory = () => void considered++;
  const waited = Array.from({ length: 100 }, () => missOf(policy, 4096) !== null);
  assert.deepEqual([waited.indexOf(false), waited.lastIndexOf(true), considered], [40, 39, 48]);
});

Deno.test("a lookup does not wait where reads block, or for a record that is known to be there", () => {
  const policy = coldPolicy();
  assert.equal(policy.expectsMiss, false);
  policy.source.isKnownInMemory = (position) => position === 4096;
  assert.deepEqual([missOf(policy, 4096), missOf(policy, 8192).position], [null, 8192]);
});

Deno.test("a request waits untried after a slot has come, but not again after a record has", () => {
  const waitsAfter = (position, record) => {
    let miss;
    retryAfter({ position }, false, () => miss = missOf(coldPolicy(), record));
    return miss !== null;
  };
  assert.deepEqual([waitsAfter(600_000, 4096), waitsAfter(4096, 4096), waitsAfter(4096, 90_000)], [
    true,
    false,
    false,
  ]);
});

Deno.test("slots that are missing, or damaged, fail no lookup", () => {
  for (const error of [MISS, new Error("a read error")]) {
    const markRecordPages = () => {
      throw error;
    };
    assert.equal(missOf(coldPolicy({ markRecordPages }), 4096, 600_000).fetchEnd, 4096 + 32 * 1024);
  }
  const source = { size: 1 << 20, window: new Uint8Array(4096).fill(255), view: () => 0 };
  const pages = new Int32Array(8);
  CdbReader.prototype.markRecordPages.call({ source, recordsEnd: 0, isWide: true }, 0, pages);
  assert.deepEqual(pages, new Int32Array(8));
});

Deno.test("slots that were still on their way are learned from once they are there", () => {
  let areThere = false;
  const policy = coldPolicy({
    markRecordPages(_start, pages) {
      if (!areThere) throw MISS;
      pages[0] = 1 << 3;
    },
  });
  policy.learnAround(600_000);
  areThere = true;
  policy.learnAround(600_000);
  assert.equal(policy.endOfFetch(4096), 4 * 4096);
});

Deno.test("a fetch covers all that is read with a record", () => {
  withRecords(32 << 20, "file", ({ source }) => {
    const record = (32 << 20) + 4095;
    source.slots = { markRecordPages: (_start, pages) => pages.fill(-1) };
    const policy = new RecordWithBody(source);
    policy.onMiss();
    const { fetchStart, fetchEnd } = missOf(policy, record, source.tablesStart);
    source.view(record, 8);
    const isHeld = (position) => recordCache.findInLast(source.serial, position, 1) >= 0;
    assert.deepEqual([fetchStart - 1, record, fetchEnd].map(isHeld), [false, true, false]);
  });
});

// V8 would throw away the compiled code of whatever is given a larger one, for ever.
Deno.test("a view of a large mapping has a small index", () => {
  withRecords(2 ** 32 - 100_000, "mmap", (cdb) => {
    for (const key of KEYS) {
      assert(cdb.has(key));
      const at = cdb.source.view(cdb.valuePosition - key.length, key.length);
      assert(at < 2 ** 30);
      assert.deepEqual(cdb.source.window.slice(at, at + key.length), key);
    }
  });
});
