// The files of `deploy/`.

import assert from "node:assert/strict";
import { freePort } from "../../bench/processes.ts";
import { CERTIFICATE, get } from "../support/clients.ts";
import {
  eventually,
  fixture,
  ROOT,
  run,
  scratch,
  sleep,
  testWith,
  which,
} from "../support/programs.ts";
import { startServer } from "../support/server.ts";

const SITE = fixture("original/plain.cdb");
const UNIT = Deno.readTextFileSync(`${ROOT}deploy/kawipiko.service`);

testWith(["systemd-analyze"], "the systemd unit passes verification", async () => {
  using folder = scratch({
    "kawipiko.service": UNIT.replace("/usr/local/bin/kawipiko", Deno.execPath()),
  });
  const { code, stderr } = await run([
    "systemd-analyze",
    "verify",
    `${folder.path}/kawipiko.service`,
  ]);
  assert.deepEqual([code, stderr], [0, ""]);
});

Deno.test("the unit's command line serves, with the bundle that the certbot hook writes", async () => {
  using folder = scratch({ "fullchain.pem": CERTIFICATE.cert, "privkey.pem": CERTIFICATE.key });
  const bundle = `${folder.path}/tls.pem`;
  const env = {
    RENEWED_LINEAGE: folder.path,
    KAWIPIKO_BUNDLE: bundle,
    KAWIPIKO_USER: `${Deno.uid()}`,
  };
  assert.equal((await run([`${ROOT}deploy/certbot-hook.sh`], { env })).code, 0);
  const flags = /ExecStart=\S+ server(.*)/.exec(UNIT.replaceAll("\\\n", ""))[1]
    .replace("/srv/kawipiko/site.cdb", SITE).replace("/etc/kawipiko/tls.pem", bundle)
    .replace(/ :\d+/g, " 127.0.0.1:0").trim().split(/ +/);
  await using server = await startServer(flags);
  assert.equal((await get(server, "/", ["bind-tls", "h2"])).status, 200);
});

testWith(
  ["haproxy", "wrk"],
  "two replicas behind haproxy restart in turn with no failed request",
  async () => {
    const [front, ...addresses] = [0, 1, 2].map(() => `127.0.0.1:${freePort()}`);
    const start = (address) =>
      startServer(["--archive", SITE, "--archive-mmap", "--bind", address]);
    await using cleanUp = new AsyncDisposableStack();
    const replicas = (await Promise.all(addresses.map(start))).map((replica) =>
      cleanUp.use(replica)
    );
    const spawn = (name, args, env) =>
      cleanUp.use(
        new Deno.Command(which(name), { args, env, stdout: "piped", stderr: "null" }).spawn(),
      );
    const env = { FRONT: front, REPLICA_1: addresses[0], REPLICA_2: addresses[1] };
    const haproxy = spawn("haproxy", ["-db", "-f", `${ROOT}deploy/haproxy.cfg`], env);
    haproxy.stdout.cancel();
    const url = `http://${front}/about`;
    await eventually("haproxy answers", () => fetch(url).then((got) => got.text(), () => false));

    const load = spawn("wrk", ["-t1", "-c32", "-d100s", "--timeout", "20s", url]);
    for (const i of [0, 1, 0, 1]) {
      await sleep(1500);
      assert.equal(await replicas[i].stop(), 0);
      replicas[i] = cleanUp.use(await start(addresses[i]));
    }
    load.kill("SIGINT");
    const report = await load.stdout.text();
    assert(Number(/(\d+) requests in/.exec(report)[1]) > 1000, report);
    assert.doesNotMatch(report, /Socket errors|Non-2xx/);
  },
);
