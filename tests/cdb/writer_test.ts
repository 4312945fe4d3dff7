import assert from "node:assert/strict";
import fc from "fast-check";
import { concatBytes, toByteString, utf8 } from "../../lib/bytes.ts";
import { CdbWriter } from "../../lib/cdb/writer.ts";
import { withReader } from "../support/cdb_reader.ts";
import { run, scratch, testWith } from "../support/programs.ts";

const MODES = ["file", "inmem", "mmap"];
const create = (path) =>
  Deno.openSync(path, { read: true, write: true, create: true, truncate: true });

function write(path, records) {
  using file = create(path);
  const writer = new CdbWriter(file);
  for (const [key, value] of records) writer.add(key, value);
  writer.finish();
}

/** Records in the text form that `cdb` reads and prints. */
const dump = (records) =>
  concatBytes([
    ...records.flatMap(([key, value]) => [
      utf8(`+${key.length},${value.length}:`),
      key,
      utf8("->"),
      value,
      utf8("\n"),
    ]),
    utf8("\n"),
  ]);

const SAMPLE = [
  [utf8(""), utf8("an empty key")],
  [utf8("an empty value"), utf8("")],
  [new Uint8Array([0, 255, 10, 128]), new Uint8Array(700_000).map((_, i) => i * 7)],
  [new Uint8Array(300_000).fill(65), utf8("a long key")],
  ...Array.from({ length: 3000 }, (_, i) => [utf8(`key ${i}`), utf8(`value ${i}`)]),
];

Deno.test("any keys and values come back, in every read mode; of equal keys, the first", () => {
  using folder = scratch();
  const path = `${folder.path}/a.cdb`;
  const key = fc.oneof(fc.uint8Array({ maxLength: 1 }), fc.uint8Array({ maxLength: 40 }));
  const long = fc.nat(300_000).map((length) => new Uint8Array(length).fill(length));
  const value = fc.oneof({ arbitrary: fc.uint8Array(), weight: 40 }, {
    arbitrary: long,
    weight: 1,
  });
  const records = fc.array(fc.tuple(key, value), { maxLength: 200, size: "max" });
  fc.assert(
    fc.property(records, key, (records, probe) => {
      write(path, records);
      const first = new Map(records.toReversed().map(([key, value]) => [toByteString(key), value]));
      for (const mode of MODES) {
        withReader(path, mode, (reader) => {
          assert.equal(reader.slotCount, 2 * records.length);
          for (const key of [probe, ...records.map(([key]) => key)]) {
            assert.deepEqual(reader.get(key), first.get(toByteString(key)));
          }
        });
      }
    }),
    { seed: 2022, numRuns: 40 },
  );
});

testWith(["cdb"], "tinycdb reads our files, and writes the same bytes itself", async () => {
  using folder = scratch();
  const [ours, theirs] = [`${folder.path}/ours.cdb`, `${folder.path}/theirs.cdb`];
  write(ours, SAMPLE);
  assert.deepEqual((await run(["cdb", "-d", ours])).bytes, dump(SAMPLE));
  assert.equal((await run(["cdb", "-q", ours, "key 2999"])).stdout, "value 2999");
  await run(["cdb", "-c", theirs], { input: dump(SAMPLE) });
  assert.deepEqual(Deno.readFileSync(ours), Deno.readFileSync(theirs));
});

testWith(["cdb"], "we read tinycdb's files", async () => {
  using folder = scratch();
  const path = `${folder.path}/theirs.cdb`;
  assert.equal((await run(["cdb", "-c", path], { input: dump(SAMPLE) })).code, 0);
  for (const mode of MODES) {
    withReader(path, mode, (reader) => {
      for (const [key, value] of SAMPLE) assert.deepEqual(reader.get(key), value);
    });
  }
});

Deno.test("a value may come in pieces, and can be read back before the file is finished", () => {
  using folder = scratch();
  const path = `${folder.path}/a.cdb`;
  using file = create(path);
  const writer = new CdbWriter(file);
  const position = writer.begin("pieces", 6);
  writer.append("abc");
  assert.throws(() => writer.add("too", "early"), /stated length/);
  writer.append(utf8("def"));
  assert.deepEqual(writer.read(position, 6), utf8("abcdef"));
  writer.add("filler", new Uint8Array(1 << 20));
  assert.deepEqual(writer.read(position, 6), utf8("abcdef"));
  writer.add("last", "value");
  writer.finish();
  withReader(path, "file", (reader) => assert.deepEqual(reader.get(utf8("last")), utf8("value")));
});
