// How much is fetched with a record that is not in memory.

import assert from "node:assert/strict";
import { utf8 } from "../../lib/bytes.ts";
import { BodyGuess } from "../../lib/cdb/body_guess.ts";
import { ABSENT, disk } from "../../lib/cdb/disk.ts";
import { HASH_SEED, hashBytes } from "../../lib/cdb/format.ts";
import { Want } from "../../lib/cdb/reader.ts";
import { openCachedReads } from "../../lib/system/cached_reads.ts";
import { Errno } from "../../lib/system/libc.ts";
import { withReader } from "../support/cdb_reader.ts";
import { addHole, withWriter } from "../support/sparse.ts";

const KEYS = Array.from({ length: 300 }, (_, i) => utf8(`tile ${i}.png`));
const hashOf = (key) => hashBytes(HASH_SEED, key, 0, key.length);

/** Gives `use` a reader of records of 5 to 50 KB, which begin at `start`. */
function withRecords(start, mode, use) {
  withWriter((writer, path) => {
    addHole(writer, "before", start);
    KEYS.forEach((key, i) => writer.add(key, new Uint8Array(5000 + i * 7919 % 45_000)));
    writer.add("after", "");
    writer.finish();
    withReader(path, mode, use);
  });
}

function longestGuess() {
  const guess = new BodyGuess();
  for (let miss = 0; miss < 200; miss++) guess.noteShortFetch();
  return guess;
}

for (const [form, start] of [["plain", 1], ["past 2 GiB", 3 * 2 ** 30], ["wide", 5 * 2 ** 30]]) {
  Deno.test(`a fetch ends with the page in which its body does: ${form}`, () => {
    for (const mode of ["file", "mmap"]) {
      withRecords(start, mode, (cdb) => {
        const guess = longestGuess();
        for (const key of KEYS) guess.learn(cdb.source, cdb.firstSlotOf(hashOf(key)), cdb.isWide);
        for (const key of KEYS) {
          assert(cdb.find(key, key.length, hashOf(key), Want.CANDIDATE) && cdb.has(key));
          const spare = cdb.candidate + guess.take(cdb.candidate) -
            (cdb.valuePosition + cdb.valueLength);
          assert(spare >= 0 && spare <= 4096, `${spare} bytes`);
        }
      });
    }
  });
}

Deno.test("where no end is known, the length settles on one that covers most bodies", () => {
  const guess = new BodyGuess();
  let [misses, fetched] = [0, 0];
  for (let i = 0; i < 4000; i++) {
    const length = guess.take(4096);
    fetched += length;
    if (length >= 2000 + i * 7919 % 18_000) continue;
    misses++;
    guess.noteShortFetch();
  }
  assert(misses < 400 && fetched < 4000 * 21_000, `${misses} misses, ${fetched} bytes`);
});

Deno.test("soon after the last miss, nothing is fetched", () => {
  const guess = new BodyGuess();
  guess.noteMiss();
  const states = new Set();
  for (let i = 0; i < 100 && guess.isActive; i++) {
    states.add(guess.isSure);
    guess.take(4096);
  }
  assert.deepEqual([...states, guess.isActive], [true, false, false]);
});

Deno.test("slots that are missing, or damaged, fail no lookup", () => {
  const [guess, tables] = [longestGuess(), { size: 1 << 20, tablesStart: 1 << 19 }];
  const view = () => {
    throw ABSENT;
  };
  guess.learn({ ...tables, view }, 600_000, false);
  guess.learn({ ...tables, window: new Uint8Array(4096).fill(255), view: () => 0 }, 900_000, true);
  assert.equal(guess.take(4096), 64 * 1024);
});

Deno.test("slots that were still on their way are learned from once they are there", () => {
  const guess = longestGuess();
  const window = new Uint8Array(4096);
  new DataView(window.buffer).setUint32(4, 3 * 4096, true);
  const tables = { size: 1 << 20, tablesStart: 1 << 19, window };
  const view = () => {
    throw ABSENT;
  };
  guess.learn({ ...tables, view }, 600_000, false);
  guess.learn({ ...tables, view: () => 0 }, 600_000, false);
  assert.equal(guess.take(4096), 3 * 4096);
});

Deno.test("a fetch covers all that is read with a record", { ignore: !openCachedReads() }, () => {
  withRecords(32 << 20, "file", (cdb) => {
    const { source } = cdb;
    assert(cdb.find(KEYS[9], KEYS[9].length, hashOf(KEYS[9]), Want.CANDIDATE));
    assert.throws(() => source.hasRead(-Errno.EAGAIN, 0, 1), ABSENT);
    assert(source.putsOffRecord(cdb.candidate));
    const at = source.view(cdb.candidate, 8);
    assert(disk.unfetched >= source.window.length - at);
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
