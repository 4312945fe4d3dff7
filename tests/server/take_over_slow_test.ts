// One server replaces another on the same ports.

import assert from "node:assert/strict";
import { background } from "../program/support.ts";
import { bundleOf, publishingRig } from "../publishing/support.ts";
import { connectTo, get, TLS_FLAGS } from "../support/clients.ts";
import { eventually, KAWIPIKO, kawipiko, sleep } from "../support/programs.ts";
import { answersDuring, twoVersions, visit } from "../support/reloading.ts";
import { descriptorsOf, freePort, readProc, startServer } from "../support/server.ts";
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

/** Has a server with `args` take over, and gives its id. `cleanUp` will stop it. */
async function succeed(pid, args, cleanUp) {
  const waiter = cleanUp.use(background([...KAWIPIKO, "server", ...args, "--take-over", `${pid}`]));
  await eventually("it has ended", () => waiter.ended || waiter.log.includes("has taken"));
  const [, next] = /Process (\d+) has taken/.exec(waiter.log) ?? assert.fail(waiter.log);
  const isAlive = () => descriptorsOf(Number(next)).length > 0;
  cleanUp.defer(() => isAlive() && Deno.kill(Number(next), "SIGTERM"));
  await eventually("the old one has ended", () => descriptorsOf(pid).length === 0);
  return Number(next);
}

/** The inodes of the sockets that listen on a port. */
const listenersOn = (port) =>
  readProc("self", "net/tcp").split("\n").map((line) => line.trim().split(/\s+/))
    .filter((row) => parseInt(row[1]?.split(":")[1], 16) === port && row[3] === "0A")
    .map((row) => row[9]).sort();

Deno.test("the listening sockets pass to each successor, and no client is refused or reset", async () => {
  const bind = ["--dummy", ...addressesOf(["bind"])];
  await using first = await startServer([...bind, "--threads", "2"]);
  await using cleanUp = new AsyncDisposableStack();
  let [pid, isAsking] = [first.pid, true];
  const seen = new Set();
  const clients = Array.from({ length: 8 }, async () => {
    while (isAsking) seen.add(await get(first, "/").then(({ status }) => status, String));
  });
  try {
    // It has taken the sockets by the time that it fails, and must leave them as they were.
    const broken = ["server", ...bind.slice(1), "--archive", "none.cdb", "--take-over", `${pid}`];
    assert.match((await kawipiko(broken)).stderr, /goes on serving/);
    const steps = [[["--seccomp-enable"], 2], [["--processes", "3"], 3], [["--threads", "2"], 3]];
    for (const [flags, count] of steps) {
      const before = listenersOn(first.port);
      pid = await succeed(pid, [...bind, ...flags], cleanUp);
      const after = listenersOn(first.port);
      assert.deepEqual([before.filter((inode) => !after.includes(inode)), after.length], [
        [],
        count,
      ]);
    }
  } finally {
    isAsking = false;
    await Promise.all(clients);
  }
  assert.deepEqual([...seen], [200]);
  // Deno's stack cannot take them, so they must close with their last server.
  await succeed(pid, [...bind, "--native-disable"], cleanUp);
  for (let i = 0; i < 20; i++) assert.equal((await get(first, "/")).status, 200);
  assert.equal(listenersOn(first.port).length, 1);
});

Deno.test("a change that is confirmed during a take-over stays in service", async () => {
  await using rig = publishingRig();
  const addresses = addressesOf(["bind", "publish-bind"]);
  await rig.start(addresses);
  for (const text of ["1", "2"]) await rig.put("a.test", text);
  await using cleanUp = new AsyncDisposableStack();
  const args = ["--sites", rig.sites, "--publish-tokens", rig.tokens, ...addresses];
  let isChanging = true;
  /** A server that retires refuses what it has not done, or closes the connection. */
  const confirmed = (...call) => rig.call(...call).then(({ status }) => status < 300, () => false);
  const keepChanging = async (change) => {
    let count = 0;
    for (let n = 0; isChanging; n++) {
      const wanted = await change(n);
      for (let i = 0; wanted && i < 10; i++) assert.equal(await rig.page(wanted[0]), wanted[1]);
      if (wanted) count++;
    }
    return count;
  };
  const changes = Promise.all([
    keepChanging(async (n) =>
      await confirmed("POST", `a.test/rollback?release=${1 + n % 2}`) && ["a.test", `${1 + n % 2}`]
    ),
    keepChanging(async (n) =>
      await confirmed("PUT", `${n}.test`, bundleOf("new")) && [`${n}.test`, "new"]
    ),
  ]);
  changes.catch(() => {});
  try {
    let { pid } = rig.server;
    for (const threads of ["2", "3", "1"]) {
      pid = await succeed(pid, [...args, "--threads", threads], cleanUp);
      await sleep(1000);
    }
  } finally {
    isChanging = false;
  }
  assert((await changes).every((count) => count > 0));
});

Deno.test("--take-over signals no other program", async () => {
  await using other = background(["sleep", "30"]);
  const { code, stderr } = await kawipiko(["--dummy", "-p", "0", "--take-over", `${other.pid}`]);
  assert.match(stderr, /it is no running kawipiko/);
  assert.deepEqual([code, other.ended], [1, false]);
});
