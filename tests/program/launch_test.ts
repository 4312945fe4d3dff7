// How the program starts more of itself, where that differs from a plain `deno run`.

import assert from "node:assert/strict";
import { startLimitedThread, UNAPPLIED_FLAGS } from "../../lib/program/heap_limits.ts";
import { WIDER_INLINING } from "../../lib/program/launch.ts";
import { get, TLS_FLAGS } from "../support/clients.ts";
import { eventually, fixture, KAWIPIKO, ROOT, scratch } from "../support/programs.ts";
import { readProc, startServer } from "../support/server.ts";

const ARCHIVE = ["--archive", fixture("format-1/site.cdb")];
const HEAP_FLAGS = "--max-old-space-size=64,--max-semi-space-size=2";

Deno.test("a worker that dies is replaced, though an upgrade has replaced the binary", async () => {
  using folder = scratch();
  const binary = `${folder.path}/deno`;
  Deno.copyFileSync(KAWIPIKO[0], binary);
  const program = [binary, ...KAWIPIKO.slice(1)];
  await using server = await startServer([...ARCHIVE, "--archive-mmap"], { program });
  Deno.removeSync(binary);
  Deno.writeTextFileSync(binary, "#!/bin/false\n", { mode: 0o755 });
  Deno.kill(server.workers()[0], "SIGKILL");
  await server.waitForLog("was killed");
  await eventually("it serves", () => get(server, "/").then((got) => got.status === 200, () => 0));
});

Deno.test("where V8's flags are ignored, as by deno compile, a thread gets its heap limit", async () => {
  using folder = scratch({
    "thread.mjs": `import { getHeapStatistics } from "node:v8";
      import { parentPort } from "node:worker_threads";
      parentPort.postMessage(getHeapStatistics().heap_size_limit / 2 ** 20);
      parentPort.onmessage = () => { throw new Error("asked to fail"); };`,
  });
  Deno.env.set(UNAPPLIED_FLAGS, HEAP_FLAGS);
  const thread = startLimitedThread(new URL(`file://${folder.path}/thread.mjs`), "test");
  Deno.env.delete(UNAPPLIED_FLAGS);
  assert.equal((await new Promise((resolve) => thread.onmessage = resolve)).data, 64 + 3 * 2);
  thread.postMessage("fail");
  assert.match((await new Promise((resolve) => thread.onerror = resolve)).message, /asked to fail/);
  thread.terminate();
});

Deno.test("the entry for deno compile raises the descriptor limit, and such threads serve", async () => {
  using folder = scratch({
    "as_compiled.js": `import { Resource, setLimit } from "${ROOT}lib/system/limits.ts";
      setLimit(Resource.DESCRIPTORS, 256, 3000);
      await import("${ROOT}lib/program/compiled_main.ts");`,
  });
  const script = `${folder.path}/as_compiled.js`;
  const program = [KAWIPIKO[0], "run", "-A", "--config", `${ROOT}deno.json`, script];
  const binds = ["--bind", "127.0.0.1:0", "--bind-tls", "127.0.0.1:0", ...TLS_FLAGS];
  await using server = await startServer(
    [...ARCHIVE, ...binds, "--seccomp-enable", "--limit-memory", "256"],
    { program, env: { [UNAPPLIED_FLAGS]: HEAP_FLAGS } },
  );
  assert.match(readProc(server.pid, "limits"), /Max open files +3000 +3000/);
  for (const route of [["bind", "h1"], ["bind-tls", "h2"]]) {
    assert.equal((await get(server, "/", route)).status, 200);
  }
  assert.equal(await server.stop(), 0);
});

Deno.test("every way to start the program gives V8 the same flag", () => {
  for (const file of ["compile.sh", "scripts/launch.sh", "scripts/launch.js"]) {
    assert(Deno.readTextFileSync(ROOT + file).includes(WIDER_INLINING), file);
  }
});
