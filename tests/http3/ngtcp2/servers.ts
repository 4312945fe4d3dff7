// `--bind-quic` in real processes: threads, workers, certificates, reloads and upgrades.

import assert from "node:assert/strict";
import { sayingOf, sitesFolder } from "../../catalog/support.ts";
import { bundleFor, connectAs, ROOT_PEM } from "../../https/authority.ts";
import { startPebble } from "../../https/pebble.ts";
import { background } from "../../program/support.ts";
import { BUNDLE, CERTIFICATE, connectTo, get, TLS_FLAGS } from "../../support/clients.ts";
import { connectHttp3 } from "../../support/http3_client.ts";
import { eventually, KAWIPIKO, kawipiko, run, scratch, sleep } from "../../support/programs.ts";
import { twoVersions, visit } from "../../support/reloading.ts";
import { descriptorsOf, freePort, startServer, usageOf } from "../../support/server.ts";
import { deploy, digestOf } from "../../support/sites.ts";
import { startRelay } from "../relay.ts";

const H3 = ["bind-quic", "h3"];
const QUIC = ["--bind-quic", "127.0.0.1:0"];
const isWhole = async (answer) => `"${await digestOf(answer)}"` === answer.headers.get("etag");

Deno.test("every thread of every process serves, and a client whose address changes keeps its connection", async () => {
  using site = await twoVersions(3_000_000);
  const flags = ["--processes", "2", "--threads", "2", "--metrics-bind", "127.0.0.1:0"];
  using folder = scratch();
  const log = `${folder.path}/access.log`;
  await using server = await startServer(
    ["--archive", site.live, ...QUIC, ...TLS_FLAGS, ...flags, "--access-log", log],
  );
  assert.match(server.log, /--bind-quic: HTTP\/3, ngtcp2/);
  // The kernel spreads clients over four sockets, and one that nobody read would lose its share.
  for (let i = 0; i < 40; i++) assert.equal(await visit(server, "/", H3), "version 1");

  using relay = startRelay(server.ports["bind-quic"]);
  using client = await connectHttp3({ port: relay.port, caCert: CERTIFICATE.cert });
  for (let move = 0; move < 10; move++) {
    const answer = await client.open({ target: "/big.bin" });
    relay.changeAddress();
    // A client that only listens cannot tell the server where it has gone.
    assert.equal((await client.request()).status, 200);
    assert(await isWhole(answer));
  }
  const metrics = await (await fetch(/^Metrics are at (\S+)/m.exec(server.log)[1])).text();
  assert.match(metrics, /^kawipiko_requests_total.* 60$/m);
  client.close();
  assert.equal(await server.stop(), 0);
  assert.equal(Deno.readTextFileSync(log).match(/127\.0\.0\.1.*HTTP\/3/g).length, 60);
});

Deno.test("each name gets its certificate and hears of HTTP/3, also after a reload", async () => {
  using files = scratch({
    a: await bundleFor(["a.test"]),
    last: await bundleFor(["localhost", "127.0.0.1"]),
  });
  const bundles = ["a", "last"].flatMap((name) => ["--tls-bundle", `${files.path}/${name}`]);
  using site = await twoVersions(10);
  await using server = await startServer(
    [
      "--archive",
      site.live,
      ...QUIC,
      "--bind-tls",
      "127.0.0.1:0",
      ...bundles,
      "--http3-alt-svc",
      ":443",
    ],
  );
  const connectOverQuic = (serverName) =>
    connectHttp3({ port: server.ports["bind-quic"], caCert: ROOT_PEM, serverName });
  for (const name of ["a.test", "localhost"]) (await connectOverQuic(name)).close();
  await assert.rejects(connectOverQuic("b.test"));
  const { headers } = await get(server, { host: "a.test" }, ["bind-tls", "h2"], ROOT_PEM);
  assert.equal(headers.get("alt-svc"), 'h3=":443"');
  Deno.writeTextFileSync(`${files.path}/a`, await bundleFor(["b.test"]));
  server.signal("SIGHUP");
  (await eventually("it is shown", () => connectOverQuic("b.test").catch(() => null))).close();
});

Deno.test("a site gets HTTP/3 with its certificate from --auto-https, and says so", async () => {
  using sites = sitesFolder();
  await using ca = await startPebble();
  const flags = ["--auto-https", "--http3-alt-svc", ":443", "--threads", "2", "--seccomp-enable"];
  await using server = await startServer(["--sites", sites.path, ...QUIC, ...flags, ...ca.flags]);
  const port = server.ports["bind-quic"];
  const connect = (serverName) => connectHttp3({ port, caCert: ca.root, serverName });
  for (const host of ["a.test", "b.test"]) {
    await assert.rejects(connect(host));
    sites.put(`${host}.cdb`, host);
    using client = await eventually(`${host} has HTTP/3`, () => connect(host).catch(() => null));
    assert.equal(sayingOf(await client.request({ host })), host);
    using overTcp = await eventually(
      `${host} has HTTPS`,
      () => connectAs(host, server.ports["bind-tls"], ca.root).catch(() => null),
    );
    assert.equal((await overTcp.request({ host })).headers.get("alt-svc"), 'h3=":443"');
  }
});

