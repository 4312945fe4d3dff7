// Chromium on a slow line: what a visitor has left behind, or has running, does not hold up the next
// page. A wait is counted in the bytes that cross the line meanwhile, which a busy machine leaves
// the same.

import assert from "node:assert/strict";
import { startRelay, throttle } from "../http3/relay.ts";
import { launchChromium } from "../support/browser.ts";
import { TLS_FLAGS } from "../support/clients.ts";
import { eventually, sleep, testWith } from "../support/programs.ts";
import { startServer } from "../support/server.ts";
import { archiveOf, noise } from "../support/sites.ts";
import { slowTcpLink } from "../support/slow_link.ts";
import { DRIVERS, startOn } from "../support/stacks.ts";

const MEGABIT = 125_000;
const PICTURE = `<svg xmlns="http://www.w3.org/2000/svg" width="9" height="9"><!-- ${
  noise(50_000).toHex()
} --></svg>`;

const loadPicture = (page, name) =>
  page.evaluate((src) => Object.assign(new Image(), { src }).decode(), `/picture.svg?${name}`);

/** Chromium, on a line of `bytesPerSecond` to a server of `archive`. `line.bytes` have crossed it. */
async function visitOver(stack, archive, bytesPerSecond) {
  await using all = new AsyncDisposableStack();
  let line;
  const flags = [];
  if (stack === "HTTP/3") {
    const quic = ["--bind-quic", "127.0.0.1:0", ...TLS_FLAGS];
    const server = all.use(await startServer(["--archive", archive, ...quic]));
    const allows = throttle(bytesPerSecond);
    line = all.use(startRelay(server.port, (packet, isFromServer) => {
      const passes = allows(packet, isFromServer);
      if (passes && isFromServer) line.bytes += packet.length;
      return passes;
    }));
    line.bytes = 0;
    flags.push(`--origin-to-force-quic-on=localhost:${line.port}`);
  } else {
    const server = all.use(await startOn(stack, ["--archive", archive]));
    line = all.use(slowTcpLink(server.ports["bind-tls"], bytesPerSecond));
  }
  const page = await all.use(await launchChromium(...flags)).newPage();
  return Object.assign(all.move(), {
    page,
    line,
    origin: `https://localhost:${line.port}`,
    /** Requires `act` to end within so many seconds of the line. */
    async within(seconds, act) {
      const before = line.bytes;
      await act();
      const taken = (line.bytes - before) / bytesPerSecond;
      assert(taken < seconds, `it has waited for ${taken} s of the line`);
    },
  });
}

for (const stack of [...DRIVERS, "HTTP/3"]) {
  testWith(["chromium"], `on ${stack}, a download leaves room for an image`, async () => {
    using site = await archiveOf({
      "index.html": '<a href="/large.zip">Download</a>',
      "large.zip": noise(20_000_000),
      "picture.svg": PICTURE,
    });
    await using visit = await visitOver(stack, site.archive, 10 * MEGABIT);
    const { page, line, origin, within } = visit;
    await page.goto(origin);
    await Promise.all([page.waitForEvent("download"), page.click("a")]);
    for (const downloaded of [0, 2_500_000]) {
      await eventually("the download goes on", () => line.bytes > downloaded);
      await within(1, () => loadPicture(page, downloaded));
    }
  });
}

/** Noise, as a WAV file. */
function sound(length) {
  const bytes = Buffer.from(noise(length));
  bytes.write("RIFF....WAVEfmt ....................data");
  // The sizes, then PCM in stereo, 44,100 samples a second of 16 bits.
  const fields = { 4: length - 8, 16: 16, 20: 0x2_0001, 24: 44_100, 28: 176_400, 32: 0x10_0004 };
  for (const [at, value] of Object.entries({ ...fields, 40: length - 44 })) {
    bytes.writeUInt32LE(value, Number(at));
  }
  return bytes;
}

testWith(["chromium"], "on HTTP/3, the audio of earlier pages holds up no page", async () => {
  const pages = [1, 2, 3, 4, 5, 6, 7, 8];
  const audio = (name) => `<audio controls src="/sound.wav?${name}"></audio>`;
  using site = await archiveOf({
    ...Object.fromEntries(pages.map((n) => [`${n}.html`, audio(`${n}a`) + audio(`${n}b`)])),
    "sound.wav": sound(40_000_000),
    "picture.svg": PICTURE,
  });
  await using visit = await visitOver("HTTP/3", site.archive, 20 * MEGABIT);
  const { page, origin, within } = visit;
  for (const n of pages) {
    await within(2, async () => {
      await page.goto(`${origin}/${n}.html`, { waitUntil: "domcontentloaded", timeout: 15_000 });
      await loadPicture(page, n);
    });
    await page.waitForFunction(
      () => [...document.querySelectorAll("audio")].every(({ readyState }) => readyState > 0),
      null,
      { timeout: 15_000 },
    );
    // The fault needs a visitor who leaves while much is still on its way.
    await sleep(n <= 4 ? 0 : 1500);
  }
  const protocol = () => performance.getEntriesByType("navigation")[0].nextHopProtocol;
  assert.equal(await page.evaluate(protocol), "h3");
});
