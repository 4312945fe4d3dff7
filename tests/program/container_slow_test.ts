// The Containerfile's steps and command, and the Kubernetes example's, in `runc`.

import assert from "node:assert/strict";
import { release } from "../remote/support.ts";
import { eventually, ROOT, run, scratch, testWith } from "../support/programs.ts";
import { sha256 } from "../support/sites.ts";
import { Image } from "./container.ts";
import { buildExecutable, NEEDS } from "./debian.ts";
import { background, curlIn, inNetworkOf } from "./support.ts";

const read = (name) => Deno.readTextFileSync(`${ROOT}deploy/${name}`);

/** Waits until the container answers `url` with something that matches. */
const serves = (container, url, pattern, ...options) =>
  eventually(`${url} has ${pattern}`, async () => {
    assert(!container.ended, container.log);
    return pattern.test(await curlIn(container.initPid, ...options, url));
  }, 60_000);

/** A network that outlives its containers, as a pod's does, with an origin that serves `folder`. */
async function startPod(folder, cleanUp) {
  const serve = `Deno.serve({ hostname: "127.0.0.1", port: 7000 },
    () => new Response(Deno.readFileSync("${folder}/site.cdb")))`;
  const pause = cleanUp.use(
    background(["unshare", "--net", "sh", "-c", "ip link set lo up; echo up; exec sleep 600"]),
  );
  await eventually("the pod has a network", () => pause.log === "up\n");
  const origin = cleanUp.use(background(inNetworkOf(pause.pid, [Deno.execPath(), "eval", serve])));
  await eventually("the origin listens", () => /Listening/.test(origin.log));
  return { origin, network: `/proc/${pause.pid}/ns/net` };
}

const PROGRAMS = [...NEEDS, "runc", "ip", "gtlsclient"];
testWith(PROGRAMS, "the Containerfile's images serve in runc", async (t) => {
  await using cleanUp = new AsyncDisposableStack();
  const [first, second] = [await release("first"), await release("second")];
  const folder = cleanUp.use(scratch({ "site.cdb": first })).path;
  await buildExecutable(folder);
  const [, serverStage, siteStage] = read("Containerfile").split(/^(?=FROM )/m);
  const image = new Image(folder);
  await image.build(serverStage);
  const url = `http://127.0.0.1:${image.port}/`;

  await t.step(
    "the Kubernetes example follows a URL, and restarts while that is down",
    async () => {
      const manifest = read("kubernetes.yaml");
      const args = [...manifest.matchAll(/^ +- (--\S+)$/gm)].map(([, flag]) => flag);
      const { origin, network } = await startPod(folder, cleanUp);
      Deno.mkdirSync(`${folder}/empty`);
      Deno.chmodSync(`${folder}/empty`, 0o777);
      const env = {
        [/name: (KAWIPIKO_\w+)/.exec(manifest)[1]]: "http://me:SECRET@127.0.0.1:7000/site.cdb",
        KAWIPIKO_WATCH_INTERVAL: "200ms",
        // Kubernetes sets this for a Service named kawipiko.
        KAWIPIKO_PORT: "tcp://127.0.0.1:80",
      };
      const volumes = { [/mountPath: (\S+)/.exec(manifest)[1]]: `${folder}/empty` };
      await using container = await image.start(args, { env, volumes, network });
      await serves(container, url, /^first$/);
      Deno.writeFileSync(`${folder}/site.cdb`, second);
      await serves(container, "http://127.0.0.1:9090/metrics", new RegExp(sha256(second)));
      await serves(container, `${url}__/heartbeat`, /./);
      await container.exec("sleep", "0");
      await origin.stop();
      assert.equal(await container.stop(), 0);

      await using restarted = await image.start(args, { env, volumes, network });
      await serves(restarted, url, /^second$/);
      assert.doesNotMatch(container.log + restarted.log, /SECRET/);
    },
  );

  Deno.chmodSync(`${folder}/site.cdb`, 0o600);
  Deno.writeFileSync(`${folder}/site.cdb`, first);
  await image.build(siteStage);
  await t.step("the site's image listens where PORT says", async () => {
    await using container = await image.start([], { env: { PORT: "10000" } });
    await serves(container, "http://127.0.0.1:10000/", /^first$/);
    assert.equal(await container.stop(), 0);
  });
  for (const user of [image.user, "1000680000:0"]) {
    await t.step(`the site's image serves as ${user}, by epoll, OpenSSL and ngtcp2`, async () => {
      const flags = ["--bind-tls", ":8443", "--bind-quic", ":8443"];
      await using container = await image.start(flags, { user });
      await serves(container, url, /^first$/);
      await serves(container, "https://127.0.0.1:8443/", /^first$/, "--insecure");
      const overQuic = ["gtlsclient", "--exit-on-all-streams-close", "127.0.0.1", "8443"];
      const { stderr } = await run(
        inNetworkOf(container.initPid, [...overQuic, "https://localhost/"]),
      );
      assert.match(stderr, /:status: 200[^]*\|first\|/);
      assert.equal(await container.stop(), 0);
      assert.match(container.log, /--bind: .*epoll[^]*--bind-tls: .*OpenSSL/);
      assert.match(container.log, /--bind-quic: HTTP\/3, ngtcp2/);
      assert.doesNotMatch(container.log, /^error/im);
    });
  }
});
