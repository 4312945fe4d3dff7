// TLS through OpenSSL, as other clients see it.

import assert from "node:assert/strict";
import { selfSignedCertificate } from "../../lib/server/certificates/self_signed.ts";
import { BUNDLE, connectRaw, connectTo, headOf, textOf } from "../support/clients.ts";
import { eventually, run, scratch, testWith } from "../support/programs.ts";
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
  await t.step("the post-quantum exchange is agreed on, where OpenSSL has it", async () => {
    const hasIt = /X25519MLKEM768/.test((await run(["openssl", "list", "-kem-algorithms"])).stdout);
    const best = hasIt ? "X25519MLKEM768" : "X25519";
    const output = await sClient(port, "-groups", `${best}:P-256`);
    assert.match(output, new RegExp(`(group|Temp Key): ${best}\\b`));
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
