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
  noise(15_000).toHex()
} --></svg>`;

const loadPicture = (page, name) =>
  page.evaluate((src) => Object.assign(new Image(), { src }).decode(), `/picture.svg?${name}`);

for (const stack of DRIVERS) {
  testWith(["chromium"], `on ${stack}, a download leaves room for an image`, async () => {
    using site = await archiveOf({
      "index.html": '<a href="/large.zip">Download</a>',
      "large.zip": noise(20_000_000),
      "picture.svg": PICTURE,
    });
    await using server = await startOn(stack, ["--archive", site.archive]);
    using link = slowTcpLink(server.ports["bind-tls"], 10 * MEGABIT);
    await using browser = await launchChromium();
    const page = await browser.newPage();
    await page.goto(`https://localhost:${link.port}/`);
    await Promise.all([page.waitForEvent("download"), page.click("a")]);
    for (const downloaded of [0, 2_500_000]) {
      await eventually("the download goes on", () => link.bytes > downloaded);
      const before = link.bytes;
      await loadPicture(page, downloaded);
      const seconds = (link.bytes - before) / (10 * MEGABIT);
      assert(seconds < 1, `it waited for ${seconds} s of the line`);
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
  const flags = ["--archive", site.archive, "--bind-quic", "127.0.0.1:0", ...TLS_FLAGS];
  await using server = await startServer(flags);
  const allows = throttle(20 * MEGABIT);
  let bytes = 0;
  using relay = startRelay(server.port, (packet, isFromServer) => {
    const passes = allows(packet, isFromServer);
    if (passes && isFromServer) bytes += packet.length;
    return passes;
  });
  await using browser = await launchChromium(`--origin-to-force-quic-on=localhost:${relay.port}`);
  const page = await browser.newPage();
  for (const n of pages) {
    const before = bytes;
    await page.goto(`https://localhost:${relay.port}/${n}.html`, {
      waitUntil: "domcontentloaded",
      timeout: 15_000,
    });
    await loadPicture(page, n);
    const seconds = (bytes - before) / (20 * MEGABIT);
    assert(seconds < 2, `page ${n} waited for ${seconds} s of the line`);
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
