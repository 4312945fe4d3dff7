// Damaged archives: a refusal at the start, or a 500 for the paths that the damage touches.

import assert from "node:assert/strict";
import { gzipSync } from "node:zlib";
import fc from "fast-check";
import {
  decodeBlock,
  encodeBlock,
  FIELD_NAME,
  FIELD_VALUE,
} from "../../lib/archive/header_block.ts";
import { FIELD_NAMES } from "../../lib/archive/header_codes.ts";
import { buildIndexes, releaseIndexes } from "../../lib/archive/indexes.ts";
import { Archive } from "../../lib/archive/reader.ts";
import { openArchive } from "../../lib/archive/shared_archive.ts";
import { fromByteString } from "../../lib/bytes.ts";
import { DamageError } from "../../lib/errors.ts";
import { listPaths } from "../../lib/inspect/list.ts";
import { setLogSink } from "../../lib/log.ts";
import { replyTo } from "../../lib/site/reply.ts";
import { Site } from "../../lib/site/site.ts";
import { MemorySource } from "../../lib/storage/memory_source.ts";
import { runs } from "../support/fuzz.ts";
import { fixture, scratch } from "../support/programs.ts";
import { writeCdb } from "../support/sites.ts";

/** Fails on what a mapped file would answer with a crash or with someone else's memory. */
class GuardedSource extends MemorySource {
  static trespasses = 0;
  view(position, length) {
    if (!(position >= 0 && length >= 0 && position + length <= this.size)) {
      GuardedSource.trespasses++;
    }
    return position;
  }
  copy(position, length, target, offset) {
    super.copy(this.view(position, length), length, target, offset);
  }
}

const ask = (site, target, headers = {}) =>
  replyTo(site, { method: "GET", target, host: "a.test", headers: new Headers(headers) }, {
    address: "",
    secure: true,
  });

for (
  const name of [
    "format-1/site.cdb",
    "format-2/site.cdb",
    "original/gzip-etag-listing.cdb",
    "original/brotli.cdb",
  ]
) {
  Deno.test(`${name}, with bytes flipped or cut anywhere, is refused or answers safely`, async () => {
    const logged = [];
    setLogSink((_, message) => logged.push(message));
    const whole = Deno.readFileSync(fixture(name));
    const paths = [...listPaths(new Archive(new MemorySource(whole)))]
      .map(({ path }) => encodeURI(path.replace(/^:\/\/[^/]*/, "").replace("*", "any/thing")));
    const flip = fc.tuple(
      fc.noBias(fc.nat(whole.length - 1)),
      fc.oneof(fc.nat(255), fc.constantFrom(10, 13, 0, 255)),
    );
    const cut = fc.oneof({ weight: 9, arbitrary: fc.constant(0) }, fc.nat(whole.length));
    const statuses = new Set();
    await fc.assert(
      fc.asyncProperty(
        fc.array(flip, { minLength: 1, maxLength: 30, size: "max" }),
        cut,
        fc.boolean(),
        async (flips, cut, indexed) => {
          const bytes = whole.slice(0, whole.length - cut);
          for (const [at, byte] of flips) bytes[at] = byte;
          let archive, indexes;
          try {
            archive = new Archive(new GuardedSource(bytes));
            if (indexed) {
              indexes = buildIndexes(archive.cdb, { paths: true, blocks: true, bodies: true });
            }
            archive = new Archive(archive.source, indexes);
          } catch (error) {
            return assert(
              error instanceof DamageError || /schema|newer/.test(error.message),
              error,
            );
          }
          const site = new Site({ archive });
          for (
            const [i, path] of [...paths, "/blog/2020/x", "/none", "/finger", "/data/none"]
              .entries()
          ) {
            const headers = [{}, { "accept-encoding": "gzip, br" }, { range: "bytes=1-" }][i % 3];
            const { status, fields, body } = await ask(site, path, headers);
            statuses.add(status);
            body?.close?.();
            for (const [name, value] of fields) {
              assert(FIELD_NAME.test(name) && FIELD_VALUE.test(value));
            }
          }
          site.close();
          if (indexes) {
            releaseIndexes(indexes);
          }
          assert.equal(GuardedSource.trespasses, 0);
        },
      ),
      runs(300),
    );
    assert(statuses.has(200) && statuses.has(500));
    assert.deepEqual(logged.filter((line) => !line.startsWith("Damaged archive")), []);
  });
}

Deno.test("header blocks round-trip, and arbitrary bytes are either fields or damage", () => {
  const value = fc.stringMatching(/^[\x20-\x7e]{0,700}$/);
  fc.assert(
    fc.property(fc.dictionary(fc.constantFrom(...FIELD_NAMES), value), (fields) => {
      const decoded = decodeBlock(fromByteString(encodeBlock(Object.entries(fields))));
      assert.deepEqual(Object.fromEntries(decoded), { ...fields });
    }),
    runs(300),
  );
  const part = fc.constantFrom(
    "h0000001",
    "h000002c",
    "hfffffff",
    "H0000003",
    "Zaab",
    "Zyyy",
    "Z",
    "a",
    "\r\n",
  );
  fc.assert(
    fc.property(fc.array(part), (parts) => {
      try {
        for (const [, value] of decodeBlock(fromByteString(parts.join("")))) {
          assert.match(value, FIELD_VALUE);
        }
      } catch (error) {
        assert(error instanceof DamageError, error);
      }
    }),
    runs(3000),
  );
});

Deno.test("a hash table with no empty slot ends its probe", async () => {
  const bytes = Deno.readFileSync(fixture("original/plain.cdb"));
  const archive = new Archive(new MemorySource(bytes));
  bytes.fill(1, archive.cdb.recordsEnd);
  assert.equal((await ask(new Site({ archive }), "/about")).status, 404);
});

Deno.test("a body that would decode to more than 4 GiB is a 500", async () => {
  setLogSink(() => {});
  using folder = scratch();
  const member = gzipSync(new Uint8Array(1 << 26));
  writeCdb(`${folder.path}/bomb.cdb`, {
    "schema": "kawipiko-2022a",
    "f:/": "m0000001d0000002",
    "m0000001": encodeBlock([["Content-Encoding", "gzip"]]),
    "d0000002": await new Blob(Array(65).fill(member)).bytes(),
  });
  const site = new Site({ archive: openArchive(`${folder.path}/bomb.cdb`) });
  assert.equal((await ask(site, "/")).status, 500);
  site.close();
});
