// What can be tried here of the paths that only macOS takes.

import assert from "node:assert/strict";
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
