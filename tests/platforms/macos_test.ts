// What can be tried here of the paths that only macOS takes.

import assert from "node:assert/strict";
import { asOnUnix } from "../../lib/archiver/prepare/compress.ts";
import { flush } from "../../lib/system/flush.ts";
import { scratch } from "../support/programs.ts";

const failingWith = (message) => ({ sync: () => Promise.reject(new Error(message)) });

Deno.test("where a full flush is not supported a plain one is made, and other failures count", async () => {
  using folder = scratch({ file: "text" });
  const onShare = failingWith("Operation not supported (os error 45)");
  await flush(onShare, `${folder.path}/file`);
  // Nothing can be flushed there, so this shows that the call is made.
  await assert.rejects(flush(onShare, "/dev/null"), /fsync: invalid argument/);
  const onFullDisk = failingWith("No space left on device (os error 28)");
  await assert.rejects(flush(onFullDisk, `${folder.path}/file`), /No space/);
});

Deno.test("a gzip header does not tell macOS from Linux, however the stream is cut", () => {
  const header = (system) => Uint8Array.of(0x1f, 0x8b, 8, 0, 0, 0, 0, 0, 2, system, 19, 19);
  for (let cut = 0; cut <= 12; cut++) {
    const bytes = header(19);
    asOnUnix("gzip", bytes.subarray(0, cut), 0);
    asOnUnix("gzip", bytes.subarray(cut), cut);
    assert.deepEqual(bytes, header(3));
  }
  assert.deepEqual(asOnUnix("brotli", header(19), 0), header(19));
});
