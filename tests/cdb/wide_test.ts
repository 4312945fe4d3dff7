// The wide form, and the writer's tables that let it hold many files.

import assert from "node:assert/strict";
import { crc32 } from "node:zlib";
import fc from "fast-check";
import { PathList } from "../../lib/archive/path_list.ts";
import { ID_LIMIT, IdKind, idText, readId } from "../../lib/archive/schema.ts";
import { openArchive } from "../../lib/archive/shared_archive.ts";
import { ArchiveWriter } from "../../lib/archive/writer.ts";
import { fromByteString, toByteString, utf8 } from "../../lib/bytes.ts";
import { MAX_FILE_SIZE, MAX_PLAIN_SIZE } from "../../lib/cdb/format.ts";
import { TooLargeError } from "../../lib/cdb/writer.ts";
import { reportOf, requestFor, withReply } from "../../lib/inspect/get.ts";
import { listPaths } from "../../lib/inspect/list.ts";
import { verify } from "../../lib/inspect/verify.ts";
import { withReader } from "../support/cdb_reader.ts";
import { runs } from "../support/fuzz.ts";
import { fixture, scratch } from "../support/programs.ts";
import { addHole, withWriter, writeSparseArchive } from "../support/sparse.ts";

Deno.test("a file is plain up to its last possible byte, and wide from there", () => {
  for (const extra of [0, 1]) {
    withWriter((writer, path) => {
      addHole(writer, "key", MAX_PLAIN_SIZE - 2048 - 8 - "key".length - 16 + extra);
      writer.finish();
      assert.equal(Deno.statSync(path).size, MAX_PLAIN_SIZE + extra);
      withReader(path, "file", (reader) => {
        assert.equal(reader.isWide, extra === 1);
        assert(reader.has(utf8("key")));
      });
    });
  }
});

Deno.test("a record is refused if it leaves no room for the tables below 16 TiB", () => {
  withWriter((writer) => {
    const largest = MAX_FILE_SIZE - 2048 - 8 - "key".length - 16;
    assert.throws(() => writer.begin("key", largest + 1), TooLargeError);
    assert.equal(writer.begin("key", largest), 2048 + 8 + 3);
  });
});

Deno.test("records come back from either side of each 4 GiB, up to past 1 TiB", () => {
  const size = fc.tuple(fc.constantFrom(1, 2, 300), fc.integer({ min: -2100, max: 100 }))
    .map(([times, more]) => times * 2 ** 32 + more);
  const check = (holes, count) =>
    withWriter((writer, path) => {
      const keysOf = (i) => Array.from({ length: count }, (_, j) => `${i}/${j}`);
      holes.forEach((size, i) => {
        addHole(writer, `hole ${i}`, size);
        for (const key of keysOf(i)) writer.add(key, `value ${key}`);
      });
      writer.add("0/0", "the second of two equal keys");
      writer.finish(true);
      for (const mode of ["file", "mmap"]) {
        withReader(path, mode, (reader) =>
          holes.forEach((size, i) => {
            assert(reader.has(utf8(`hole ${i}`)) && !reader.has(utf8(`none ${i}`)));
            assert.equal(reader.valueLength, size);
            for (const key of keysOf(i)) {
              assert.deepEqual(reader.get(utf8(key)), utf8(`value ${key}`));
            }
          }));
      }
    });
  const holes = fc.array(size, { minLength: 1, maxLength: 3 });
  fc.assert(fc.property(holes, fc.integer({ min: 1, max: 600 }), check), runs(8));
});

Deno.test("every id comes back, and none is taken for a path", () => {
  const check = (id) => {
    const text = idText(IdKind.BODY, id);
    assert.equal(readId(IdKind.BODY, fromByteString(text), 0), id);
    assert.match(text, id < 2 ** 24 ? /^d0[\da-f]{6}$/ : /^d[\x81-\xff][\da-f]{6}$/);
  };
  [1, 2 ** 24 - 1, 2 ** 24, ID_LIMIT - 1].forEach(check);
  fc.assert(fc.property(fc.integer({ min: 1, max: ID_LIMIT - 1 }), check), runs(200));
});

const FIXTURE_FILES = { "/a": "low ids", "/b": "a high body", "/c": "high ids", "/d": "low ids" };

Deno.test("ids past 2^24 make an archive wide, and the first such archive stays readable", async () => {
  using folder = scratch();
  const [plain, wide] = [`${folder.path}/plain.cdb`, `${folder.path}/wide.cdb`];
  await writeSparseArchive(plain, FIXTURE_FILES, 2 ** 24 - 7);
  await writeSparseArchive(wide, FIXTURE_FILES, 2 ** 24 - 3);
  for (const path of [plain, wide, fixture("wide-1/site.cdb")]) {
    for (const indexes of [{}, { paths: true, blocks: true, bodies: true }]) {
      const archive = openArchive(path, { indexes });
      assert.equal(archive.cdb.isWide, path !== plain);
      assert.deepEqual((await verify(archive)).problems, []);
      assert.deepEqual([...listPaths(archive)].map(({ path }) => path), Object.keys(FIXTURE_FILES));
      for (const [name, text] of Object.entries(FIXTURE_FILES)) {
        await withReply(archive, requestFor(name), async (reply) => {
          assert.equal((await reportOf(reply)).text, text);
        });
      }
      archive.source.release();
    }
  }
});

Deno.test("equal bodies share an id and others never do, however their checksums agree", () => {
  const body = fc.uint8Array({ maxLength: 2, max: 20 });
  const check = (bodies, checksumOf, batch) =>
    withWriter((cdb) => {
      const [writer, ids] = [new ArchiveWriter(cdb), new Map()];
      bodies.forEach((bytes, i) => {
        const id = writer.reserveBody(bytes, checksumOf(bytes));
        assert.equal(id, ids.get(bytes.toHex()) ?? ids.size + 1);
        ids.set(bytes.toHex(), id);
        if (i % batch === 0) writer.writeBodies();
      });
    });
  const checksums = fc.constantFrom(crc32, () => 0, (bytes) => bytes[0] << 8);
  const bodies = fc.array(body, { maxLength: 1000, size: "max" });
  fc.assert(fc.property(bodies, checksums, fc.integer({ min: 1, max: 4 }), check), runs(20));
});

Deno.test("a list of paths sorts them by their bytes, also when it grows between sorts", () => {
  const paths = fc.array(fc.uint8Array({ maxLength: 5, min: 11 }), {
    maxLength: 2000,
    size: "max",
  });
  const check = (batches) => {
    const [list, all] = [new PathList(), []];
    for (const batch of batches) {
      for (const path of batch) list.add(path, 0, path.length);
      all.push(...batch.map((path) => toByteString(path)));
      assert.deepEqual([...list.sorted()].map((index) => list.at(index)), all.toSorted());
      assert(all.every((path) => list.has(path)) && !list.has("not there"));
    }
  };
  fc.assert(fc.property(fc.array(paths, { maxLength: 3 }), check), runs(10));
});
