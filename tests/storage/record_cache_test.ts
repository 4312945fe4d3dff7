// Many files share one thread's caches, and each reads only its own bytes.

import assert from "node:assert/strict";
import { FileSource } from "../../lib/storage/file_source.ts";
import { setReadsBlock } from "../../lib/storage/misses.ts";
import { openCachedReads } from "../../lib/system/cached_reads.ts";
import { OpenFile } from "../../lib/system/files.ts";
import { IoBuffer } from "../../lib/transport/io_buffer.ts";
import { scratch } from "../support/programs.ts";
import { noise } from "../support/sites.ts";
import { diceOf } from "../transport/simulation/dice.ts";

/** Two files of this size have the same lines of the record cache. Only their starts are written. */
const SIZE = (128 << 20) - 1;
const WRITTEN = 40_000;

function withSources(use) {
  const contents = [1, 2, 3].map((seed) => noise(WRITTEN, seed));
  using folder = scratch({ ...contents });
  using open = new DisposableStack();
  use(contents.map((bytes, i) => {
    Deno.truncateSync(`${folder.path}/${i}`, SIZE);
    const source = new FileSource(open.use(new OpenFile(`${folder.path}/${i}`)).descriptor, SIZE);
    open.defer(() => source.release());
    return { source, bytes, path: `${folder.path}/${i}` };
  }));
}

Deno.test("views and copies give a file's own bytes, whatever was read before", () => {
  const dice = diceOf(7);
  const output = IoBuffer.map(8192);
  withSources((files) => {
    for (let step = 0; step < 20_000; step++) {
      const { source, bytes } = dice.pick(files);
      const position = dice.pick([0, 100, 4000, 4096, 9000, 30_000]) + dice.pick([0, 0, 8, 250]);
      const length = dice.pick([0, 8, 100, 256, 257, 4352, 4353, 8000]);
      let read;
      setReadsBlock(!openCachedReads() || dice.oneIn(2));
      try {
        if (dice.oneIn(3)) {
          output.copyBody(source, position, length, 5);
          read = output.bytes.subarray(5, 5 + length);
        } else {
          const at = source.view(position, length);
          read = source.window.subarray(at, at + length);
        }
      } finally {
        setReadsBlock(true);
      }
      assert.equal(Buffer.compare(read, bytes.subarray(position, position + length)), 0, `${step}`);
    }
  });
  output.unmap();
});

Deno.test("the start of a record that was read before needs no read", () => {
  withSources(([{ source, bytes, path }]) => {
    for (const record of [100, 20_000]) source.view(record, 8);
    Deno.truncateSync(path, 0);
    for (const position of [100, 340]) {
      const at = source.view(position, 16);
      assert.deepEqual(source.window.slice(at, at + 16), bytes.slice(position, position + 16));
    }
    assert.throws(() => source.view(341, 16), /became shorter/);
  });
});
