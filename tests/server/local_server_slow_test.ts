// What people expect of a local server: single-page apps, listings, and an address for a phone.

import assert from "node:assert/strict";
import { publishingRig } from "../publishing/support.ts";
import { launchChromium } from "../support/browser.ts";
import { get, routesOf, textOf, TLS_FLAGS } from "../support/clients.ts";
import { KAWIPIKO, kawipiko, scratch, testWith } from "../support/programs.ts";
import { ALL_ENDPOINTS, launch, startServer } from "../support/server.ts";
import { archiveOf, prose } from "../support/sites.ts";

const BROWSER = {
  "accept": "text/html,application/xhtml+xml,*/*;q=0.8",
  "accept-encoding": "gzip",
};
const APP = {
  "index.html": "app",
  "404.html": "lost",
  "about.html": "about",
  "main.js": "script",
  "docs/404.html": "no such chapter",
  "_redirects": "/old.js /main.js 301\n",
};
const APP_ANSWERS = {
  "/": "200 app",
  "/users/j.doe": "200 app",
  "/v1.2/": "200 app",
  "/old/page.html": "200 app",
  "/about": "200 about",
  "/main.js": "200 script",
  "/old.js": "301 ",
  "/chunk-1a2b.js?v=1": "404 404",
  "/img/Logo.PNG": "404 404",
  "/docs/nope": "404 no such chapter",
  "/docs/nope.png": "404 no such chapter",
};

Deno.test("--spa gives unknown pages the app, from a folder, an archive and a deploy", async () => {
  await using rig = await publishingRig(
    Object.fromEntries(Object.entries(APP).map(([name, text]) => [`app/${name}`, text])),
  ).start();
  const [folder, archive] = [`${rig.path}/app`, `${rig.path}/app.cdb`];
  assert.equal((await rig.deploy("a.test", ["app", "--spa"])).code, 0);
  await kawipiko(["archiver", "--sources", folder, "--archive", archive, "--spa", "--strict"]);
  await using ofFolder = await startServer([folder, "--spa"]);
  await using ofArchive = await startServer([archive]);
  for (const server of [rig.server, ofFolder, ofArchive]) {
    for (const [target, wanted] of Object.entries(APP_ANSWERS)) {
      const answer = await get(server, { host: "a.test", target });
      assert(
        `${answer.status} ${textOf(answer)}`.startsWith(wanted),
        `${target}: ${textOf(answer)}`,
      );
    }
  }
  const { stderr } = await rig.deploy("a.test", ["app/docs", "--spa"]);
  assert.match(stderr, /warning: --spa needs an index.html at the top/);
});

const ODD_NAME = `<img src=x onerror="alert(1)"> & 50% ?'.txt`;
const FOLDER = {
  "files/notes.txt": prose(2048).slice(0, 2048),
  [`files/${ODD_NAME}`]: "odd",
  [`files/${"long".repeat(40)}.txt`]: "",
  "files/javascript:alert(1)": "no script",
  "files/sub/a.txt": "a",
  "files/secret.txt": "secret",
  "files/vault/a.txt": "secret",
  "_headers":
    "/files/secret.txt\n  Basic-Auth: a:unguessed\n/files/vault/*\n  Basic-Auth: a:unguessed\n",
};

for (const options of [{ preset: "web" }, { compress: "gzip" }]) {
  Deno.test(`a listing is a page for browsers and JSON for others: ${Object.values(options)}`, async () => {
    using site = await archiveOf(FOLDER, { ...options, includeFolderListing: true });
    await using server = await startServer([
      "--archive",
      site.archive,
      ...ALL_ENDPOINTS,
      ...TLS_FLAGS,
    ]);
    for (const route of routesOf(server)) {
      const ask = (headers, more) => get(server, { target: "/files/", headers, ...more }, route);
      const json = await ask({ accept: "*/*" });
      assert.equal(JSON.parse(textOf(json)).entries.length, 5);
      const page = await ask({ ...BROWSER, "if-none-match": "*", "range": "bytes=0-9" });
      assert.equal(page.headers.get("content-type"), "text/html; charset=utf-8");
      assert.match(textOf(page), /notes\.txt<\/bdi><span>2\.0 KiB/);
      assert.doesNotMatch(textOf(page), /secret|vault|<img/);
      for (const { headers } of [json, page]) assert.match(headers.get("vary"), /\bAccept(,|$)/);
      const head = await ask(BROWSER, { method: "HEAD" });
      assert.deepEqual([head.body.length, head.headers.get("content-length")], [
        0,
        `${page.body.length}`,
      ]);
      assert.equal(textOf(await ask({ accept: "text/html;q=0, application/json" })), textOf(json));
      assert.equal((await ask(BROWSER, { target: "/files/vault/" })).status, 401);
    }
  });
}

Deno.test("the page of a huge folder shows its beginning, and says so", async () => {
  const names = Array.from({ length: 2000 }, (_, i) => [`${i}-${"x".repeat(150)}`, ""]);
  using site = await archiveOf(Object.fromEntries(names), { includeFolderListing: true });
  await using server = await startServer(["--archive", site.archive]);
  const page = textOf(await get(server, { target: "/", headers: BROWSER }));
  assert(page.match(/<li>/g).length > 1000 && page.match(/<li>/g).length < 2000);
  assert.match(page, /more than is shown/);
  assert.doesNotMatch(page, /Parent folder/);
});

testWith(["chromium"], "a phone browses the listing of a folder, and of a deploy", async () => {
  await using rig = await publishingRig(
    Object.fromEntries(Object.entries(FOLDER).map(([name, text]) => [`site/${name}`, text])),
  ).start();
  assert.equal((await rig.deploy("localhost", ["site", "--include-folder-listing"])).code, 0);
  await using local = await startServer([`${rig.path}/site`, "--include-folder-listing"]);
  assert.doesNotMatch(local.log, /answers 404/);
  await using browser = await launchChromium();
  const page = await browser.newPage({ viewport: { width: 360, height: 640 }, isMobile: true });
  for (const { port } of [local, rig.server]) {
    await page.goto(`http://localhost:${port}/`);
    const follow = (name) =>
      Promise.all([page.waitForNavigation(), page.getByText(name, { exact: true }).click()]);
    await follow("files/");
    await follow("sub/");
    await follow("Parent folder");
    assert.equal(await page.evaluate(() => document.documentElement.scrollWidth), 360);
    await follow(ODD_NAME);
    assert.equal((await page.textContent("body")).trim(), "odd");
    await page.goBack();
    await follow("javascript:alert(1)");
    assert.equal((await page.textContent("body")).trim(), "no script");
  }
});

testWith(
  ["unshare", "ip", "/root/."],
  "with --host 0.0.0.0 it prints the address for a phone",
  async () => {
    using folder = scratch({ "a.txt": "a" });
    const network = `ip link set lo up; ip link add wlan0 type veth peer name docker0
    ip address add 192.168.7.2/24 dev wlan0; ip address add 172.17.0.1/16 dev docker0
    ip link set wlan0 up; ip link set docker0 up; exec "$@"`;
    const program = ["unshare", "--net", "sh", "-ec", network, "sh", ...KAWIPIKO];
    for (const [host, wanted] of [["0.0.0.0", ["http://192.168.7.2:8080/"]], ["127.0.0.1", null]]) {
      await using server = await launch([folder.path, "--host", host], 1, { program });
      await server.stop();
      assert.deepEqual(server.log.match(/(?<=Other devices on your network can open ).*/g), wanted);
      assert.match(server.log, /answers 404;.*--include-folder-listing.*--spa/);
    }
  },
);
