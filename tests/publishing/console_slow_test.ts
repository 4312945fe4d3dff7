// Each job of the console, in Chromium, on both stores.

import assert from "node:assert/strict";
import { testOnEachStore } from "../fleet/support.ts";
import { succeed } from "../program/support.ts";
import { launchChromium } from "../support/browser.ts";
import { get } from "../support/clients.ts";
import { noise } from "../support/sites.ts";

const HOSTILE = `<img/src=x/onerror=alert(1)>`;

/** The console's page, signed in. Whatever the browser complains of is in its `problems`. */
async function openConsole(browser, rig, token, options) {
  const page = await browser.newPage(options);
  page.setDefaultTimeout(20_000);
  page.problems = [];
  page.on("pageerror", (error) => page.problems.push(error.message));
  page.on("dialog", (dialog) => page.problems.push(dialog.message()));
  page.on(
    "console",
    (line) => /status of (4\d\d|503)|ERR_/.test(line.text()) || page.problems.push(line.text()),
  );
  const response = await page.goto(`http://localhost:${rig.port}/`);
  assert.match(
    response.headers()["content-security-policy"],
    /^default-src 'none'; script-src 'self' 'sha256-/,
  );
  await page.getByLabel("Token").fill(` ${token} `);
  await page.keyboard.press("Enter");
  return page;
}

const cardOf = (page, name) => page.getByRole("region", { name });
const shows = (within, text) => within.getByText(text).first().waitFor();

testOnEachStore(
  ["chromium"],
  "by keyboard, on a dark phone, the console shows a site and rolls it back",
  async (makeRig) => {
    await using rig = await makeRig().start();
    await rig.put("blog.test", "blog");
    await rig.put("shop.test", "one", { "deploy-message": HOSTILE });
    await rig.put("shop.test?alias=www.test", "two", { "deploy-message": "x".repeat(300) });
    const visit = (target, referer) =>
      get(rig.server, { host: "shop.test", target, headers: { referer } });
    for (let i = 0; i < 3; i++) await visit("/", "https://news.example/");
    await visit(`/${HOSTILE}`, `https://evil.example/${HOSTILE}`);
    await using browser = await launchChromium();
    const page = await openConsole(browser, rig, rig.token, {
      viewport: { width: 340, height: 640 },
      colorScheme: "dark",
    });
    const tabTo = async (locator) => {
      await locator.waitFor();
      for (let i = 0; i < 40; i++) {
        if (await locator.evaluate((element) => element === document.activeElement)) return;
        await page.keyboard.press("Tab");
      }
      assert.fail("Tab does not lead there");
    };
    const press = async (role, name) => {
      await tabTo(page.getByRole(role, { name }));
      await page.keyboard.press("Enter");
    };
    const fits = async () =>
      assert(await page.evaluate(() => document.documentElement.scrollWidth <= innerWidth));
    await shows(page, "also www.test");
    await fits();
    await tabTo(page.getByLabel("Find a site"));
    await page.keyboard.type("www");
    await page.getByText("blog.test").waitFor({ state: "detached" });
    await press("link", "shop.test");

    const chart = page.getByRole("slider", { name: "Pages by day" });
    await tabTo(chart);
    assert.match(await chart.getAttribute("aria-valuetext"), /: 3$/);
    await page.keyboard.press("ArrowLeft");
    await page.locator('[aria-valuetext$=": 0"]').waitFor();
    await shows(cardOf(page, "Broken links"), `/${HOSTILE}`);
    await shows(cardOf(page, "Broken links"), "https://evil.example/");
    await shows(cardOf(page, "Referring sites"), "news.example");
    await shows(cardOf(page, "Releases"), HOSTILE);
    assert.equal(await page.locator("main img").count(), 0);
    await fits();
    const background = await page.evaluate(() =>
      getComputedStyle(document.documentElement).backgroundColor
    );
    assert(Math.max(...background.match(/\d+/g)) < 50, background);

    await press("button", "Roll back to release 1");
    assert.equal(await rig.page("shop.test"), "two");
    await press("button", "Put it live");
    await shows(cardOf(page, "History"), "Rolled back to release 1");
    assert.equal(await rig.page("shop.test"), "one");
    await page.reload();
    await press("button", "Sign out");
    await page.getByLabel("Token").waitFor();
    assert.deepEqual([
      await page.context().cookies(),
      await page.evaluate(() => Object.values(sessionStorage).join()),
    ], [[], ""]);
    assert.deepEqual(page.problems, []);
  },
);

