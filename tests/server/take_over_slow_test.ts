// One server replaces another on the same ports.

import assert from "node:assert/strict";
import { background } from "../program/support.ts";
import { connectTo, TLS_FLAGS } from "../support/clients.ts";
import { eventually, KAWIPIKO, kawipiko, sleep } from "../support/programs.ts";
import { answersDuring, twoVersions, visit } from "../support/reloading.ts";
import { freePort, startServer } from "../support/server.ts";
import { digestOf } from "../support/sites.ts";

const addressesOf = (names) => names.flatMap((name) => [`--${name}`, `127.0.0.1:${freePort()}`]);

Deno.test("a successor with --reuse-port shares the metrics port, and a busy port names that flag", async () => {
  const flags = ["--dummy", ...addressesOf(["bind", "metrics-bind"])];
  await using first = await startServer(flags);
  for (const others of [flags, [...flags.slice(3), "--dummy", "--port", "0"]]) {
    const { code, stderr } = await kawipiko(["server", ...others]);
    assert.match(stderr, /address already in use.* give --reuse-port/i);
    assert.equal(code, 1);
  }
  await using _second = await startServer([...flags, "--reuse-port"]);
  await first.stop();
  assert.match(await (await fetch(`http://${flags[4]}/metrics`)).text(), /kawipiko_connections/);
});

Deno.test("--take-over reloads, refuses a bad successor, or replaces the server without a gap", async () => {
  using site = await twoVersions(30_000_000);
  const flags = [
    ...[...addressesOf(["bind", "bind-quic", "metrics-bind"]), ...TLS_FLAGS],
    ...["--shutdown-timeout", "100ms", "--archive"],
  ];
  await using old = await startServer([...flags, site.archives[0]]);
  const command = (archive) => ["server", ...flags, archive, "--take-over", `${old.pid}`];
  assert.match((await kawipiko(command(site.archives[0]))).stderr, /so it only reloads/);
  await old.waitForLog("Reloaded");
  const refused = await kawipiko(command(`${site.live}.none`));
  assert.match(refused.stderr, /no such file[^]*did not start, so process \d+ goes on serving/);
  assert.equal(refused.code, 1);

  using client = await connectTo(old);
  const download = await client.open({ target: "/big.bin" });
  await using cleanUp = new AsyncDisposableStack();
  const seen = await answersDuring(old, async () => {
    // The successor keeps the output open, so this ends only when that does.
    const successor = cleanUp.use(background([...KAWIPIKO, ...command(site.archives[1])]));
    const [, pid] = await eventually("it has", () => /Process (\d+) has taken/.exec(successor.log));
    cleanUp.defer(() => Deno.kill(Number(pid), "SIGTERM"));
    await old.waitForLog("Retiring");
    await sleep(1000);
  });
  assert.deepEqual(seen, ["version 1", "version 2"]);
  assert.equal(`"${await digestOf(download)}"`, download.headers.get("etag"));
  assert.equal((await old.child.status).code, 0);
  const overQuic = () => visit(old, "/", ["bind-quic", "h3"]);
  await eventually("HTTP/3 is back", async () => await overQuic() === "version 2", 60_000);
});

Deno.test("--take-over signals no other program", async () => {
  await using other = background(["sleep", "30"]);
  const { code, stderr } = await kawipiko(["--dummy", "-p", "0", "--take-over", `${other.pid}`]);
  assert.match(stderr, /it is no running kawipiko/);
  assert.deepEqual([code, other.ended], [1, false]);
});
