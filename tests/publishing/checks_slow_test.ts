// A bad deploy is caught before it is live, and a real one arrives whole.

import assert from "node:assert/strict";
import { readdirSync } from "node:fs";
import { BUILD_LIMITS } from "../../lib/server/publishing/limits.ts";
import { background, succeed } from "../program/support.ts";
import { launchChromium } from "../support/browser.ts";
import { get } from "../support/clients.ts";
import { eventually, fixture, KAWIPIKO, ROOT, scratch, testWith } from "../support/programs.ts";
import { archiveOf } from "../support/sites.ts";
import { assertRefused, bundleOf, idsOf, inSeconds, publishingRig } from "./support.ts";

/** A tar of these files, as curl would send it. */
async function tarOf(files) {
  using folder = scratch(
    Object.fromEntries(Object.entries(files).map(([name, text]) => [`in/${name}`, text])),
  );
  await succeed(["tar", "-czf", "site.tgz", "-C", "in", "."], { cwd: folder.path });
  return Deno.readFileSync(`${folder.path}/site.tgz`);
}

const redirect = (to) => `[[redirects]]\nfrom = "/old"\nto = "/${to}"\nstatus = 200\n`;

Deno.test("--dry-run and --strict change nothing, and say what they have found", async () => {
  await using rig = await publishingRig({
    "dist/index.html": "second",
    "dist/new.css": "",
    "dist/same.css": "",
    "dist/build.log": "",
  }).start();
  const first = await rig.deploy("a.test", ["dist", "--dry-run"]);
  assert.match(first.stdout, /^5 paths would be added, 0 changed, 0 removed$/m);
  assert.match(first.stderr, /"build.log"; to serve it, add --include '\/build.log'/);
  assert.deepEqual([await rig.page("a.test"), readdirSync(rig.sites)], [404, [".releases"]]);

  await rig.put("a.test", { "index.html": "first", "old.css": "", "same.css": "" });
  const unchanged = async () => {
    assert.deepEqual([await rig.page("a.test"), idsOf(await rig.call("GET", "a.test"))], [
      "first",
      "1*",
    ]);
    await eventually("nothing is left over", () => rig.litter().length === 0);
  };
  const { code, stdout } = await rig.deploy("a.test", ["dist", "--dry-run", "--strict"]);
  assert.deepEqual([code, ...stdout.trim().split("\n")], [
    0,
    "added    /new.css",
    ...["/", "/index", "/index.html"].map((path) => `changed  ${path}`),
    "removed  /old.css",
    "1 path would be added, 3 changed, 1 removed",
  ]);
  await unchanged();

  // One warning is the server's, one the client's, and one is of the switch.
  for (
    const [name, flags, warning] of [
      ["_redirects", [], /warning: "_redirects", line 1: skipped/],
      ["_worker.js", [], /warning: Left out "dist\/_worker.js"/],
      ["fine.css", ["--expires", "1h"], /warning: a.test was a permanent site/],
    ]
  ) {
    Deno.writeTextFileSync(`${rig.path}/dist/${name}`, "/a");
    for (
      const [asked, status] of [[["--strict"], 1], [["--dry-run"], 0], [
        ["--dry-run", "--strict"],
        1,
      ]]
    ) {
      const { code, stderr } = await rig.deploy("a.test", ["dist", ...flags, ...asked]);
      assert.equal(code, status, stderr);
      assert.match(stderr, warning);
    }
    Deno.removeSync(`${rig.path}/dist/${name}`);
    await unchanged();
  }
  assert.equal((await rig.deploy("a.test", ["dist", "--strict"])).code, 0);
  assert.equal(await rig.page("a.test"), "second");

  await rig.put("a.test", "guarded", { "basic-auth": "a:unguessed" });
  const refusal = await rig.call("PUT", "a.test?strict", bundleOf("open"));
  assertRefused(refusal, 422, /strict, and there is a warning/);
  assert.match(refusal.warnings[0], /had a password/);
  assert.equal(await rig.page("a.test"), 401);
});

