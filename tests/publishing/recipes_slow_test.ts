// What the docs tell the operator of a publishing server to type.

import assert from "node:assert/strict";
import { startNginx } from "../program/nginx.ts";
import { documented } from "../program/support.ts";
import { eventually, run, testWith } from "../support/programs.ts";
import { noise } from "../support/sites.ts";
import { publishingRig } from "./support.ts";

testWith(["nginx"], "nginx passes large uploads on, and obeys no header of a site", async () => {
  await using rig = await publishingRig({ "private/key": "the operator's" }, ["127.0.0.1"]).start();
  await using nginx = startNginx(
    rig.path,
    documented("https.md", "proxy_pass").replace("8080", rig.server.port) +
      documented("publishing.md", "proxy_pass").replace("8081", rig.port) +
      "location /private/ { internal; root .; }",
  );
  const front = () => fetch(`http://${nginx.address}/`).then((answer) => answer.text());
  await eventually("nginx listens", () => front().catch(() => false));
  rig.base = `http://${nginx.address}/sites`;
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
