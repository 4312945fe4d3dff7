// `kawipiko deploy`, against a real server.

import assert from "node:assert/strict";
import { PACKERS, workshop } from "../archiver/packing.ts";
import { bundleFor, ROOT_PEM } from "../https/authority.ts";
import { PEBBLE, startPebble } from "../https/pebble.ts";
import { get, textOf } from "../support/clients.ts";
import { eventually, fixture, kawipiko, run, testWith } from "../support/programs.ts";
import { freePort } from "../support/server.ts";
import { archiveOf, noise } from "../support/sites.ts";
import { assertRefused, bundleOf, publishingRig } from "./support.ts";

function succeeded({ code, stdout, stderr }, report = /^/) {
  assert.equal(code, 0, stderr);
  assert.match(stderr, report);
  return stdout;
}

Deno.test("it sends only what the server lacks, and the site is the one that the archiver makes", async () => {
  const site = {
    "index.html": "one",
    "copy.html": "one",
    "empty.txt": "",
    'Ünï code/100% \\ "x".txt': "odd",
    "large.bin": noise(3 << 20),
    "_redirects": "/old /copy 301\n/lonely\n",
    ".env": "secret",
  };
  await using rig = publishingRig(
    Object.fromEntries(Object.entries(site).map(([name, content]) => [`public/${name}`, content])),
  );
  await rig.start();
  const deploy = (...args) =>
    rig.deploy("a.test", args, { env: { KAWIPIKO_TOKEN: `${rig.token}\r\n` } });
  assert.equal(
    succeeded(
      await deploy("public"),
      /has 6 files .*sending 5 files[^]*100%[^]*warning: "_redirects", line 2/,
    ),
    `http://a.test:${rig.server.port}/\n`,
  );
  using local = await archiveOf(site, { preset: "web", immutable: ["auto"] });
  assert.deepEqual(Deno.readFileSync(`${rig.sites}/a.test.cdb`), Deno.readFileSync(local.archive));

  Deno.writeTextFileSync(`${rig.path}/public/index.html`, "two");
  Deno.renameSync(`${rig.path}/public/large.bin`, `${rig.path}/public/moved.bin`);
  // Rule files are not in an archive, so they are always sent.
  succeeded(
    await deploy("public"),
    /sending 2 files \(26 B\)[^]*Release 2 of a.test is live: sent \d+ B/,
  );
  assert.equal(await rig.page("a.test"), "two");
  const moved = await get(rig.server, { host: "a.test", target: "/moved.bin" });
  assert.deepEqual(moved.body, site["large.bin"]);

  assert.match(succeeded(await deploy("--list")), /^ +2 .* current\n +1 .* token \w{8}\n$/);
  succeeded(await deploy("--rollback"), /Release 1 of a.test is live again/);
  assert.equal(await rig.page("a.test"), "one");
  assert.equal(JSON.parse(succeeded(await deploy("--rollback", "--release", "2", "--json"))).id, 2);

  // The server's list promises a file that its release no longer has.
  for (const id of [1, 2]) {
    const contents = `${rig.sites}/.releases/a.test/${id}/contents.txt`;
    Deno.writeTextFileSync(contents, Deno.readTextFileSync(contents).replace(/ \d+ /g, " 9 "));
  }
  succeeded(await deploy("public"), /sending 1 file [^]*sending 6 files/);
  succeeded(await deploy("--delete"), /Deleted a.test/);
  assert.deepEqual([await rig.page("a.test"), rig.litter()], [404, []]);
});

