// What the docs tell the operator of a publishing server to type.

import assert from "node:assert/strict";
import { startNginx } from "../program/nginx.ts";
import { background, documented } from "../program/support.ts";
import { eventually, run, scratch, testWith } from "../support/programs.ts";
import { freePort } from "../support/server.ts";
import { noise } from "../support/sites.ts";
import { publishingRig } from "./support.ts";

testWith(["nginx"], "nginx passes large uploads on, and obeys no header of a site", async () => {
  await using rig = await publishingRig({ "private/key": "the operator's" }, ["127.0.0.1"]).start();
  await using nginx = startNginx(
    rig.path,
    documented("https.md", "proxy_pass").replace("8080", rig.server.port) +
      "location /private/ { internal; root .; }",
  );
  using folder = scratch();
  await using forDeploys = startNginx(
    folder.path,
    documented("publishing.md", "proxy_pass").replace("8081", rig.port),
  );
  const front = () => fetch(`http://${nginx.address}/`).then((answer) => answer.text());
  await eventually("nginx listens", () => front().catch(() => false));
  const page = () => fetch(`http://${forDeploys.address}/`).then((answer) => answer.text());
  assert.match(await eventually("the other listens", () => page().catch(() => false)), /<title>/);
  rig.base = `http://${forDeploys.address}/sites`;
  await rig.put("127.0.0.1", {
    "index.html": "the site's",
    large: noise(3 << 20),
    _headers: "/*\n X-Accel-Redirect: /private/key",
  });
  assert.equal(await front(), "the site's");
});

testWith(["tar"], "a backup brings sites, releases and tokens to other paths", async () => {
  await using old = await publishingRig({ "var/lib/kawipiko/account": "" }).start();
  await old.put("a.test", "one");
  await old.put("a.test", "two", { "basic-auth": "alice:secret" });
  Deno.symlinkSync("a.test.cdb", `${old.sites}/www.test.cdb`);
  const backUp = documented("publishing.md", "backup.tar")
    .replace("-C / srv/sites etc/kawipiko", "sites tokens");
  assert.equal((await run(["sh", "-c", backUp], { cwd: old.path })).stderr, "");
  await old.server.stop();
  Deno.removeSync(old.sites, { recursive: true });

  await using moved = publishingRig();
  assert.equal((await run(["tar", "-xf", `${old.path}/backup.tar`, "-C", moved.path])).stderr, "");
  await moved.start();
  assert.deepEqual(
    [await moved.page("a.test"), await moved.page("www.test", "/", "alice:secret")],
    [401, "two"],
  );
  await moved.call("POST", "a.test/rollback", undefined, { authorization: `Bearer ${old.token}` });
  assert.equal(await moved.page("www.test"), "one");
});

testWith(
  ["caddy", "curl"],
  "Caddy gets a certificate for each new site, and for no other name",
  async () => {
    await using rig = await publishingRig({}, ["*.example"]).start([
      "--trusted-proxy",
      "127.0.0.1",
    ]);
    await using api = Deno.serve(
      { hostname: "127.0.0.1", port: 0, onListen() {} },
      () => new Response("api"),
    );
    const [secure, plain, asked] = [freePort(), freePort(), freePort()];
    // Caddy's own CA stands in for a public one.
    const local =
      `{\nadmin off\nlocal_certs\nskip_install_trust\ndefault_bind 127.0.0.1\nhttps_port ${secure}\nhttp_port ${plain}`;
    Deno.writeTextFileSync(
      `${rig.path}/Caddyfile`,
      documented("https.md", "on_demand_tls").replace("{", local).replaceAll("5555", asked)
        .replace("/srv/sites", rig.sites).replace(":8080", `:${rig.server.port}`)
        .replace(":3000", `:${api.addr.port}`),
    );
    await using caddy = background(["caddy", "run"], {
      cwd: rig.path,
      env: { HOME: rig.path, XDG_DATA_HOME: rig.path, XDG_CONFIG_HOME: rig.path },
    });
    await eventually("Caddy runs", () => /serving initial configuration/.test(caddy.log));
    const visit = async (host, path = "/") => {
      const { code, stdout } = await run([
        ...["curl", "-s", "--noproxy", "*", "--resolve", `${host}:${secure}:127.0.0.1`],
        ...["--cacert", `${rig.path}/caddy/pki/authorities/local/root.crt`],
        `https://${host}:${secure}${path}`,
      ]);
      return code === 0 ? stdout : "no handshake";
    };
    assert.equal(await visit("shop.example"), "no handshake");
    for (const host of ["shop.example", "blog.example"]) {
      await rig.put(host, host);
      assert.equal(await visit(host), host, caddy.log);
    }
    assert.equal(await visit("shop.example", "/api/me"), "api");
    assert.match(await visit("blog.example", "/api/me"), /^404/);
    assert.equal(await visit("other.example"), "no handshake");
  },
);
