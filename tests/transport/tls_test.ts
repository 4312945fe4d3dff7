// TLS through OpenSSL, as other clients see it.

import assert from "node:assert/strict";
import { selfSignedCertificate } from "../../lib/server/certificates/self_signed.ts";
import { bundleFor } from "../https/authority.ts";
import { BUNDLE, connectRaw, connectTo, headOf, textOf, TLS_FLAGS } from "../support/clients.ts";
import { eventually, run, scratch, testWith } from "../support/programs.ts";
import { startServer } from "../support/server.ts";
import { archiveOf, prose } from "../support/sites.ts";
import { NATIVE, startOn } from "../support/stacks.ts";
import { sClient, sClientAfter } from "./openssl_client.ts";

const ANSWERED = /hello world!/;

testWith(["openssl"], "TLS allows only what is safe", async (t) => {
  await using server = await startOn(NATIVE, ["--dummy"]);
  const port = server.ports["bind-tls"];
  const isRefused = async (...flags) => {
    const output = await sClient(port, ...flags);
    assert.match(output, /alert/, `${flags}`);
    assert.doesNotMatch(output, ANSWERED, `${flags}`);
  };

  await t.step("TLS 1.2 and 1.3 prefer AES-128-GCM, and end with close_notify", async () => {
    const ciphers = {
      "-tls1_3": "TLS_AES_128_GCM_SHA256",
      "-tls1_2": "ECDHE-RSA-AES128-GCM-SHA256",
    };
    for (const [version, cipher] of Object.entries(ciphers)) {
      const output = await sClient(port, version, "-msg");
      assert.match(output, new RegExp(`Cipher is ${cipher}[^]*hello world![^]*<<<.*close_notify`));
    }
  });
  await t.step("a client that puts ChaCha20 first gets it", async () => {
    const order = "TLS_CHACHA20_POLY1305_SHA256:TLS_AES_128_GCM_SHA256";
    assert.match(await sClient(port, "-ciphersuites", order), /Cipher is TLS_CHACHA20/);
  });
  await t.step("old versions, other ciphers and costly groups are refused", async () => {
    await isRefused("-tls1_1", "-cipher", "ALL:@SECLEVEL=0");
    await isRefused("-tls1_2", "-cipher", "ALL:!ECDHE:@SECLEVEL=0");
    await isRefused("-tls1_2", "-cipher", "ALL:!AESGCM:!CHACHA20:@SECLEVEL=0");
    await isRefused("-tls1_3", "-groups", "ffdhe8192");
  });
  await t.step("the post-quantum exchange is preferred, where OpenSSL has it", async () => {
    const hasIt = /X25519MLKEM768/.test((await run(["openssl", "list", "-kem-algorithms"])).stdout);
    assert.match(await sClient(port), hasIt ? /group: X25519MLKEM768/ : /Temp Key: X25519/);
  });
  await t.step("ALPN prefers HTTP/2, and refuses a client that shares no protocol", async () => {
    assert.match(await sClient(port, "-alpn", "http/1.1,h2"), /ALPN protocol: h2/);
    await isRefused("-alpn", "spdy/3");
  });
  await t.step("tickets allow no early data", async () => {
    assert.match(await sClient(port), /lifetime hint: 43200[^]*Max Early Data: 0/);
  });
  await t.step("a renegotiation ends the connection, and a key update does not", async () => {
    assert.doesNotMatch(await sClientAfter("R", port, "-tls1_2"), ANSWERED);
    assert.match(await sClientAfter("K", port, "-tls1_3"), ANSWERED);
  });
  await t.step("plain HTTP gets a readable 400", async () => {
    using client = await connectRaw(port);
    await client.send(headOf());
    const answer = await client.response();
    assert.equal(answer.status, 400);
    assert.match(textOf(answer), /Use https:/);
  });
  assert.doesNotMatch(server.log, /error/);
});

testWith(
  ["openssl"],
  "a new certificate needs no new listener, and old connections go on",
  async () => {
    using folder = scratch({ "bundle.pem": Deno.readTextFileSync(BUNDLE) });
    const bundle = `${folder.path}/bundle.pem`;
    await using server = await startOn(NATIVE, ["--dummy", "--tls-bundle", bundle]);
    const port = server.ports["bind-tls"];
    const listeners = () =>
      Deno.readTextFileSync("/proc/net/tcp").split("\n").map((line) => line.trim().split(/\s+/))
        .filter(([, local, , state]) =>
          state === "0A" && parseInt(local.split(":")[1], 16) === port
        )
        .map((columns) => columns[9]);
    const before = listeners();
    using old = await connectTo(server, ["bind-tls", "h2"]);
    await old.request();

    const { cert, key } = await selfSignedCertificate("p256", []);
    Deno.writeTextFileSync(bundle, cert + key);
    server.signal("SIGHUP");
    await eventually(
      "it is in service",
      async () => /signature type: ECDSA/i.test(await sClient(port)),
    );
    assert.equal((await old.request()).status, 200);
    assert.deepEqual([listeners(), before.length], [before, 1]);
  },
);

testWith(
  ["openssl"],
  "a chain that is signed with SHA-1 is served, in a handshake that stays strong",
  async () => {
    using folder = scratch();
    const make = (name, ...flags) =>
      run([
        ...["openssl", "req", "-x509", "-newkey", "rsa:2048", "-nodes", "-subj", `/CN=${name}`],
        ...["-keyout", `${name}.key`, "-out", `${name}.pem`, ...flags],
      ], { cwd: folder.path });
    await make("root");
    await make("leaf", "-sha1", "-CA", "root.pem", "-CAkey", "root.key");
    const bundle = `${folder.path}/leaf.pem`;
    Deno.writeFileSync(bundle, Deno.readFileSync(`${folder.path}/leaf.key`), { append: true });
    await using server = await startOn(NATIVE, ["--dummy", "--tls-bundle", bundle]);
    const ask = (...flags) =>
      sClient(server.ports["bind-tls"], "-cipher", "ALL:@SECLEVEL=0", ...flags);
    for (const version of ["-tls1_2", "-tls1_3"]) {
      assert.match(
        await ask(version),
        /sigalg: (RSA-SHA1|sha1WithRSA)[^]*hello world!/,
      );
    }
    assert.doesNotMatch(await ask("-tls1_2", "-sigalgs", "RSA+SHA1"), ANSWERED);
    assert.doesNotMatch(await ask("-tls1_1"), ANSWERED);
  },
);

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
