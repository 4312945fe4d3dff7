// Three replicas behind a real HAProxy, under load.

import assert from "node:assert/strict";
import { release } from "../remote/support.ts";
import { eventually, fixture, scratch, sleep, testWith } from "../support/programs.ts";
import { startServer } from "../support/server.ts";
import { sha256 } from "../support/sites.ts";
import { startHaproxy, underLoad } from "./haproxy.ts";
import { startNginx } from "./nginx.ts";

const PASSWORD = "open-sesame";

/** An nginx that takes uploads by PUT, and wants a password. */
function startOrigin(folder) {
  Deno.writeTextFileSync(`${folder}/users`, `fleet:{PLAIN}${PASSWORD}\n`);
  const nginx = startNginx(
    folder,
    "root .; dav_methods PUT; auth_basic site; auth_basic_user_file users;",
  );
  const { address } = nginx;
  nginx.url = `http://fleet:${PASSWORD}@${address}/site.cdb`;
  const headers = { authorization: `Basic ${btoa(`fleet:${PASSWORD}`)}` };
  nginx.upload = (body) =>
    eventually(
      "nginx takes the upload",
      () =>
        fetch(`http://${address}/site.cdb`, { method: "PUT", body, headers })
          .then(({ ok }) => ok, () => false),
    );
  return nginx;
}

const textAt = async (url) => await (await fetch(url)).text();

testWith(["haproxy", "nginx", "wrk"], "three replicas follow ten uploads", async () => {
  await using cleanUp = new AsyncDisposableStack();
  const folder = cleanUp.use(scratch()).path;
  const nginx = cleanUp.use(startOrigin(folder));
  await nginx.upload(await release("release 0"));
  const modes = [
    ["--archive", nginx.url],
    ["--archive", nginx.url, "--archive-mmap", "--processes", "2", "--seccomp-enable"],
    ["--archive-for", `127.0.0.1=${nginx.url}`, "--archive-inmem", "--limit-memory", "256"],
  ];
  const start = async (flags, i) =>
    cleanUp.use(
      await startServer([
        ...flags,
        ...["--watch", "--watch-interval", "200ms", "--state-dir", `${folder}/state-${i}`],
        ...["--metrics-bind", "127.0.0.1:0"],
      ]),
    );
  const replicas = await Promise.all(modes.map(start));
  const haproxy = cleanUp.use(await startHaproxy(replicas));

  await underLoad(haproxy.url, async () => {
    for (let number = 1; number <= 10; number++) {
      const archive = await release(`release ${number}`);
      if (number === 5) {
        await nginx.upload(archive.subarray(0, 50_000));
        for (const replica of replicas) await replica.waitForLog("it is cut short");
      }
      await nginx.upload(archive);
      for (const replica of replicas) {
        const metrics = /Metrics are at (\S+)/.exec(replica.log)[1];
        const isNamed = async () => (await textAt(metrics)).includes(`sha256="${sha256(archive)}"`);
        await eventually(`the metrics name release ${number}`, isNamed, 60_000);
        assert.equal(await textAt(replica.url), `release ${number}`);
      }
    }
    const isConditional = () => / 304 /.test(Deno.readTextFileSync(`${folder}/access.log`));
    await eventually("a poll is answered with 304", isConditional);
    await nginx.stop();
    for (const replica of replicas) await replica.waitForLog("connection refused");
  });

  assert.equal(await replicas[1].stop(), 0);
  replicas.push(await start(modes[1], 1));
  assert.equal(await textAt(replicas[3].url), "release 10");
  for (const { log } of replicas) {
    assert.doesNotMatch(log, new RegExp(`${PASSWORD}|Worker process`));
  }
});

testWith(["haproxy", "wrk"], "replicas restart in turn with no failed request", async () => {
  await using cleanUp = new AsyncDisposableStack();
  const flags = ["--archive", fixture("original/plain.cdb"), "--archive-mmap", "--bind"];
  const start = async (port) => cleanUp.use(await startServer([...flags, `127.0.0.1:${port}`]));
  const replicas = await Promise.all([0, 0, 0].map(start));
  const haproxy = cleanUp.use(await startHaproxy(replicas));
  await underLoad(`${haproxy.url}about`, async () => {
    for (const replica of replicas) {
      await sleep(1500);
      assert.equal(await replica.stop(), 0);
      await start(replica.port);
    }
  });
});
