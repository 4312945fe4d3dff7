// `npm start` in a fresh clone.

import assert from "node:assert/strict";
import { existsSync } from "node:fs";
import { ROOT, run, scratch, testWith } from "../support/programs.ts";
import { succeed } from "./support.ts";

const MANIFEST = JSON.parse(Deno.readTextFileSync(`${ROOT}package.json`));
const LOCKED = JSON.parse(Deno.readTextFileSync(`${ROOT}package-lock.json`)).packages;

testWith(
  ["npm"],
  "npm start warns of nothing, and installs nothing that only tests need",
  async () => {
    using folder = scratch();
    const files = [...MANIFEST.files, "package.json", "package-lock.json", "fixtures"];
    await succeed(["cp", "-r", ...files, folder.path], { cwd: ROOT });
    // An `npm test` around this test would pass on its own settings, such as its folder.
    const inherited = Object.entries(Deno.env.toObject()).filter(([name]) =>
      !name.startsWith("npm_")
    );
    const env = { ...Object.fromEntries(inherited), npm_config_prefer_offline: "true" };
    const options = { cwd: folder.path, clearEnv: true, env };
    const installedForTests = () =>
      Object.keys(LOCKED).filter((path) =>
        LOCKED[path].dev && existsSync(`${folder.path}/${path}`)
      );
    const start = () => run(["npm", "start", "--", "--version"], options);

    const first = await start();
    assert.match(first.stdout, /added \d+ packages[^]*^kawipiko \S+ \(from source\)/m);
    assert.doesNotMatch(first.stdout + first.stderr, /warn|deprecated|script.* not /i);
    assert.equal(first.code, 0);
    assert.deepEqual(installedForTests(), []);
    assert.doesNotMatch((await start()).stdout, /added/);

    // The tests then add their packages, and the next start leaves those.
    await succeed(["npm", "run", "pretest"], options);
    assert.doesNotMatch((await start()).stdout, /added/);
    assert(installedForTests().includes("node_modules/vite"));
  },
);

Deno.test("every package with an install script is in allowScripts", () => {
  const names = Object.keys(LOCKED).filter((path) => LOCKED[path].hasInstallScript)
    .map((path) => path.replace(/^.*node_modules\//, ""));
  assert.deepEqual(Object.keys(MANIFEST.allowScripts).sort(), [...new Set(names)].sort());
});