testWith(["tar"], "an upload of the wrong folder is warned of, with the likely one", async () => {
  await using rig = await publishingRig().start();
  const wrong = { "browser/index.html": "app", "a/index.html": "", "3rdpartylicenses.txt": "" };
  const warningsOf = async (host, body) => (await rig.call("PUT", host, body)).warnings;
  await rig.put("a.test", "home");
  assertRefused(await rig.call("PUT", "a.test?strict=true", await tarOf(wrong)), 422, /strict/);
  assert.equal(await rig.page("a.test"), "home");
  using archive = await archiveOf(wrong);
  for (
    const [host, body] of [["a.test", await tarOf(wrong)], [
      "b.test",
      Deno.readFileSync(archive.archive),
    ]]
  ) {
    assert.match(
      (await warningsOf(host, body)).join(),
      /so \/ answers 404; if the site is the folder "browser\/"/,
    );
    // The second time, it is how the site is.
    assert.deepEqual(await warningsOf(host, body), []);
  }
  assert.deepEqual(await warningsOf("c.test", await tarOf({ "data.json": "" })), []);
  assert.deepEqual(
    await warningsOf("d.test?base-path=docs", await tarOf({ "index.html": "" })),
    [],
  );
});

testWith(["tar"], "curl shapes a site by parameters", async () => {
  await using rig = await publishingRig().start();
  const files = {
    "index.html": "app",
    "a.map": "",
    ".env.js": "env",
    "lib/v1.js": "",
    "x.log": "",
  };
  const site = await tarOf({ ...files, "conf/rules.toml": redirect(".env.js") });
  const query =
    "spa&exclude=*.map&include=.env.js&immutable=/lib&base-path=/p&rules=conf/rules.toml" +
    "&include-folder-listing=1&strict";
  assert.match((await rig.call("PUT", `a.test?${query}`, site)).leftOut, /"x.log"/);
  const paths = ["/p/route", "/p/a.map", "/p/old", "/p/lib/"];
  assert.deepEqual(await Promise.all(paths.map((path) => rig.page("a.test", path))), [
    "app",
    404,
    "env",
    '{"entries":[{"name":"v1.js","type":"file"}]}',
  ]);
  const { headers } = await get(rig.server, { host: "a.test", target: "/p/lib/v1.js" });
  assert.match(headers.get("cache-control"), /immutable/);

  for (
    const [query, reason] of Object.entries({
      "exclude=": /exclude needs a value/,
      "strict=yes": /takes true or false/,
      "strict&strict=0": /strict once/,
      "dryrun": /no parameter "dryrun"/,
      "rules=../../../tokens": /a file in the upload/,
      "rules=/etc/passwd": /no such file/,
      "base-path=a/../b": /--base-path takes/,
    })
  ) assertRefused(await rig.call("PUT", `a.test?${query}`, site), 422, reason);
  assertRefused(await rig.call("PUT", "a.test?spa", bundleOf("x")), 422, /only to a zip or a tar/);
  assertRefused(await rig.call("PUT", `${"a".repeat(64)}.test`, site), 422, /63 letters/);
  assert.equal((await rig.call("PUT", `${"a".repeat(63)}.test`, site)).status, 201);
});

testWith(
  ["tar"],
  "a netlify.toml counts at the top of an upload, and where it publishes the folder",
  async () => {
    const pages = { "index.html": "home", "a.txt": "a" };
    await using rig = await publishingRig({
      "dist/index.html": "home",
      "dist/a.txt": "a",
      "other/index.html": "other",
      "netlify.toml": `[build]\npublish = "./dist/"\n${redirect("a.txt")}`,
    }).start();
    const answersOf = (host) =>
      Promise.all(["/old", "/netlify.toml"].map((path) => rig.page(host, path)));
    const site = { ...pages, "netlify.toml": redirect("a.txt") };
    for (const [host, body] of [["tar.test", await tarOf(site)], ["bundle.test", bundleOf(site)]]) {
      assert.deepEqual((await rig.call("PUT", `${host}?strict`, body)).warnings, []);
      assert.deepEqual(await answersOf(host), ["a", 404]);
    }
    assert.deepEqual(
      (await rig.put("bare.test", { ...pages, "netlify.toml": "[build]" })).warnings,
      [],
    );
    const locked = '[[headers]]\nfor = "/*"\nvalues = { Basic-Auth = "a:unguessed" }';
    await rig.put("locked.test", { ...pages, "netlify.toml": locked });
    assert.equal(await rig.page("locked.test"), 401);
    const rivals = bundleOf(
      { ...pages, "netlify.toml": locked },
      ({ options }) => options.rules = redirect("a.txt"),
    );
    assertRefused(await rig.call("PUT", "locked.test", rivals), 422, /cannot protect/);

    assert.match(
      (await rig.deploy("a.test", ["dist", "--strict"])).stderr,
      /Using the rules of netlify.toml/,
    );
    assert.deepEqual(await answersOf("a.test"), ["a", 404]);
    assert.match(
      (await rig.deploy("b.test", ["other"])).stderr,
      /netlify.toml are not in use.*add --rules/,
    );
    assert.deepEqual(await answersOf("b.test"), [404, 404]);
  },
);

