// Real Vite builds: deployed, previewed in Chromium behind a password, rolled back under an open tab, and expired.

import assert from "node:assert/strict";
import { launchChromium } from "../support/browser.ts";
import { eventually, ROOT, run, testWith } from "../support/programs.ts";
import { publishingRig } from "./support.ts";

const sourcesOf = (release) => ({
  "index.html": '<!doctype html><div id="app"></div><script type="module" src="/main.js"></script>',
  "main.js": `
    import { createApp, h, ref } from "vue";
    const status = ref("ready");
    const onClick = async () => status.value = await import("./lazy.js").then((m) => m.text, () => "broken");
    createApp(() => [h("h1", "Release ${release}"), h("button", { onClick }, status.value)]).mount("#app");`,
  "lazy.js": `export const text = "lazy ${release}";`,
});

/** The script of the CI job in the docs, for this server. */
function ciScript(base) {
  const page = Deno.readTextFileSync(`${ROOT}docs/publishing.md`);
  // As YAML reads a block: without its indentation.
  const script = /run: \|\n(.*?)```/s.exec(page)[1].replace(/^ {10}/gm, "");
  return script.replace("https://example.org:8443/sites", base).replace(
    'example.org"',
    'localhost"',
  );
}

testWith(
  ["chromium", "node", "curl", "tar"],
  "a Vite app is deployed, previewed, rolled back and expired",
  async () => {
    await using rig = await publishingRig({}, ["localhost", "*.preview.localhost"]).start();
    Deno.symlinkSync(`${ROOT}node_modules`, `${rig.path}/node_modules`);
    const succeed = async (running) => {
      const { code, stdout, stderr } = await running;
      assert.equal(code, 0, stdout + stderr);
      return stdout;
    };
    const build = (release) => {
      for (const [name, text] of Object.entries(sourcesOf(release))) {
        Deno.writeTextFileSync(
          `${rig.path}/${name}`,
          text,
        );
      }
      return succeed(
        run(["node", `${ROOT}node_modules/vite/bin/vite.js`, "build"], { cwd: rig.path }),
      );
    };
    const byCurl = async (PR) => {
      const env = { PR, KAWIPIKO_TOKEN: rig.token };
      return JSON.parse(
        await succeed(run(["bash", "-ec", ciScript(rig.base)], { cwd: rig.path, env })),
      );
    };
    await using browser = await launchChromium(
      "--host-resolver-rules=MAP localhost 127.0.0.1, MAP *.localhost 127.0.0.1, MAP * ~NOTFOUND",
    );
    // Each has a cache of its own, so every lazy script comes from the server.
    const open = async (url) => {
      const page = await browser.newPage();
      await page.goto(url);
      return page;
    };
    const use = async (page) => {
      await page.click("button");
      await page.waitForFunction(() => document.querySelector("button").textContent !== "ready");
      return [await page.textContent("h1"), await page.textContent("button")];
    };

    await build(1);
    const url = (await succeed(rig.deploy("localhost", ["dist"]))).trim();
    const firstTab = await open(url);

    await build(2);
    const preview = await byCurl("42");
    assert.equal(Math.round((Date.parse(preview.expires) - Date.now()) / 86_400_000), 7);
    const previewTab = await open(preview.url);
    assert.deepEqual(await use(previewTab), ["Release 2", "lazy 2"]);

    const env = { KAWIPIKO_PASSWORD: "reviewer:sésame ouvre-toi" };
    const deploying = rig.deploy("43.preview.localhost", ["dist", "--protect"], { env });
    const protectedUrl = (await succeed(deploying)).trim();
    const visit = async (password) => {
      const page = await browser.newPage({ httpCredentials: { username: "reviewer", password } });
      return { page, status: (await page.goto(protectedUrl)).status() };
    };
    assert.equal((await visit("guess")).status, 401);
    assert.deepEqual(await use((await visit("sésame ouvre-toi")).page), ["Release 2", "lazy 2"]);

    const { id, expires, warnings } = await byCurl("");
    assert.deepEqual([id, expires, warnings], [2, null, []]);
    assert.deepEqual(await use(firstTab), ["Release 1", "lazy 1"]);
    const secondTab = await open(url);
    await succeed(rig.deploy("localhost", ["--rollback"]));
    assert.deepEqual(await use(secondTab), ["Release 2", "lazy 2"]);
    await secondTab.reload();
    assert.deepEqual(await use(secondTab), ["Release 1", "lazy 1"]);

    await succeed(rig.deploy(preview.host, ["dist", "--expires", "3s"]));
    await eventually("the preview has expired", async () => await rig.page(preview.host) === 404);
    assert.equal((await previewTab.reload()).status(), 404);
    assert.deepEqual(rig.litter(), []);
  },
);
