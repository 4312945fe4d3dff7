// The files of `deploy/`, as far as they can be tried quickly.

import assert from "node:assert/strict";
import { CERTIFICATE, get } from "../support/clients.ts";
import { fixture, ROOT, run, scratch, testWith } from "../support/programs.ts";
import { startServer } from "../support/server.ts";
import { documented, succeed } from "./support.ts";

const SITE = fixture("original/plain.cdb");
const UNIT = Deno.readTextFileSync(`${ROOT}deploy/kawipiko.service`);

testWith(["systemd-analyze"], "the systemd unit passes verification", async () => {
  using folder = scratch({
    "kawipiko.service": UNIT.replaceAll("/usr/local/bin/kawipiko", Deno.execPath()),
  });
  const { code, stderr } = await run([
    "systemd-analyze",
    "verify",
    `${folder.path}/kawipiko.service`,
  ]);
  assert.deepEqual([code, stderr], [0, ""]);
});

testWith(["haproxy"], "HAProxy accepts its example as it is", async () => {
  for (const name of ["haproxy.cfg", "haproxy-fleet.cfg"]) {
    assert.match(
      await succeed(["haproxy", "-c", "-f", `${ROOT}deploy/${name}`]),
      /^(.*is valid\n)?$/,
    );
  }
});

Deno.test("the unit's command line serves, with the bundle that the certbot hook writes", async () => {
  using folder = scratch({ "fullchain.pem": CERTIFICATE.cert, "privkey.pem": CERTIFICATE.key });
  const bundle = `${folder.path}/tls.pem`;
  const env = {
    RENEWED_LINEAGE: folder.path,
    KAWIPIKO_BUNDLE: bundle,
    KAWIPIKO_USER: `${Deno.uid()}`,
  };
  assert.equal((await run([`${ROOT}deploy/certbot-hook.sh`], { env })).code, 0);
  const flags = /FLAGS=(.*?)'/.exec(documented("deploying.md", "certbot certonly"))[1]
    .replace("/etc/kawipiko/tls.pem", bundle).replace(/ :\d+/g, " 127.0.0.1:0").split(" ");
  const variables = UNIT.match(/KAWIPIKO_(?!CACHE)\w+=\S+/g).map((pair) => pair.split("="));
  await using server = await startServer(flags, {
    env: { ...Object.fromEntries(variables), KAWIPIKO_ARCHIVE: SITE },
  });
  assert.equal((await get(server, "/", ["bind-tls", "h2"])).status, 200);
});