Deno.test("search engines are asked to pass over a preview, for as long as it is one", async () => {
  await using rig = await publishingRig().start();
  const tagOf = async (target = "/") =>
    (await get(rig.server, { host: "a.test", target })).headers.get("x-robots-tag");
  await rig.put("a.test", "permanent");
  assert.equal(await tagOf(), null);
  const _headers = "/own\n  X-Robots-Tag: all\n/none\n  ! X-Robots-Tag\n";
  const site = { "index.html": "", "own.html": "", "none.html": "", _headers };
  using archive = await archiveOf(site);
  for (const body of [bundleOf(site), Deno.readFileSync(archive.archive)]) {
    await rig.call("PUT", "a.test", body, inSeconds(3600));
    const tags = await Promise.all(["/", "/index/", "/missing", "/own", "/none"].map(tagOf));
    assert.deepEqual(tags, ["noindex", "noindex", "noindex", "all", null]);
  }
  await rig.call("POST", "a.test/rollback?release=1");
  await rig.call("POST", "a.test/rollback?release=2");
  assert.equal(await tagOf(), null);
});

testWith(["npm", "chromium"], "an open tab of an Angular app outlives a deploy", async () => {
  await using rig = await publishingRig().start();
  const cwd = `${rig.path}/app`;
  await succeed(["cp", "-r", fixture("angular"), cwd]);
  await succeed(["npm", "ci", "--ignore-scripts", "--no-audit", "--prefer-offline"], { cwd });
  const release = async (price) => {
    Deno.writeTextFileSync(`${cwd}/src/price.ts`, `export const price = "${price}";`);
    await succeed(["node", "node_modules/@angular/cli/bin/ng.js", "build"], {
      cwd,
      env: { NG_CLI_ANALYTICS: "false" },
    });
    const { code, stderr } = await rig.deploy("localhost", [
      "app/dist/browser",
      "--spa",
      "--strict",
    ]);
    assert.equal(code, 0, stderr);
  };
  await release("5 euros");
  await using browser = await launchChromium();
  const open = async () => {
    const page = await browser.newPage();
    await page.goto(`http://localhost:${rig.server.port}/`);
    return async () => {
      await page.getByRole("button").click();
      return await page.locator("output:not(:empty)").textContent();
    };
  };
  const priceInOldTab = await open();
  await release("6 euros");
  assert.deepEqual([await priceInOldTab(), await (await open())()], ["5 euros", "6 euros"]);
  assert.match(
    (await rig.deploy("localhost", ["app/dist", "--strict"])).stderr,
    /folder "browser\/"/,
  );
});

for (
  const [parent, kept] of [[undefined, "env read write"], [
    "/dev/shm",
    "env ffi net read run sys write",
  ]]
) {
  Deno.test(`a build by deno compile keeps only the permissions that it must, in ${parent ?? "a usual folder"}`, async () => {
    const folder = Deno.makeTempDirSync({ dir: parent });
    using _ = { [Symbol.dispose]: () => Deno.removeSync(folder, { recursive: true }) };
    Deno.writeFileSync(`${folder}/upload`, bundleOf("page"));
    using script = scratch({
      "as_compiled.js":
        `Object.defineProperty(Deno, "build", { value: { ...Deno.build, standalone: true } });
        const { runBuildProcess } = await import("${ROOT}lib/server/publishing/build/process.ts");
        await runBuildProcess();
        const names = ["env", "ffi", "net", "read", "run", "sys", "write"];
        console.error("keeps", ...names.filter((name) => Deno.permissions.querySync({ name }).state === "granted"));
        Deno.exit();`,
      "order": `${
        JSON.stringify({ releases: [], limits: { ...BUILD_LIMITS, bytes: 1e6, files: 9 } })
      }\n`,
    });
    const command = `"${
      KAWIPIKO[0]
    }" run -A --config "${ROOT}deno.json" "${script.path}/as_compiled.js"`;
    // The order's pipe must stay open.
    await using build = background([
      "bash",
      "-c",
      `exec ${command} < <(cat "${script.path}/order"; tail -f /dev/null --pid=$$)`,
    ], { cwd: folder });
    await eventually("it has ended", () => build.ended);
    assert.match(build.log, /\{"warnings":\[\]/);
    assert.match(build.log, new RegExp(`keeps ${kept}\n`));
  });
}