testOnEachStore(
  ["chromium", "zip"],
  "the console publishes what is dropped or chosen, and shows warnings first",
  async (makeRig) => {
    await using rig = await makeRig({
      "dist/index.html": "dropped",
      "dist/sub/café.html": "café",
      "dist/film.mp4": noise(3_000_000),
      "dist/.env": "SECRET",
      "wrong/browser/index.html": "app",
      "wrong/licences.txt": "",
      "zipped/index.html": "zipped",
    }).start();
    await succeed(["zip", "-qr", "site.zip", "zipped"], { cwd: rig.path });
    await using browser = await launchChromium();
    const page = await openConsole(browser, rig, rig.token);
    await shows(page, "No site yet");
    const session = await page.context().newCDPSession(page);
    const drop = async (name) => {
      const zone = page.getByText("Drop a folder or a zip here");
      await zone.scrollIntoViewIfNeeded();
      const { x, y } = await zone.boundingBox();
      const data = { items: [], files: [`${rig.path}/${name}`], dragOperationsMask: 1 };
      for (const type of ["dragEnter", "dragOver", "drop"]) {
        await session.send("Input.dispatchDragEvent", { type, x: x + 5, y: y + 5, data });
      }
    };
    await page.getByLabel("Host").fill("a.example");
    await drop("site.zip");
    await shows(page, "and not for a.example");
    await page.getByLabel("Host").fill("a.test");
    await page.getByLabel("Message").fill("Größer");
    await drop("dist");
    await page.getByRole("progressbar").waitFor();
    await shows(page, "Release 1 is live");
    assert.deepEqual([await rig.page("a.test"), await rig.page("a.test", "/sub/caf%C3%A9")], [
      "dropped",
      "café",
    ]);

    await page.getByRole("link", { name: "a.test", exact: true }).click();
    await shows(cardOf(page, "Releases"), "Größer");
    await shows(page, "Nobody has asked for a missing path");
    await drop("site.zip");
    await shows(cardOf(page, "Releases"), "Release 2");
    assert.equal(await rig.page("a.test"), "zipped");

    await page.getByLabel("Choose a folder").setInputFiles(`${rig.path}/wrong`);
    await shows(page, 'if the site is the folder "browser/"');
    assert.equal(await rig.page("a.test"), "zipped");
    await page.getByRole("button", { name: "Publish anyway" }).click();
    await shows(page, "Release 3 is live");
    await page.getByLabel("single-page app").check();
    await page.getByLabel("Choose a zip").setInputFiles(`${rig.path}/site.zip`);
    await shows(page, "Release 4 is live");
    assert.equal(await rig.page("a.test", "/route"), "zipped");
    assert.deepEqual(page.problems, []);
  },
);

testOnEachStore(
  ["chromium"],
  "the console says what is wrong with a token or the server, and offers a reader no change",
  async (makeRig) => {
    await using rig = await makeRig().start();
    for (const text of ["one", "two"]) await rig.put("a.test", text);
    await using browser = await launchChromium();
    await shows((await openConsole(browser, rig, "wrong")).getByRole("alert"), "not known here");
    const { token } = await rig.makeToken(["--read-only", "--name", "Reader", "a.test"]);
    const page = await openConsole(browser, rig, token);
    await shows(page, "Reader, read-only");
    const listed = page.waitForResponse(/sites\?limit/);
    await page.getByRole("link", { name: "a.test" }).click();
    await listed;
    await shows(cardOf(page, "Releases"), "Release 1");
    await shows(page, "Nobody has visited");
    assert.equal(await page.getByText(/Roll back|Drop a folder/).count(), 0);
    const { port } = rig;
    await rig.server.stop();
    await page.getByRole("link", { name: "All sites" }).click();
    await shows(page.getByRole("alert"), "The server does not answer");
    await rig.start(["--publish-bind", `127.0.0.1:${port}`]);
    await page.getByRole("button", { name: "Try again" }).click();
    await shows(page, "Release 2");
    assert.deepEqual(page.problems, []);
  },
);