testWith(
  PACKERS,
  "it takes a zip, a piped tar and an archive, and the flags that shape a site",
  async () => {
    await using rig = await publishingRig().start();
    using shop = workshop({
      "public/index.html": "packed",
      "public/.hidden": "hidden",
      "public/a.map": "map",
      "netlify.toml": '\ufeff[[redirects]]\r\nfrom = "/old"\r\nto = "/"\r\n',
    });
    await shop.shell("zip -qr site.zip public; tar -czf site.tgz public; mkdir tmp");
    const deploy = (args, more) =>
      rig.deploy("a.test", args, { cwd: shop.path, env: { TMPDIR: `${shop.path}/tmp` }, ...more });
    succeeded(await deploy(["site.zip"]), /its one folder, "public"[^]*sending 2 files/);
    const input = Deno.readFileSync(`${shop.path}/site.tgz`);
    const { expires } = JSON.parse(
      succeeded(await deploy(["-", "--expires", "7d", "--json"], { input }), /sending 0 files/),
    );
    assert.equal(Math.round((Date.parse(expires) - Date.now()) / 86_400_000), 7);
    assert.deepEqual([await rig.page("a.test"), [...Deno.readDirSync(`${shop.path}/tmp`)]], [
      "packed",
      [],
    ]);

    const shape = "--include .hidden --exclude *.map --rules netlify.toml --base-path /docs";
    succeeded(await deploy(["public", ...shape.split(" ")]));
    const pages = ["/docs/", "/docs/.hidden", "/docs/a.map", "/docs/old"].map((path) =>
      rig.page("a.test", path)
    );
    assert.deepEqual(await Promise.all(pages), ["packed", "hidden", 404, 301]);

    using made = await archiveOf({ "index.html": "archived" });
    succeeded(await deploy([made.archive]), /whole/);
    assert.equal(await rig.page("a.test"), "archived");
  },
);

