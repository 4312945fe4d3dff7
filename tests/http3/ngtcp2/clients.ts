// Clients on four QUIC stacks fetch a whole site, also over a link that loses and delays packets.

import assert from "node:assert/strict";
import { utf8 } from "../../../lib/bytes.ts";
import { launchChromium } from "../../support/browser.ts";
import { BUNDLE, TLS_FLAGS } from "../../support/clients.ts";
import { ROOT, run, scratch, sleep } from "../../support/programs.ts";
import { startServer } from "../../support/server.ts";
import { archiveOf, noise, prose, sha256 } from "../../support/sites.ts";
import { diceOf } from "../../transport/simulation/dice.ts";
import { startRelay } from "../relay.ts";
import { startServer as startStandIn } from "../stand_in.ts";

const FILES = {
  "page.html": utf8("<title>A page</title>"),
  "long.txt": utf8(prose(400_000)),
  "video.bin": noise(1_500_000),
  ...Object.fromEntries(
    Array.from({ length: 120 }, (_, i) => [`tile-${i}.bin`, noise(1 + i * 211, i + 2)]),
  ),
};
const NAMES = Object.keys(FILES);
const site = await archiveOf(FILES, { compress: "gzip" });
addEventListener("unload", () => site[Symbol.dispose]());

/** Runs the command that `commandFor` makes for a folder, and gives the digests of what it saved there. */
async function download(commandFor) {
  using folder = scratch();
  const { code, stderr } = await run(commandFor(folder.path));
  assert.equal(code, 0, stderr);
  return NAMES.map((name) => sha256(Deno.readFileSync(`${folder.path}/${name}`)));
}

const urlsAt = (port) => NAMES.map((name) => `https://127.0.0.1:${port}/${name}`);

const CLIENTS = {
  curl: (port) =>
    download((folder) => [
      ...["curl", "-fsS", "--http3-only", "--cacert", BUNDLE, "--parallel", "--remote-name-all"],
      ...["--output-dir", folder, ...urlsAt(port)],
    ]),
  gtlsclient: (port) =>
    download((folder) => [
      ...["gtlsclient", "-q", "--exit-on-all-streams-close", `--download=${folder}`],
      ...["127.0.0.1", `${port}`, ...urlsAt(port)],
    ]),
  aioquic: (port) =>
    download((folder) => [
      ...[
        "python3",
        `${import.meta.dirname}/aioquic_client.py`,
        "fetch",
        `${port}`,
        BUNDLE,
        folder,
      ],
      ...NAMES.map((name) => `/${name}`),
    ]),
  async Chromium(port) {
    await using browser = await launchChromium(
      "--enable-quic",
      `--origin-to-force-quic-on=localhost:${port}`,
    );
    const page = await browser.newPage();
    await page.goto(`https://localhost:${port}/page.html`);
    return await page.evaluate((names) =>
      Promise.all(names.map(async (name) => {
        const digest = await crypto.subtle.digest(
          "SHA-256",
          await (await fetch(name)).arrayBuffer(),
        );
        return [...new Uint8Array(digest)].map((byte) => byte.toString(16).padStart(2, "0")).join(
          "",
        );
      })), NAMES);
  },
};

for (const [name, fetchAll] of Object.entries(CLIENTS)) {
  Deno.test(`${name} fetches a whole site, on a good link and on a bad one`, async () => {
    await using server = await startServer([
      "--archive",
      site.archive,
      "--bind-quic",
      "127.0.0.1:0",
      ...TLS_FLAGS,
    ]);
    const dice = diceOf(5);
    using relay = startRelay(server.port, (_packet, _isFromServer, send) => {
      if (!dice.oneIn(50)) sleep(5 + dice.below(3)).then(send);
      return false;
    });
    for (const port of [server.port, relay.port]) {
      assert.deepEqual(await fetchAll(port), Object.values(FILES).map(sha256));
    }
    assert.doesNotMatch(server.log, /^error/m);
  });
}

Deno.test("gtlsclient goes on after it has updated its keys, and moved to another port", async () => {
  await using server = await startServer([
    "--archive",
    site.archive,
    "--bind-quic",
    "127.0.0.1:0",
    ...TLS_FLAGS,
  ]);
  const changes = ["--key-update=10ms", "--change-local-addr=150ms", "--delay-stream=400ms"];
  const { stderr } = await run([
    ...[
      "gtlsclient",
      "--no-quic-dump",
      "--no-http-dump",
      "--exit-on-all-streams-close",
      ...changes,
    ],
    ...["127.0.0.1", `${server.port}`, `https://localhost/page.html`],
  ]);
  for (const sign of [/key update confirmed/, /path has been validated/, /\[:status: 200\]/]) {
    assert.match(stderr, sign);
  }
});

Deno.test("the load on ngtcp2 counts whole answers with status 200, and others as errors", async () => {
  await using server = startStandIn();
  const load = async (path, bodySize, more) => {
    const options = { port: server.target.port, seconds: 0.3, connections: 2, streams: 4, ...more };
    const before = server.counts.requests;
    const { stdout, stderr } = await run([
      ...[Deno.execPath(), "run", "-A", `${ROOT}bench/ngtcp2_load.ts`],
      JSON.stringify({ ...options, path, bodySize }),
    ]);
    assert(server.counts.requests > before, stderr);
    return [JSON.parse(stdout), server.counts.requests - before];
  };
  for (const more of [{}, { requestsPerVisit: 2 }, { lossShare: 0.01 }]) {
    const [result, requests] = await load("/bytes/20000", 20_000, more);
    assert.deepEqual(result, { requests, errors: 0 });
  }
  for (const [path, bodySize] of [["/missing", 0], ["/bytes/20000", 21_000]]) {
    const [result, errors] = await load(path, bodySize);
    assert.deepEqual(result, { requests: 0, errors });
  }
});
