// Real servers that start, overlap and stop on one port.

import assert from "node:assert/strict";
import { connectRaw, get, textOf } from "../support/clients.ts";
import { eventually, fixture, sleep } from "../support/programs.ts";
import { descriptorsOf, freePort, startServer } from "../support/server.ts";

const onPort = (port, ...flags) => startServer([...flags, "--bind", `127.0.0.1:${port}`]);

Deno.test("from the moment that a port accepts, it answers", async () => {
  const site = ["--archive", fixture("original/plain.cdb")];
  for (const flags of [[], ["--native-disable"], ["--archive-mmap"], ["--threads", "2"]]) {
    const port = freePort();
    const starting = onPort(port, ...site, ...flags);
    let client;
    for (const end = Date.now() + 30_000; !client && Date.now() < end;) {
      client = await connectRaw(port).catch(() => undefined);
      // Where nothing listens, a client that is given the same port connects to itself.
      if (client?.socket.localAddr.port === port) client = void client.close();
    }
    await using _server = await starting;
    using first = client;
    assert.equal((await first.request({ target: "/about" })).status, 200);
  }
});

Deno.test("of two servers that start together on one port, exactly one runs", async () => {
  for (const apart of [0, 0, 100]) {
    const port = freePort();
    const results = await Promise.allSettled(
      [0, apart].map((wait) => sleep(wait).then(() => onPort(port, "--dummy", "--threads", "2"))),
    );
    for (const { value } of results) await value?.stop();
    const failures = results.flatMap(({ reason }) => reason?.message ?? []);
    assert.equal(failures.length, 1);
    assert.match(failures[0], /status 1:\n.*address already in use; stop the program/);
  }
});

Deno.test("the port stays the server's while it has no worker, and clients wait for the next", async () => {
  for (const flags of [[], ["--threads", "2"], ["--processes", "2"], ["--seccomp-enable"]]) {
    await using server = await startServer(["--dummy", "--limit-memory", "256", ...flags]);
    const workers = server.workers();
    server.signal("SIGSTOP");
    let answers;
    try {
      for (const worker of workers) Deno.kill(worker, "SIGKILL");
      await eventually(
        "they are dead",
        () => workers.every((pid) => descriptorsOf(pid).length === 0),
      );
      answers = Promise.all(Array.from({ length: 20 }, () => get(server, "/")));
      await assert.rejects(onPort(server.port, "--dummy"), /address already in use/);
    } finally {
      server.signal("SIGCONT");
    }
    assert.deepEqual((await answers).map(({ status }) => status), Array(20).fill(200));
  }
});

Deno.test("on Deno's sockets too, the port stays the server's while it has no worker", async () => {
  await using server = await startServer(["--dummy", "--limit-memory", "256", "--native-disable"]);
  const [worker] = server.workers();
  server.signal("SIGSTOP");
  try {
    Deno.kill(worker, "SIGKILL");
    await eventually(
      "it refuses",
      () => connectRaw(server.port).then((c) => c.close(), () => true),
    );
    await assert.rejects(onPort(server.port, "--dummy"), /address already in use/);
  } finally {
    server.signal("SIGCONT");
  }
  await eventually("it serves again", () => get(server, "/").catch(() => false));
});

Deno.test("with --reuse-port a new server starts beside the old one, and takes over", async () => {
  await using old = await startServer(["--dummy"]);
  await using next = await onPort(old.port, "--dummy-empty", "--reuse-port");
  const seen = new Set();
  for (let i = 0; i < 60; i++) seen.add(textOf(await get(old, "/")));
  assert.deepEqual([...seen].sort(), ["", "hello world!\n"]);
  assert.equal(await old.stop(), 0);
  for (let i = 0; i < 20; i++) assert.equal(textOf(await get(next, "/")), "");
  await assert.rejects(onPort(old.port, "--dummy"), /address already in use/);
});
