// What a client may negotiate, and what a system's `openssl.cnf` may set.

import assert from "node:assert/strict";
import { bundleFor } from "../https/authority.ts";
import { TLS_FLAGS } from "../support/clients.ts";
import { scratch, testWith } from "../support/programs.ts";
import { startServer } from "../support/server.ts";
import { archiveOf, prose } from "../support/sites.ts";
import { NATIVE, startOn } from "../support/stacks.ts";
import { sClient } from "./openssl_client.ts";

const TEXT = prose(300_000);
const VERSIONS = ["-tls1_2", "-tls1_3"];

/** A server of `TEXT`, on a system whose `openssl.cnf` has these settings. */
async function startUnder(...settings) {
  const site = await archiveOf({ "index.html": TEXT });
  const sections = "openssl_conf = a\n[a]\nssl_conf = b\n[b]\nsystem_default = c\n[c]\n";
  const OPENSSL_CONF = `${site.path}/openssl.cnf`;
  Deno.writeTextFileSync(OPENSSL_CONF, `${sections}${settings.join("\n")}\n`);
  await using stack = new AsyncDisposableStack();
  stack.use(site);
  const flags = ["--archive", site.archive, "--bind-tls", "127.0.0.1:0", ...TLS_FLAGS];
  const { port } = stack.use(await startServer(flags, { env: { OPENSSL_CONF } }));
  return Object.assign(stack.move(), {
    folder: site.path,
    ask: (...flags) => sClient(port, ...flags),
    serves: async (...flags) => (await sClient(port, "-quiet", ...flags)).includes(TEXT),
  });
}

testWith(["openssl"], "small or padded records carry a whole answer", async () => {
  for (const padding of [0, 700, 16_384]) {
    await using server = await startUnder(`RecordPadding = ${padding}`);
    for (const version of VERSIONS) {
      assert(await server.serves(version), `${padding} ${version}`);
      for (const size of ["512", "2048"]) {
        assert(await server.serves(version, "-maxfraglen", size), `${padding} ${version} ${size}`);
      }
    }
  }
});

testWith(
  ["openssl"],
  "the system's stricter settings hold, and its looser ones do not",
  async (t) => {
    const AES_256 = "ECDHE-RSA-AES256-GCM-SHA384";
    // The settings, the flags of a client that is served, and those of clients that are not.
    // deno-fmt-ignore
    const cases = [
    [["MinProtocol = TLSv1.3"], "-tls1_3", "-tls1_2"],
    [["MaxProtocol = TLSv1.2"], "-tls1_2", "-tls1_3"],
    [["Protocol = -TLSv1.3"], "-tls1_2", "-tls1_3"],
    [["CipherString = ECDHE+AES256"], `-tls1_2 -cipher ${AES_256}`, "-tls1_2 -cipher AES128", "-tls1_2 -cipher SHA1"],
    [["CipherString = ECDHE+SHA1"], "-tls1_3", "-tls1_2"],
    [["Ciphersuites = TLS_AES_256_GCM_SHA384"], "-tls1_3", "-tls1_3 -ciphersuites TLS_AES_128_GCM_SHA256"],
    [["Groups = P-384:ffdhe8192"], "-groups P-384", "-groups X25519", "-groups ffdhe8192"],
    [["Groups = P-521"], "-groups P-521", "-groups X25519"],
    [["SignatureAlgorithms = RSA-PSS+SHA512"], "-sigalgs RSA-PSS+SHA512", "-sigalgs RSA-PSS+SHA256"],
    [["CipherString = DEFAULT:@SECLEVEL=4"], "-tls1_3", "-tls1_3 -ciphersuites TLS_AES_128_GCM_SHA256", "-groups X25519"],
    [["MinProtocol = TLSv1", "CipherString = ALL:@SECLEVEL=0"], "-tls1_2", "-tls1_1 -cipher ALL:@SECLEVEL=0"],
  ];
    for (const [settings, served, ...refused] of cases) {
      await t.step(settings.join(", "), async () => {
        await using server = await startUnder(...settings);
        assert(await server.serves(...served.split(" ")));
        for (const flags of refused) {
          assert.match(await server.ask(...flags.split(" ")), /alert/, flags);
        }
      });
    }
    await t.step("settings that leave no cipher stop the start", async () => {
      await assert.rejects(
        startUnder("MaxProtocol = TLSv1.2", "CipherString = ECDHE+SHA1"),
        /configuration file allows no forward-secret .* --native-disable/,
      );
    });
    await t.step("a system that wants no tickets gets none", async () => {
      await using server = await startUnder("NumTickets = 0");
      assert.doesNotMatch(await server.ask(), /New Session Ticket/);
    });
    await t.step("a resumed session keeps forward secrecy", async () => {
      await using server = await startUnder("Options = AllowNoDHEKEX");
      const session = `${server.folder}/session`;
      await server.ask("-sess_out", session);
      const withoutGroup = ["-sess_in", session, "-allow_no_dhe_kex", "-groups", "X448"];
      assert.match(await server.ask(...withoutGroup), /alert/);
    });
  },
);

testWith(["openssl"], "a session resumes only under its own server name", async () => {
  using folder = scratch({ a: await bundleFor(["*.a.test"]), b: await bundleFor(["b.test"]) });
  const [a, b] = ["a", "b"].map((name) => ["--tls-bundle", `${folder.path}/${name}`]);
  const session = `${folder.path}/session`;
  for (const [stack, bundles] of [[NATIVE, a], [NATIVE, [...a, ...b]], ["portable", a]]) {
    await using server = await startOn(stack, ["--dummy", ...bundles]);
    for (const version of VERSIONS) {
      const ask = (...flags) => sClient(server.ports["bind-tls"], version, ...flags);
      const resume = async (...flags) => {
        await ask("-servername", "one.a.test", "-sess_out", session);
        return /^(New|Reused),[^]*hello world/m.exec(await ask("-sess_in", session, ...flags))[1];
      };
      assert.equal(await resume("-servername", "one.a.test"), "Reused", `${stack} ${version}`);
      for (
        const other of [["-servername", "two.a.test"], ["-servername", "b.test"], ["-noservername"]]
      ) {
        assert.equal(await resume(...other), "New", `${stack} ${version} ${other}`);
      }
    }
  }
});
