// One address takes all the descriptors. Others, from elsewhere on loopback, are still served.

import assert from "node:assert/strict";
import { connect } from "node:net";
import { BUNDLE, connectRaw, headOf } from "../support/clients.ts";
import { run, sleep, testWith } from "../support/programs.ts";
import { archiveOf, noise } from "../support/sites.ts";
import { startOn } from "../support/stacks.ts";

const ELSEWHERE = "127.0.0.2";
const site = await archiveOf({ "index.html": "home", "big.bin": noise(30_000_000) });
addEventListener("unload", () => site[Symbol.dispose]());
const FLAGS = ["--archive", site.archive, "--limit-descriptors", "256"];

/** Opens more connections than fit, and sends `text` on each. */
async function hoard(port, text) {
  const clients = new DisposableStack();
  for (let i = 0; i < 700; i++) {
    await clients.use(await connectRaw(port)).send(text).catch(() => {});
  }
  return clients;
}

/** Unserved, it would wait for the hoarder's timeouts, which are 30 s and more. */
async function visit(url, ...flags) {
  const options = ["-sS", "--max-time", "15", "--interface", ELSEWHERE, "--cacert", BUNDLE];
  const { stdout, stderr } = await run(["curl", ...options, ...flags, url]);
  return stdout + stderr;
}

const HABITS = {
  "say nothing": "",
  "stay after an answer": headOf(),
  "never read a download": headOf({ target: "/big.bin" }),
};

for (const stack of ["io_uring", "epoll", "seccomp", "portable"]) {
  testWith(["curl"], `on ${stack}, a hoarder makes room for others`, async (t) => {
    const more = ["--bind-2", "127.0.0.1:0", "--threads", "2"];
    await using server = await startOn(stack, [...FLAGS, ...more]);
    for (const [habit, text] of Object.entries(HABITS)) {
      for (const name of ["bind", "bind-2"]) {
        await t.step(`its connections to --${name} ${habit}`, async () => {
          const neighbour = connect({
            host: "127.0.0.1",
            port: server.port,
            localAddress: ELSEWHERE,
          });
          const answers = neighbour[Symbol.asyncIterator]();
          const ask = async () => (neighbour.write(headOf()), `${(await answers.next()).value}`);
          assert.match(await ask(), /home$/);
          // Past the moment that a new connection is given, so that only its holder's modesty saves it.
          await sleep(habit === "say nothing" ? 1100 : 0);
          using _hoarded = await hoard(server.ports[name], text);
          for (const url of server.urls) assert.equal(await visit(url), "home", url);
          assert.match(await ask(), /home$/);
          neighbour.destroy();
        });
      }
    }
    assert.match(server.log, /Out of descriptors: closed \d+ of \d+ .* 127\.0\.0\.1 first/);
    assert.doesNotMatch(server.log, /fault|failed/);
  });
}

testWith(
  ["curl"],
  "behind PROXY headers, the hoarder is told from the proxy's other clients",
  async () => {
    const proxied = ["--proxy-protocol", "--trusted-proxy", "127.0.0.1"];
    await using server = await startOn("io_uring", [...FLAGS, ...proxied]);
    const from = (address) => `PROXY TCP4 ${address} 192.0.2.1 1000 80\r\n`;
    using neighbour = await connectRaw(server.port);
    await neighbour.send(from("192.0.2.7"));
    await neighbour.request();
    using _hoarded = await hoard(server.port, from("192.0.2.66"));
    assert.equal(await visit(server.url), "home");
    assert.equal((await neighbour.request()).status, 200);
  },
);