Deno.test("it fails with the server's reason, or names the mistake", async () => {
  await using rig = publishingRig({
    "public/a": "a",
    "large/a": noise(2 << 20),
    "bare/.env": "",
    "bad.toml": "[",
  });
  await rig.start(["--limit-upload", "1"]);
  const to = `--to ${rig.base}/a.test`;
  const cases = [
    [
      `public --to ${rig.base}/other.example`,
      1,
      /is for \*.test, localhost, and not for other.example \(status 403\)/,
    ],
    [`large ${to}`, 1, /limit of 1.0 MiB/],
    [`bare ${to}`, 1, /"bare" has no file to serve/],
    [`none ${to}`, 1, /Cannot read "none": no such file/],
    [`public --rules bad.toml ${to}`, 1, /not valid TOML.*\(status 422\)/],
    [`--list ${to}`, 1, /There is no site a.test/],
    [`public --to ${rig.server.url}/sites/a.test`, 1, /is that the port of its --publish-bind/],
    [`public --to http://127.0.0.1:${freePort()}/sites/a.test`, 1, /No answer from .*refused/i],
    [`public ${to.replace("http", "https")}`, 1, /try http:\/\//],
    [`public ${to.replace("127.0.0.1", "0.0.0.0")}`, 2, /needs https/],
    [`public --to http://127.0.0.1:${rig.port}`, 2, /takes the address of a site/],
    [`public --expires 7 ${to}`, 2, /such as 30m, 12h or 7d/],
    [`--rollback 3 ${to}`, 2, /--release ID names a release/],
    [`--delete --expires 1d ${to}`, 2, /--expires cannot be used with --delete/],
    [`public ${to}`, 1, /not known here.*\(status 401\)/, "wrong"],
    [`public ${to}`, 2, /Set KAWIPIKO_TOKEN/, ""],
  ];
  for (const [line, code, reason, token = rig.token] of cases) {
    const result = await kawipiko(["deploy", ...line.split(" ")], {
      cwd: rig.path,
      env: { KAWIPIKO_TOKEN: token },
    });
    assert.match(result.stderr, reason);
    assert.deepEqual([result.code, result.stdout], [code, ""], line);
  }
});

Deno.test("off loopback it speaks HTTPS and follows a new certificate, or plain HTTP only to a proxy", async () => {
  await using rig = publishingRig({
    "public/index.html": "secure",
    "root.pem": ROOT_PEM,
    "tls.pem": await bundleFor(["other.test"]),
  });
  const everywhere = ["--publish-bind", "0.0.0.0:0"];
  await rig.start([
    ...everywhere,
    "--bind-tls",
    "127.0.0.1:0",
    "--tls-bundle",
    `${rig.path}/tls.pem`,
  ]);
  await assert.rejects(rig.call("GET", "a.test"));
  rig.base = `https://localhost:${rig.port}/sites`;
  const deploy = () =>
    rig.deploy("a.test", ["public"], { env: { DENO_CERT: `${rig.path}/root.pem` } });
  assert.match((await deploy()).stderr, /use a name that the server has a certificate for/);
  Deno.writeTextFileSync(`${rig.path}/tls.pem`, await bundleFor(["localhost"]));
  await rig.server.waitForLog("Reloaded the certificate");
  assert.equal(succeeded(await deploy()), `https://a.test:${rig.server.port}/\n`);
  await rig.server.stop();

  await rig.start([...everywhere, "--trusted-proxy", "127.0.0.2"]);
  assertRefused(await rig.call("PUT", "a.test", bundleOf("x")), 403, /only from a --trusted-proxy/);
  await rig.server.stop();
  await rig.start([...everywhere, "--trusted-proxy", "127.0.0.1"]);
  assert.equal((await rig.put("a.test", "proxied")).url, "https://a.test/");
});

testWith(
  [...PEBBLE, "curl"],
  "the first site is deployed by a --domain's certificate, and gets its own",
  async () => {
    await using ca = await startPebble();
    await using rig = publishingRig({ "root.pem": ca.root, "bundle": bundleOf("first") });
    await rig.start([
      ...ca.flags,
      "--auto-https",
      "--domain",
      "deploy.test",
      "--publish-bind",
      ":0",
      "--seccomp-enable",
    ]);
    const curl = (...args) =>
      run([
        "curl",
        "-fsS",
        "--noproxy",
        "*",
        "--cacert",
        "root.pem",
        "--connect-to",
        "::127.0.0.1:",
        ...args,
      ], { cwd: rig.path });
    const put = (name) =>
      curl(
        "-T",
        "bundle",
        "-H",
        `Authorization: Bearer ${rig.token}`,
        `https://${name}:${rig.port}/sites/a.test`,
      );
    const { url, warnings } = JSON.parse(
      await eventually("it has a certificate", async () => (await put("deploy.test")).stdout),
    );
    assert.deepEqual([warnings, succeeded(await curl(url))], [[], "first"]);
    assert.equal(JSON.parse(succeeded(await put("a.test"))).id, 2);
  },
);

Deno.test("a release is put behind a password, which is stored and logged nowhere", async () => {
  await using rig = await publishingRig({ "dist/index.html": "draft" }).start();
  const env = { KAWIPIKO_PASSWORD: "a:hunter2" };
  assert.equal((await rig.deploy("a.test", ["dist", "--protect"], { env })).code, 0);
  await rig.put("b.test", "draft", { "basic-auth": env.KAWIPIKO_PASSWORD });
  for (const host of ["a.test", "b.test"]) {
    assert.equal(await rig.page(host), 401);
    const headers = { authorization: `Basic ${btoa(env.KAWIPIKO_PASSWORD)}` };
    assert.equal(textOf(await get(rig.server, { host, headers })), "draft");
  }
  assert.equal((await run(["grep", "-r", "hunter2", rig.sites])).code, 1);
  assert.doesNotMatch(rig.server.log, /hunter2/);

  // A secret that is missing must not publish the site to all.
  assert.match((await rig.deploy("c.test", ["dist", "--protect"])).stderr, /it is not set/);
  assertRefused(
    await rig.call("PUT", "c.test", bundleOf("x"), { "basic-auth": "" }),
    422,
    /user:password/,
  );
  const archive = Deno.readFileSync(fixture("format-2/site.cdb"));
  assertRefused(
    await rig.call("PUT", "c.test", archive, { "basic-auth": "a:b" }),
    422,
    /An archive/,
  );
  assert.equal(await rig.page("c.test"), 404);
  assert.match(
    (await rig.deploy("a.test", ["dist"])).stderr,
    /had a password in the release before/,
  );
});