Deno.test("a session resumes at any thread, and its ticket allows no early data", async () => {
  await using server = await startServer(["--dummy", ...QUIC, ...TLS_FLAGS, "--processes", "2"]);
  const script = `${import.meta.dirname}/aioquic_client.py`;
  const { stdout, stderr } = await run([
    "python3",
    script,
    "resume",
    `${server.ports["bind-quic"]}`,
    BUNDLE,
  ]);
  assert.deepEqual(stdout.trim().split("\n"), ["new", ...Array(8).fill("resumed")], stderr);
});

/** Runs `act` while a download is open and new clients keep coming. Gives their different answers. */
async function answersAcross(server, act) {
  using client = await connectTo(server, H3);
  const download = await client.open({ target: "/big.bin" });
  const seen = new Set();
  let isAsking = true;
  const asking = (async () => {
    for (; isAsking; await sleep(10)) {
      // A connection that opens as its worker begins to stop is closed before it can ask. Browsers then open another.
      const first = await visit(server, "/", H3);
      seen.add(first.startsWith("version") ? first : await visit(server, "/", H3));
    }
  })();
  try {
    await eventually("the first is served", () => seen.has("version 1"));
    await act();
    await eventually("the second is served", () => seen.has("version 2"));
    assert(await isWhole(download));
  } finally {
    isAsking = false;
    await asking;
  }
  return [...seen];
}

Deno.test("under seccomp, a reload replaces the worker and loses no answer", async () => {
  using site = await twoVersions(30_000_000);
  const flags = ["--seccomp-enable", "--archive-mmap", "--limit-memory", "256", "--debug"];
  await using server = await startServer(["--archive", site.live, ...QUIC, ...TLS_FLAGS, ...flags]);
  const seen = await answersAcross(server, async () => {
    deploy(site.archives[1], site.live);
    server.signal("SIGHUP");
    await server.waitForLog("is serving", 2);
    await sleep(300);
    assert.equal(server.workers().length, 2);
  });
  assert.deepEqual(seen, ["version 1", "version 2"]);
  await eventually("one worker is left", () => server.workers().length === 1);
  assert.doesNotMatch(server.log, /^error/m);
});

for (const [name, before, after] of [["more", "1", "2"], ["fewer", "3", "1"]]) {
  Deno.test(`an upgrade to ${name} threads loses no answer`, async () => {
    using site = await twoVersions(30_000_000);
    const flags = ["--bind-quic", `127.0.0.1:${freePort()}`, ...TLS_FLAGS, "--archive"];
    await using old = await startServer([...flags, site.archives[0], "--threads", before]);
    await using cleanUp = new AsyncDisposableStack();
    const seen = await answersAcross(old, async () => {
      const args = [...flags, site.archives[1], "--threads", after, "--take-over", `${old.pid}`];
      const successor = cleanUp.use(background([...KAWIPIKO, "server", ...args]));
      const [, pid] = await eventually(
        "it has",
        () => /Process (\d+) has taken/.exec(successor.log),
      );
      cleanUp.defer(() => Deno.kill(Number(pid), "SIGTERM"));
      await old.waitForLog("Retiring");
      await sleep(300);
    });
    assert.deepEqual(seen, ["version 1", "version 2"]);
    await eventually("the old one has ended", () => descriptorsOf(old.pid).length === 0);
    for (let i = 0; i < 20; i++) assert.equal(await visit(old, "/", H3), "version 2");
  });
}

Deno.test("the clients of a worker that has aborted hear so at once, and others are served", async () => {
  await using server = await startServer(["--dummy", ...QUIC, ...TLS_FLAGS, "--debug"]);
  using client = await connectTo(server, H3);
  await client.request();
  // As a failed assertion in the library does.
  Deno.kill(server.workers()[0], "SIGABRT");
  await server.waitForLog("is serving", 2);
  await assert.rejects(client.request(), /reset|lost/i);
  assert.equal((await get(server, "/", H3)).status, 200);
});

Deno.test("a port is not shared by mistake, and is taken once a server on Deno's QUIC lets go", async () => {
  const flags = ["--dummy", "--bind-quic", `127.0.0.1:${freePort()}`, ...TLS_FLAGS];
  await using first = await startServer([...flags, "--native-disable"]);
  assert.match(first.log, /HTTP\/3, Deno's QUIC: --native-disable/);
  await using second = await startServer([...flags, "--reuse-port"]);
  await first.stop();
  assert.equal((await get(second, "/", H3)).status, 200);
  assert.match((await kawipiko(["server", ...flags])).stderr, /address already in use/i);
});

Deno.test("an idle connection takes under 40 KiB", async () => {
  // V8's young generation would grow by up to 32 MiB meanwhile, whatever the count of clients.
  const env = { DENO_V8_FLAGS: "--max-semi-space-size=1" };
  await using server = await startServer(["--dummy", ...QUIC, ...TLS_FLAGS], { env });
  using clients = new DisposableStack();
  const endpoint = new Deno.QuicEndpoint({ hostname: "127.0.0.1" });
  const options = {
    port: server.ports["bind-quic"],
    caCert: CERTIFICATE.cert,
    endpoint,
    keepAliveInterval: 10_000,
  };
  const open = async (count) => {
    for (let i = 0; i < count; i += 10) {
      await Promise.all(Array.from({ length: 10 }, async () => {
        const client = await connectHttp3(options);
        clients.defer(() => client.quic.close());
        await client.request();
      }));
    }
    return usageOf(server).memory;
  };
  const before = await open(1000);
  const kib = (await open(3000) - before) * 1024 / 3000;
  assert(kib < 40, `${kib} KiB each`);
});
